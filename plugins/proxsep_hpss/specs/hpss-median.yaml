version: 1
description: Median filtering of the spectrogram, with a soft mask (FitzGerald 2010).

params:
  frames: 17    # length of the median along time: a count, or a time such as 400 ms
  bins: 17      # and along frequency: a count, or a width such as 200 Hz
  power: 2      # of the mask; higher is harder

stft: {window: hann, length: 93 ms, overlap: 0.75}

estimates:
  stems:
    median_hpss: {of: input, frames: $frames, bins: $bins, power: $power}

outputs:
  harmonic: stems.harmonic
  percussive: remainder

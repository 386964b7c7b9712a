version: 1
description: Kernel additive modelling, which repeats median filtering (FitzGerald et al. 2014).

params:
  frames: 17      # the harmonic kernel, along time
  bins: 17        # the percussive kernel, along frequency
  repeats: 6

stft: {window: hann, length: 93 ms, overlap: 0.75}

estimates:
  stems:
    median_hpss: {of: input, frames: $frames, bins: $bins, repeats: $repeats}

outputs:
  harmonic: stems.harmonic
  percussive: remainder

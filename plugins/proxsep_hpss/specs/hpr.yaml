version: 1
description: Harmonic, percussive and residual, by medians with a margin (Driedger et al. 2014).

params:
  beta: 2             # β: by what factor one median must exceed the other
  frames: 200 ms
  bins: 500 Hz

stft: {window: hann, length: 46 ms, overlap: 0.75}

estimates:
  stems:
    median_margin: {of: input, frames: $frames, bins: $bins, beta: $beta}

outputs:
  harmonic: stems.harmonic
  percussive: stems.percussive
  residual: remainder

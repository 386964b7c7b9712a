version: 1
description: Cano-style phase mask, which keeps the spectral peaks whose phase advances as a tone's.

params:
  lobe: 2         # bins on each side of a peak that go with it: the main lobe of a Hann window

stft: {window: hann, length: 46 ms, overlap: 0.9375}

outputs:
  harmonic: {tonal_peaks: {of: input, lobe: $lobe}}
  percussive: remainder

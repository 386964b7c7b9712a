version: 1
description: hpss-paper with a percussive stem that is smooth along frequency, instead of sparse.
extends: hpss-paper

params: {lam: 0.08}

terms:
  sparse_hits: null
  smooth_hits:
    of: percussive
    stft: {length: 23 ms}
    through:
      - gdc_stft: {delay_from: input}     # so that a click anywhere in a frame is flat
      - frequency_difference
    prior: l1
    weight: $lam

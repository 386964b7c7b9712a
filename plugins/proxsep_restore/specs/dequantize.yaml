version: 1
description: Undo coarse rounding. The result still rounds to the input.

params:
  bits: null      # that the audio was rounded to; by default, the grid is found

stft: {window: hann, length: 46 ms, overlap: 0.75}

estimates:
  grid:
    quantization: {spacing: {value_spacing: {of: input}}, bits: $bits}
  cost:           # noise² / signal, as in denoise
    product:
      of:
        - grid.floor
        - grid.floor
        - envelope: {of: restored, past: 50 ms, future: 50 ms, power: -1, channels: mean}

variables:
  restored: {start: input}

constraints:
  consistent:
    of: restored
    minus: input
    prior: {linf_ball: {radius: grid.half_step}}

terms:
  fit: {of: restored, minus: input, prior: half_squared_l2}
  sparse:
    of: restored
    through: [stft]
    prior: {l1: {weights: cost}}
    weight: 0.8

solver: {rounds: 2, iterations: 15, primal_step: 0.5, relaxation: 1.5}

version: 1
description: Remove white noise, by phase-corrected total variation and sparsity.

params:
  noise: null     # its RMS (full scale is 1); by default it is estimated

stft: {window: hann, length: 46 ms, overlap: 0.75}

estimates:
  floor:
    noise_floor: {of: input, level: $noise}
  cost:           # noise² / signal: high where the last round found little above the noise
    product:
      of:
        - floor
        - floor
        - envelope: {of: restored, past: 50 ms, future: 50 ms, power: -1}

variables:
  restored: {start: input}

terms:
  fit:
    of: restored
    minus: input
    prior: half_squared_l2
    use: prox
  steady:
    of: restored
    through:
      - ipc_stft: {frequency_from: restored, advance: mean}
      - time_difference
    prior: {l1: {weights: cost}}
    weight: 0.2
  sparse:
    of: restored
    through: [stft]
    prior: {l1: {weights: cost}}
    weight: 0.8

solver: {rounds: 2, iterations: 10, primal_step: 0.5, relaxation: 1.5}

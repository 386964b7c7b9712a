# Every key of format version 1. Later releases must still open this file and get the same
# result from it, so never edit it: add a file for the new version instead.
version: 1
description: Tones, hits and a bounded rest.
params: {lam: 0.4, span: 8 ms}
inputs: {guide: a recording of the tones alone}
normalize: true
context: 1.5 s
stft: {window: [kaiser, 8], length: $span, overlap: 0.75}

estimates:
  guess:
    median_hpss: {of: input, frames: 10 ms, bins: 600 Hz, power: 2}
    stft: {window: hann, length: 128, hop: 4 ms}
  amplitude: {magnitude: {of: tones}}

variables:
  tones: {start: guess.harmonic}
  hits: {start: guess.percussive}
  noise: {start: 0}

constraints:
  whole: {sum: [tones, hits], equals: input}
  bounded: {of: noise, prior: {pyproximal.Box: {lower: -0.1, upper: 0.1}}}

terms:
  steady:
    description: Tones keep their phase advance.
    of: tones
    through:
      - ipc_stft: {frequency_from: guide, advance: mean}
      - time_difference
      - weighting:
          by: {inverse_amplitude: {of: amplitude, peak: {peak: {of: guess.harmonic}}, kappa: 1e-1}}
    prior: half_squared_l2
    dual_step: 0.2
  sparse:
    of: hits
    stft: {length: 32, hop: 16}
    through: [stft]
    prior: {l21: {group: band, bins: 4}}
    weight: $lam
  fit: {of: [tones, noise], minus: guide, prior: half_squared_l2, use: gradient, weight: 0.1}

solver:
  {iterations: 8, rounds: 2, tolerance: 1e-6, primal_step: 0.5, dual_step: 0.3, relaxation: 1.2}

outputs:
  tones: tones
  noise: noise
  rest: remainder

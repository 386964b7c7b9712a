version: 1
description: Phase-aware separation, after Masuyama, Yatabe and Oikawa (2019).
# All settings here are the paper's.

params:
  lam: 0.5        # λ, the cost of percussive energy: higher leaves more in the harmonic stem
  kappa: 0.001    # κ: bins above this fraction of the loudest are freer to change

stft: {window: hann, length: 93 ms, overlap: 0.75}    # 4096 and 1024 samples at 44.1 kHz

estimates:
  guess:
    median_hpss: {of: input, frames: 17, bins: 17}
  amplitude:
    magnitude: {of: guess.harmonic}
  loudest:
    peak: {of: amplitude}
  freedom:        # W, Eq. (13)
    inverse_amplitude: {of: amplitude, peak: loudest, kappa: $kappa}

variables:
  harmonic: {start: guess.harmonic}
  percussive: {start: guess.percussive}

constraints:
  reconstruction: {sum: [harmonic, percussive], equals: input}

terms:            # Eq. (12)
  steady_tones:
    of: harmonic
    through:
      - ipc_stft: {frequency_from: input}
      - time_difference
      - weighting: {by: freedom}
    prior: half_squared_l2
  sparse_hits:
    of: percussive
    through: [stft]
    prior: {l21: {group: frame}}
    weight: $lam

solver: {iterations: 100, primal_step: 1, dual_step: 0.25, relaxation: 0.5}

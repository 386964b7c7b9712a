description: Harmonic, percussive and residual as one problem (after Masuyama et al. 2019).
# minimise λ‖D_t F_iPC h‖₁ + μ‖F_short p‖₂,₁ + ½‖h + p − input‖²
params: {lam: 0.2, mu: 0.2}
variables: {harmonic: {start: input}, percussive: {}}
terms:
  steady:
    of: harmonic
    through: [ipc_stft: {frequency_from: input, advance: mean}, time_difference]
    prior: l1
    weight: $lam
  sparse:
    of: percussive
    through: [stft]
    stft: {length: 23 ms}
    prior: {l21: {group: band, bins: 8}}
    weight: $mu
  small: {of: [harmonic, percussive], target: input, prior: half_squared_l2, use: prox}
solver: {iterations: 100}
outputs: {harmonic: harmonic, percussive: percussive, residual: remainder}

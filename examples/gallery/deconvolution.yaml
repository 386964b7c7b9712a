description: Undo a known room or filter, under a sparse prior (after Daubechies et al. 2004).
# minimise ½‖h ∗ x − input‖² + λ‖F x‖₁
params: {lam: 0.01}
data: {response: the impulse response h}
variables: {restored: {start: input}}
terms:
  fit:
    of: restored
    through: [convolve: {with: response}]
    target: input
    prior: half_squared_l2
  sparse: {of: restored, through: [stft], prior: l1, weight: $lam}
solver: {iterations: 200}

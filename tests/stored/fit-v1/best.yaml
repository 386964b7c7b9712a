version: 1
params: {lam: 0.7241}
variables:
  harmonic: {start: input}
terms:
  small: {of: harmonic, prior: half_squared_l2, weight: $lam, use: prox}
solver: {iterations: 1, primal_step: 1}
outputs: {harmonic: harmonic, percussive: remainder}

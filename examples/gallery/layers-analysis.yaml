description: Tonal, transient and noise layers, in analysis form (after Daudet and Torrésani 2002).
# minimise ½‖t + r − input‖² + λ‖F_long t‖₁ + μ‖F_short r‖₁
params: {lam: 0.1, mu: 0.08}
variables: {tonal: {}, transient: {}}
terms:
  fit: {of: [tonal, transient], target: input, prior: half_squared_l2, use: prox}
  few_tones: {of: tonal, through: [stft], stft: {length: 93 ms}, prior: l1, weight: $lam}
  few_hits: {of: transient, through: [stft], stft: {length: 6 ms}, prior: l1, weight: $mu}
solver: {iterations: 200}
outputs: {tonal: tonal, transient: transient, noise: remainder}

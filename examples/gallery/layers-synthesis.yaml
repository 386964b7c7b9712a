description: Tonal, transient and noise layers, in synthesis form (after Daudet and Torrésani 2002).
# minimise ½‖F*_long T + F*_short R − input‖² + λ‖T‖₁ + μ‖R‖₁
params: {lam: 0.1, mu: 0.08}
variables: {tonal: {}, transient: {}}
terms:
  fit:
    sum:
      - {of: tonal, through: [istft], stft: {length: 93 ms}}
      - {of: transient, through: [istft], stft: {length: 6 ms}}
    target: input
    prior: half_squared_l2
  few_tones: {of: tonal, prior: l1, weight: $lam, use: prox}
  few_hits: {of: transient, prior: l1, weight: $mu, use: prox}
solver: {iterations: 200}
outputs: {tonal: tonal, transient: transient, noise: remainder}

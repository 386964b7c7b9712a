description: Soft thresholding (Donoho 1995) at each bin's level in an excerpt of noise alone.
# minimise ½‖x − input‖² + λ Σ n[bin]·|F x|,  with n the mean of |F noise| over time
params: {lam: 1.0}
stft: {length: 46 ms}
data:
  noise: {description: a moment of the noise alone, scaled: true}
estimates:
  profile: {mean: {of: {magnitude: {of: noise}}, over: time}}
variables: {restored: {start: input}}
terms:
  fit: {of: restored, target: input, prior: half_squared_l2, use: prox}
  sparse: {of: restored, through: [stft], prior: {l1: {weights: profile}}, weight: $lam}
solver: {iterations: 200, gap: 1e-3}

description: Replace what is painted over in the spectrogram (the task of Janssen 2.0, with ℓ1).
# minimise ½ Σ (1 − mask)·|F(x − input)|² + λ‖F x‖₁
params: {lam: 0.01}
stft: {length: 46 ms}
data:
  mask: {description: "1 over the unwanted sound, and 0 elsewhere", along: frames}
estimates:
  trusted: {sum: {of: [1, mask], times: [1, -1]}}
variables: {restored: {start: input}}
terms:
  fit:
    of: restored
    minus: input
    through: [stft]
    prior: {half_squared_l2: {weights: trusted}}
  sparse: {of: restored, through: [stft], prior: l1, weight: $lam}
solver: {iterations: 200}

description: Ono's separation (2008), with steadiness asked of mel bands, so that vibrato is free.
# minimise ½‖D_t mel(H)‖² + ½λ‖D_f (H − |F input|)‖²  subject to  0 ≤ H ≤ |F input|
params: {lam: 0.3}
stft: {length: 46 ms}
estimates:
  total: {magnitude: {of: input}}
  mask: {ratio: {of: H, to: total}}
variables: {H: {start: total}}
constraints:
  a_share: {of: H, prior: {box: {lower: 0, upper: total}}}
terms:
  steady: {of: H, through: [mel: {bands: 24}, time_difference], prior: half_squared_l2}
  flat:
    of: H
    minus: total
    through: [frequency_difference]
    prior: half_squared_l2
    weight: $lam
solver: {iterations: 200}
outputs:
  harmonic: {of: {product: {of: [mask, {spectrogram: {of: input}}]}}, through: [istft]}
  percussive: remainder

description: A voice over repeating music, by robust PCA (Huang et al. 2012).
# minimise ‖L‖* + λ‖S‖₁  subject to  L + S = |F input|
params: {lam: 0.05}
stft: {length: 46 ms}
estimates:
  total: {magnitude: {of: input}}
  own: {power: {of: S, exponent: 2}}
  mask: {ratio: {of: own, to: {sum: {of: [own, {power: {of: L, exponent: 2}}]}}}}
variables:
  L: {start: total}
  S: {start: {product: {of: [total, 0]}}}
constraints:
  whole: {sum: [L, S], equals: total}
terms:
  repeating: {of: L, prior: nuclear}
  sparse: {of: S, prior: l1, weight: $lam}
solver: {iterations: 100}
outputs:
  voice: {of: {product: {of: [mask, {spectrogram: {of: input}}]}}, through: [istft]}
  music: remainder

description: Find the hits of two drums, by convolutional sparse coding (Grosse et al. 2007).
# minimise ½‖kick * k + snare * s − input‖² + λ‖k‖₁ + λ‖s‖₁
params: {lam: 10}    # for hits with a peak near 1
data: {kick: one hit of the bass drum, snare: one hit of the snare}
variables: {k: {}, s: {}}
terms:
  fit: half_squared_l2(convolve(k, with=kick) + convolve(s, with=snare) - input)
  few_kicks: lam * l1(k)
  few_snares: lam * l1(s)
solver: {iterations: 500}
outputs:
  kicks: convolve(k, with=kick)
  snares: convolve(s, with=snare)
  rest: remainder

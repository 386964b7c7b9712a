version: 1
description: The rounds of hpss-learned alone. What the mask gives comes with each example.
extends: hpss-learned
inputs: {first_harmonic: the mask's harmonic stem, first_percussive: the mask's percussive stem}
data: {tokens: the mask's last layer}
estimates:
  centred:
    sum: {of: [input]}
  heard: null
  imaged: null
  guess: null
  review:
    drum_review: {tokens: tokens, long: long.cells, short: short.cells, network: $network}
variables:
  harmonic: {start: first_harmonic, output: null}
  percussive: {start: first_percussive, output: null}

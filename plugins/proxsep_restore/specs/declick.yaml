version: 1
description: Replace clicks and crackle, and spare drum hits. All other samples stay as they are.

params:
  threshold: 9    # how many times the usual error of prediction makes a click

stft: {window: hann, length: 46 ms, overlap: 0.75}

estimates:
  known:
    outside_clicks: {of: input, threshold: $threshold}

variables:
  restored:
    start: {product: {of: [input, known]}}

constraints:
  consistent:
    of: restored
    prior: {agreement: {to: input, where: known}}

terms:
  sparse:         # cheap where the last round found energy, and a click's is spread thin
    of: restored
    through: [stft]
    prior:
      l1:
        weights:
          envelope: {of: restored, past: 30 ms, future: 30 ms, power: -0.7}

solver: {rounds: 4, iterations: 20, primal_step: 0.3, relaxation: 1.8}

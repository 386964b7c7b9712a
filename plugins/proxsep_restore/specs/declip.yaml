version: 1
description: Rebuild clipped peaks. All other samples stay exactly as they are.

params:
  level: null     # where the audio clips (full scale is 1); by default it is found

stft: {window: hann, length: 93 ms, overlap: 0.75}

estimates:
  allowed:
    clipping_bounds: {of: input, plateaus: {plateaus: {of: input}}, level: $level}

variables:
  restored: {start: input}

constraints:
  consistent:
    of: restored
    prior: {box: {lower: allowed.lower, upper: allowed.upper}}

terms:
  sparse:         # cheap where the last round found energy, so that distortion fades
    of: restored
    through: [stft]
    prior:
      l1:
        weights:
          envelope: {of: restored, past: 20 ms, future: 20 ms, power: -1}

solver: {rounds: 5, iterations: 20, primal_step: 0.3, relaxation: 1.8}

version: 1
description: The last step of hpss-learned alone. What the rounds give comes with each example.
params: {network: hpss-learned-2.npz}
inputs: {found: the percussive stem after the last round}
stft: {window: hann, length: 46.44 ms, overlap: 0.75}
estimates:
  imaged:
    drum_image:
      {of: input, harmonic: {sum: {of: [input, found], times: [1, -1]}}, percussive: found, network: $network}
outputs: {harmonic: remainder, percussive: imaged.percussive}

version: 1
description: The network of hpss-learned as a plain mask, without the convex rounds.
params: {network: hpss-learned.npz}
stft: {window: hann, length: 46.44 ms, overlap: 0.75}
estimates:
  heard:
    drum_features: {of: input}
  guess:
    drum_network: {of: input, cells: heard.cells, details: heard.details, network: $network}
outputs: {harmonic: remainder, percussive: guess.percussive}

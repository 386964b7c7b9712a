version: 1
description: The best for songs. A small network sets the start and the costs of each round.

params:
  balance: 0      # in dB: above 0 moves sound to the percussive stem, below 0 to the harmonic
  network: hpss-learned.npz

# The network has learned on these three windows, each twice as long as the next.
stft: {window: hann, length: 46.44 ms, overlap: 0.75}

estimates:
  heard:
    drum_features: {of: input}
  guess:
    drum_network:
      {of: input, cells: heard.cells, details: heard.details, network: $network, balance: $balance}
  # The rest follows the stems, so it is computed again for each round.
  long:
    stft: &long {length: 92.88 ms}
    stem_features: {harmonic: harmonic, percussive: percussive}
  short:
    stft: &short {window: cosine, length: 23.22 ms, overlap: 0.5}
    stem_features: {harmonic: harmonic, percussive: percussive}
  review:
    drum_review: {tokens: guess.tokens, long: long.cells, short: short.cells, network: $network}

variables:
  harmonic: {start: guess.harmonic}
  percussive: {start: guess.percussive}

constraints:
  reconstruction: {sum: [harmonic, percussive], equals: input}

terms:
  tones:          # a tone fills few bins of a long window, and the others are dear
    of: harmonic
    stft: *long
    through: [stft]
    use: gradient
    prior:
      half_squared_l2:
        weights:
          drum_costs:
            {window: long, review: review, lead: long.lead, network: $network, balance: $balance}
  hits:           # a hit fills few frames of a short window
    of: percussive
    stft: *short
    through: [stft]
    use: gradient
    prior:
      half_squared_l2:
        weights:
          drum_costs:
            {window: short, review: review, lead: short.lead, network: $network, balance: $balance}

solver: {rounds: 2, iterations: 2, primal_step: 1.8, relaxation: 1}

# Where the fit of `hpss` starts: its structure, with rough values from a trial on the same material.
version: 1
params: {balance: 0}
stft: {window: hann, length: 93 ms, overlap: 0.75}

estimates:
  guess:
    median_hpss: {of: input, frames: 17, bins: 31}
  level:
    envelope: {of: input, bands: true, past: 50 ms, future: 50 ms}
  unlike_a_hit:
    stft: &short {window: cosine, length: 23 ms, overlap: 0.5}
    product:
      of:
        - envelope: {of: input, power: 1.2}
        - envelope: {of: input, bands: true, future: 40 ms, power: 1.1}
        - envelope: {of: input, bands: true, power: -1.5}
        - frequency_curve:
            decibels: [[40 Hz, -15], [120 Hz, -10], [400 Hz, -4], [1.3 kHz, -4], [4 kHz, -6], [10 kHz, -12]]
        - envelope: {of: guess.harmonic, bands: true, past: 400 ms, future: 400 ms, power: 0.6}
  masked:
    stft: {length: 46 ms}
    wiener:
      of: input
      keep: harmonic
      favor: 1
      blend: 0.85
      weights:
        product:
          of:
            - envelope: {of: harmonic, power: -1.5}
            - envelope: {of: percussive, power: 1.4}
            - envelope: {of: harmonic, past: 100 ms, future: 100 ms, power: 0.5}
            - envelope: {of: harmonic, bands: true, future: 50 ms, power: 0.6}
            - envelope: {of: harmonic, bands: true, past: 50 ms, power: 0}
            - envelope: {of: percussive, bands: true, past: 20 ms, power: -1}
            - envelope: {of: percussive, bands: true, past: 400 ms, future: 400 ms, power: 0}
            - contrast: {of: percussive, past: 100 ms, future: 50 ms, power: 0}
            - contrast: {of: harmonic, past: 50 ms, future: 20 ms, power: 0}
            - frequency_curve:
                decibels: [[40 Hz, -10], [120 Hz, 6], [400 Hz, 2], [1.3 kHz, 2], [4 kHz, 0], [10 kHz, 0]]

variables:
  harmonic: {start: guess.harmonic}
  percussive: {start: guess.percussive}

constraints:
  reconstruction: {sum: [harmonic, percussive], equals: input}

terms:
  steady_tones:
    of: harmonic
    through:
      - ipc_stft: {frequency_from: harmonic, advance: measured}
      - time_difference
    prior:
      l21:
        group: channels
        weights:
          product:
            decibels: $balance
            of:
              - contrast: {of: percussive, past: 40 ms, future: 40 ms, power: 0}
              - level
              - frequency_curve:
                  decibels: [[120 Hz, 2], [400 Hz, 0], [1.3 kHz, -3], [4 kHz, -2]]
  sparse_hits:
    of: percussive
    stft: *short
    through: [stft]
    prior:
      l21:
        group: band
        bins: 4
        join_channels: true
        weights:
          product:
            of:
              - contrast: {of: percussive, past: 200 ms, future: 50 ms, power: -0.4}
              - envelope: {of: percussive, bands: true, past: 30 ms, power: -0.9}
              - unlike_a_hit
              - envelope: {of: percussive, power: 0.8}
              - envelope: {of: percussive, bands: true, past: 400 ms, future: 400 ms, power: -0.3}

solver: {rounds: 4, iterations: 5, primal_step: 0.4, relaxation: 1.9}

outputs: {harmonic: masked, percussive: remainder}

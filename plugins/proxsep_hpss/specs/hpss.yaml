version: 1
description: The default. Steady tones against sparse hits, at costs that follow the music.

params:
  balance: 0      # in dB: above 0 moves sound to the percussive stem, below 0 to the harmonic

stft: {window: hann, length: 93 ms, overlap: 0.75}

# In each term the powers of the envelopes add up to 1, so loud and quiet sounds split alike.
estimates:
  guess:
    median_hpss: {of: input, frames: 17, bins: 31}
  level:
    envelope: {of: input, bands: true, past: 70 ms, future: 60 ms}
  unlike_a_hit:
    stft: &short {window: cosine, length: 23 ms, overlap: 0.5}
    product:
      of:
        - envelope: {of: input, power: 1.6}                                # a peak in its band,
        - envelope: {of: input, bands: true, future: 50 ms, power: 1.6}    # or a sound that lasts,
        - envelope: {of: input, bands: true, power: -1.4}                  # against the band now
        - frequency_curve:        # kicks and cymbals lie at the ends, voices and chords between
            decibels: [[40 Hz, -26], [120 Hz, -10], [1.3 kHz, -1], [5 kHz, -7], [16 kHz, -30]]
  masked:
    stft: {length: 46 ms}
    wiener: {of: input, keep: harmonic, favor: 2, blend: 0.65}

variables:
  harmonic: {start: guess.harmonic}
  percussive: {start: guess.percussive}

constraints:
  reconstruction: {sum: [harmonic, percussive], equals: input}

terms:
  steady_tones:   # the amplitude of a tone seldom changes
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
            of:   # cheaper on a beat, where notes begin and end
              - contrast: {of: percussive, past: 70 ms, future: 30 ms, power: -0.8}
              - level
  sparse_hits:    # hits are few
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
            of:   # cheaper where the last round found a hit in many bands, and in its decay
              - contrast: {of: percussive, past: 120 ms, future: 30 ms, power: -0.8}
              - envelope: {of: percussive, bands: true, past: 40 ms, power: -0.8}
              - unlike_a_hit

solver: {rounds: 4, iterations: 5, primal_step: 0.25, relaxation: 1.9}

outputs: {harmonic: masked, percussive: remainder}

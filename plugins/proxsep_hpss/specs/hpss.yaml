version: 1
description: The default. Steady tones against sparse hits, at costs that follow the music.

params:
  balance: 0      # in dB: above 0 moves sound to the percussive stem, below 0 to the harmonic

stft: {window: hann, length: 93 ms, overlap: 0.75}

estimates:
  guess:
    median_hpss: {of: input, frames: 17, bins: 31}
  level:          # both costs grow with the level nearby, so loud and quiet passages split alike
    envelope: {of: input, bands: true, past: 90 ms, future: 70 ms}
  unlike_a_hit:
    stft: &short {window: cosine, length: 23 ms, overlap: 0.5}
    product:
      of:
        - envelope: {of: input, power: 1.5}                                # a peak in its band,
        - envelope: {of: input, bands: true, future: 70 ms, power: 1.5}    # or a sound that lasts,
        - envelope: {of: input, bands: true, power: -1.2}                  # against the band now
        - frequency_curve:        # kicks and cymbals lie at the ends, voices and chords between
            decibels: [[40 Hz, -27], [160 Hz, -6], [1.3 kHz, 0], [5 kHz, -5], [16 kHz, -15]]

  closing:
    stft: {length: 46 ms}
    wiener: {of: input, keep: harmonic, favor: 2.5, blend: 0.7}

variables:
  harmonic: {start: guess.harmonic}
  percussive: {start: guess.percussive}

constraints:
  reconstruction: {sum: [harmonic, percussive], equals: input}

terms:
  steady_tones:   # tones seldom change
    of: harmonic
    through:
      - ipc_stft: {frequency_from: harmonic, advance: mean}
      - time_difference
    prior:
      l21:
        group: channels
        weights:
          product:
            decibels: $balance
            of:
              - contrast: {of: percussive, past: 70 ms, future: 45 ms, power: -0.8}  # but on a beat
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
              - contrast: {of: percussive, past: 130 ms, future: 40 ms, power: -0.8}
              - envelope: {of: percussive, bands: true, past: 30 ms, power: -0.8}
              - unlike_a_hit

solver: {rounds: 4, iterations: 5, primal_step: 0.25, relaxation: 1.9}

outputs:
  harmonic: closing
  percussive: remainder

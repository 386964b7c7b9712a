version: 1
description: The default. Steady tones against sparse hits, at costs that follow the music.

params:
  balance: 0      # in dB: above 0 moves sound to the percussive stem, below 0 to the harmonic

stft: {window: hann, length: 93 ms, overlap: 0.75}

# recipes/hpss.py has fitted the constants. In each term the powers of the envelopes add up to 1,
# and in the mask to 0, so loud and quiet sounds split alike.
estimates:
  guess:
    median_hpss: {of: input, frames: 17, bins: 31}
  level:
    envelope: {of: input, bands: true, past: 12.76 ms, future: 67.76 ms}
  unlike_a_hit:
    stft: &short {window: cosine, length: 23 ms, overlap: 0.5}
    product:
      of:
        - envelope: {of: input, power: 2.206}                                 # a peak in its band,
        - envelope: {of: input, bands: true, future: 57.48 ms, power: 1.544}  # or a sound that lasts,
        - envelope: {of: input, bands: true, power: -2.049}                   # against the band now
        - frequency_curve:
            decibels: [[40 Hz, -20.4], [120 Hz, -8.981], [400 Hz, -1.531], [1.3 kHz, -13.18],
                       [4 kHz, -5.964], [10 kHz, -13.13]]
  masked:
    stft: {length: 46 ms}
    wiener:
      of: input
      keep: harmonic
      favor: 1.162
      blend: 0.9073
      weights:
        product:
          of:     # for each stem, trust its surroundings more than the single bin
            - envelope: {of: harmonic, power: -2.294}
            - envelope: {of: percussive, power: 1.905}
            - envelope: {of: harmonic, past: 482.3 ms, future: 379.9 ms, power: 1.207}
            - envelope: {of: harmonic, bands: true, future: 36.65 ms, power: 0.921}
            - envelope: {of: percussive, bands: true, past: 9.394 ms, power: -1.012}
            - envelope: {of: percussive, bands: true, past: 400 ms, future: 400 ms, power: -0.7267}
            - contrast: {of: percussive, past: 83.65 ms, future: 43.33 ms, power: -0.2324}
            - contrast: {of: harmonic, past: 311 ms, future: 11.11 ms, power: 1.076}
            - frequency_curve:
                decibels: [[40 Hz, -16.98], [120 Hz, 9.025], [400 Hz, 2.576], [1.3 kHz, -0.8157],
                           [4 kHz, 4.467], [10 kHz, 3.022]]
            - power:  # above the band that is solved, only the mask can move the balance
                of: {frequency_curve: {decibels: [[10 kHz, 0], [11 kHz, $balance]]}}
                exponent: -2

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
            of:   # dearer right on a hit, which must not pass as the start of a note
              - contrast: {of: percussive, past: 10.67 ms, future: 7.523 ms, power: 0.5262}
              - level
              - frequency_curve:
                  decibels: [[120 Hz, 5.192], [400 Hz, 7.789], [1.3 kHz, -6.394], [4 kHz, 4.023]]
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
              - contrast: {of: percussive, past: 245.3 ms, future: 117.5 ms, power: -0.3445}
              - envelope: {of: percussive, bands: true, past: 32.86 ms, power: -0.9032}
              - unlike_a_hit
              - envelope: {of: percussive, power: 0.4212}
              - envelope: {of: percussive, bands: true, past: 400 ms, future: 400 ms, power: -0.2184}

# Above the band, the mask works from the median's split.
solver: {below: 9.9 kHz, rounds: 4, iterations: 5, primal_step: 0.4702, relaxation: 1.9}

outputs: {harmonic: masked, percussive: remainder}

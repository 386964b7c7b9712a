version: 1
description: Smooth power spectrograms along time and frequency, then a binary mask (Ono 2008).

params:
  gamma: 0.3          # γ, the range compression
  steadiness: 0.3     # the weight of the harmonic term, 1/σh²
  flatness: 0.7       # the weight of the percussive term, 1/σp²

stft: {window: hann, length: 64 ms, overlap: 0.5}

estimates:
  total:              # |X|^(2γ)
    compressed_power: {of: input, gamma: $gamma}
  half:
    product: {of: [total, 0.5]}

variables:            # the harmonic spectrogram H; the percussive one is P = total − H
  H: {start: half}

constraints:
  not_negative: {of: H, prior: {box: {lower: 0, upper: total}}}

terms:                # Eq. (3) of Masuyama, Yatabe and Oikawa (2019)
  steady:
    of: H
    through: [time_difference]
    prior: half_squared_l2
    weight: $steadiness
    use: gradient
  flat:
    of: H
    minus: total
    through: [frequency_difference]
    prior: half_squared_l2
    weight: $flatness
    use: gradient

solver: {iterations: 50}

outputs:
  harmonic: {binary_mask: {of: input, where: H, above: half}}
  percussive: remainder

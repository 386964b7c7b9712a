version: 1
description: hpss-paper with a harmonic iPC spectrogram of low rank, instead of a smooth one.
extends: hpss-paper

params: {lam: 1.2}

estimates: {amplitude: null, loudest: null, freedom: null}

terms:
  steady_tones: null
  few_tones:      # in the iPC-STFT, any chord that is held has rank one
    of: harmonic
    through:
      - ipc_stft: {frequency_from: input}
    prior: nuclear

solver: {iterations: 10, primal_step: 1, dual_step: 1, relaxation: 1}

"""Separation in one call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import proxsep

_KEYS = {
    "window": "stft.window",
    "length": "stft.length",
    "hop": "stft.hop",
    "overlap": "stft.overlap",
    "iterations": "solver.iterations",
    "rounds": "solver.rounds",
}
_LIBROSA = {
    "n_fft": "length=",
    "win_length": "length=",
    "hop_length": "hop=",
    "kernel_size": "spec='hpss-median' with frames= and bins=",
    "margin": "balance=, or proxsep.run('hpr', ...) for a residual",
}


def hpss(
    y: ArrayLike, sr: float, *, spec: "str | proxsep.Spec" = "hpss", **params: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Split audio into `(harmonic, percussive)`, which add up to it.

    `y` is shaped (samples,) or (channels, samples), at `sr` hertz. `spec` is the method. Other
    keywords set its parameters, such as `balance`, or its `window`, `length`, `hop`, `overlap`,
    `iterations` and `rounds`.

    >>> y = np.sin(0.1 * np.arange(22050))
    >>> harmonic, percussive = hpss(y, 22050)
    >>> np.allclose(harmonic + percussive, y), bool(percussive.std() < 0.1 * harmonic.std())
    (True, True)
    """
    loaded = proxsep.load_spec(spec)
    for name in params.keys() & _LIBROSA.keys() - loaded.params.keys():
        raise proxsep.UsageError(f"'{name}' is librosa's name. Here, use {_LIBROSA[name]}.")
    settings = {n if n in loaded.params else _KEYS.get(n, n): v for n, v in params.items()}
    result = proxsep.run(loaded, y, sr, params=settings)
    if set(result) != {"harmonic", "percussive"}:
        raise proxsep.UsageError(
            f"{loaded.name} gives {', '.join(result)}. Use proxsep.run for it."
        )
    return result["harmonic"], result["percussive"]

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
    """Split audio into a harmonic and a percussive stem, which add up to it.

    Parameters
    ----------
    y : array
        Shaped (samples,) or (channels, samples).
    sr : float
        The sample rate in hertz.
    spec : str or Spec
        The method. "hpss-learned" is the best for songs.
    **params
        The spec's parameters, such as `balance`, or its `window`, `length`, `hop`, `overlap`,
        `iterations` and `rounds`.

    Returns
    -------
    harmonic, percussive : array
        Each shaped like `y`.

    Examples
    --------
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

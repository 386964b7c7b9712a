"""Magnitudes, and weights made from them."""

import numpy as np

from proxsep.arguments import Array, Positive, Signal
from proxsep.operators import STFT
from proxsep.registry import register
from proxsep.threads import blockwise


@register("estimator")
def magnitude(stft: STFT, *, of: Signal, power: Positive = 1.0) -> np.ndarray:
    """|STFT| of a signal, raised to a power."""
    return blockwise(lambda spectra: np.abs(spectra) ** power, stft.apply(of))


@register("estimator", pool="max")
def peak(*, of: Array) -> float:
    """The largest absolute value, over the whole file."""
    return float(np.abs(of).max())


@register("estimator")
def inverse_amplitude(*, of: Array, peak: Array, kappa: Positive) -> np.ndarray:
    """κ / max(κ, |of| / peak): 1 where `of` is faint, and small where it is loud."""
    knee = max(kappa * float(peak.max()), float(np.finfo(of.dtype).tiny))
    return knee / np.maximum(np.abs(of), knee)

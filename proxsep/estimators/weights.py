"""Spectrograms and magnitudes, and weights made from them."""

import math

import numpy as np

from proxsep.base.namespace import modulus, namespace, number, tiny
from proxsep.base.threads import blockwise
from proxsep.errors import UsageError
from proxsep.operators import STFT
from proxsep.registry import register
from proxsep.registry.arguments import Array, Positive
from proxsep.registry.facts import Facts


@register(
    "estimator",
    facts=Facts(axes="channels frames bins", complex=True, degree=1, reach=0, any_rate=True),
)
def spectrogram(stft: STFT, *, of: Array) -> np.ndarray:
    """The complex STFT of a signal, which may be side data of another length."""
    if of.ndim not in (1, 2) or np.iscomplexobj(of):
        raise UsageError(f"expected a real signal, not {of.dtype} data of shape {of.shape}.")
    signal = namespace(of).atleast_2d(of)
    return stft.for_signal(signal.shape).apply(signal)


@register(
    "estimator",
    facts=Facts(
        axes="channels frames bins",
        degree=lambda given: given["of"].degree * given["power"],
        reach=0,
        any_rate=True,
        keeps_phase=False,
    ),
)
def magnitude(stft: STFT, *, of: Array, power: Positive = 1.0) -> np.ndarray:
    """|STFT| of a signal, raised to a power. The signal may be side data of another length."""
    whole = (
        stft.shared(of) if of.shape == stft.dims and np.isrealobj(of) else spectrogram(stft, of=of)
    )
    return blockwise(lambda spectra: modulus(spectra) ** power, whole)


@register("estimator", pool="max", facts=Facts(axes="", degree=1, reach=0, keeps_phase=False))
def peak(*, of: Array) -> float:
    """The largest absolute value, over the whole file."""
    return number(modulus(of).max())


@register(
    "estimator",
    facts=Facts(
        axes="same",
        complex=False,
        degree=lambda given: 0 if given["of"].degree == given["peak"].degree else math.nan,
        reach=0,
        any_rate=lambda given: "samples" not in given["of"].axes,
        keeps_phase=False,
    ),
)
def inverse_amplitude(*, of: Array, peak: Array, kappa: Positive) -> np.ndarray:
    """κ / max(κ, |of| / peak): 1 where `of` is faint, and small where it is loud."""
    xp = namespace(of, peak, kappa)
    knee = number(xp.maximum(kappa * number(peak.max()), tiny(of)))
    return knee / xp.maximum(modulus(of), knee)

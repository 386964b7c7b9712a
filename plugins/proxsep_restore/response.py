"""A first guess at what went into a known filter."""

import numpy as np
import scipy.fft

import proxsep
from proxsep import Array, Positive, Signal


@proxsep.register(
    "estimator",
    facts=proxsep.Facts(
        axes="channels samples",
        degree=lambda given: given["of"].degree - given["response"].degree,
        reach=0,
        context=np.inf,
        any_rate=False,
    ),
)
def inverse_filtered(*, of: Signal, response: Array, caution: Positive = 0.01) -> np.ndarray:
    """A signal divided by a response, frequency by frequency: conj(H)·Y / (|H|² + c).

    c is `caution` times the mean of |H|², weighted by the signal's own spectrum.
    """
    taps = np.atleast_2d(response)[..., : of.shape[1]]
    if taps.ndim > 2 or len(taps) not in (1, len(of)) or np.iscomplexobj(taps):
        raise proxsep.UsageError(
            f"the response must be real, and mono or with the input's channels ({len(of)}). Its "
            f"shape is {response.shape}."
        )
    if not taps.any():
        raise proxsep.UsageError("the response is silent for as long as the input lasts.")
    size = scipy.fft.next_fast_len(of.shape[1] + 2 * taps.shape[1], real=True)
    gains, spectrum = scipy.fft.rfft(taps, size), scipy.fft.rfft(of, size)
    power, weights = np.abs(gains) ** 2, np.abs(spectrum) ** 2 + 1e-20
    usual = np.sum(power * weights, dtype=float) / np.sum(weights, dtype=float)
    return scipy.fft.irfft(gains.conj() * spectrum / (power + caution * usual), size)[
        :, : of.shape[1]
    ]

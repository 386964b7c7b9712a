"""Convolution along time, and a low-pass filter."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import DTypeLike

from proxsep.base.namespace import all_finite, along, modulus, namespace, number, pad
from proxsep.errors import UsageError
from proxsep.operators.base import Operator, Shape, fourier, in_precision_of, time_axis
from proxsep.registry import register
from proxsep.registry.arguments import Array, Hertz
from proxsep.registry.facts import Facts, is_framed

_STOP_BAND = 80  # dB down
_TRANSITION = 0.1  # of the cutoff
_LOWEST_CUTOFF = 1e-4  # of the rate, where the filter has half a million taps


class Convolution(Operator):
    """y[n] = Σₘ h[m]·x[n + delay − m] along time, for n within the input.

    `taps` is h, shaped (taps,) or (channels, taps). Shaped (outputs, channels, taps), it also sums
    over the channels.
    """

    def __init__(self, shape: Shape, taps: np.ndarray, dtype: DTypeLike, delay: int = 0) -> None:
        axis = time_axis(shape)
        length = shape[axis]
        self.mixes = taps.ndim == 3
        first = max(0, delay - length + 1)  # the taps beyond these meet no input
        taps, delay = taps[..., first : delay + length], delay - first
        self.taps, self.delay = taps, delay
        dtype = np.result_type(dtype, np.complex64 if np.iscomplexobj(taps) else np.float32)
        super().__init__(shape, (len(taps), *shape[1:]) if self.mixes else shape, dtype)
        # The convolution is part of a circular one of this length, whose norm is its peak gain.
        self.axis, self.period = axis, scipy.fft.next_fast_len(length + taps.shape[-1] - 1)
        gains = modulus(fourier("fft", taps, self.period))
        if self.mixes:  # ‖G‖² is at most the largest row sum times the largest column sum
            rows, columns = (gains.sum(axis).max(0) for axis in (1, 0))
            gains = namespace(gains).minimum(rows * columns, (gains**2).sum((0, 1))) ** 0.5
        self.norm_bound = number(gains.max())

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._circular(x, adjoint=False)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._circular(y, adjoint=True)

    def _circular(self, x: np.ndarray, *, adjoint: bool) -> np.ndarray:
        is_complex = np.iscomplexobj(x) or self.dtype.kind == "c"
        forth, back = ("fft", "ifft") if is_complex else ("rfft", "irfft")
        taps = pad(in_precision_of(x, self.taps), -1, 0, self.period - self.taps.shape[-1])
        gains = fourier(forth, namespace(taps).roll(taps, -self.delay, -1), self.period)
        gains = gains.reshape(*gains.shape, *[1] * (-1 - self.axis))
        spectrum = fourier(forth, x, self.period, self.axis)
        if self.mixes:
            spectrum = (
                (spectrum[:, None] * gains.conj()).sum(0) if adjoint else (spectrum * gains).sum(1)
            )
        else:
            spectrum = spectrum * (gains.conj() if adjoint else gains)
        whole = fourier(back, spectrum, self.period, self.axis)
        return whole[along(self.axis, 0, self.dims[self.axis])]


@register(
    "operator",
    formula=r"h * #",
    facts=Facts(
        axes=lambda given: " ".join(given["#"].axes),
        complex=lambda given: given["#"].is_complex or given["with"].is_complex,
        degree=1,
        reach=lambda given: ((1, *given["with"].shape)[-1] - 1, 0),
        any_rate=is_framed,
        symbols={"with": "h"},
    ),
)
def convolve(shape: Shape, dtype: DTypeLike, *, with_: Array) -> Convolution:
    """Causal convolution along time, cut to the length of its input.

    The response is one row of taps, or a row for each channel. A response shaped (outputs,
    channels, taps) leads from each channel to each output, and several rows spread a mono signal
    over as many channels. On a spectrogram, a tap is a frame.
    """
    taps, channels = namespace(with_).atleast_2d(with_), shape[0] if len(shape) > 1 else 1
    if taps.ndim == 2 and channels == 1 < len(taps):
        taps = taps[:, None]
    fits = len(taps) in (1, channels) if taps.ndim == 2 else taps.shape[1:-1] == shape[:-1][:1]
    if not fits or not all_finite(taps):
        raise UsageError(
            f"the response must be finite and shaped (taps,), ({channels}, taps) with a row for "
            f"each channel, or (outputs, {channels}, taps), not {with_.shape}."
        )
    taps = taps if len(shape) > 1 else taps[0]
    return Convolution(shape, taps, dtype)


def _half_length(given: Any) -> int:
    return len(low_pass_taps(given["cutoff"] / given["rate"])) // 2


@register(
    "operator",
    formula=r"\mathrm{LP}(#)",
    facts=Facts(axes="same", reach=_half_length, any_rate=True, traceable=False),
)
def low_pass(shape: Shape, dtype: DTypeLike, rate: float, *, cutoff: Hertz) -> Convolution:
    """What a signal has below a frequency, with no delay.

    The gain is a half at `cutoff`, within 0.01 % of 1 from 5 % below it, and 80 dB down from 5 %
    above it.
    """
    if len(shape) != 2:
        raise UsageError("it takes a signal. For a spectrogram, use 'weighting'.")
    if not _LOWEST_CUTOFF * rate <= cutoff < rate / 2:
        raise UsageError(
            f"the cutoff must lie from {_LOWEST_CUTOFF * rate:g} Hz to below half the sample rate, "
            f"{rate / 2:g} Hz, not at {cutoff:g} Hz."
        )
    taps = low_pass_taps(cutoff / rate)
    return Convolution(shape, taps, dtype, len(taps) // 2)


def low_pass_taps(cutoff: float) -> np.ndarray:
    """A symmetric filter of odd length. `cutoff` is in cycles for each sample."""
    count, beta = scipy.signal.kaiserord(_STOP_BAND + 1, 2 * _TRANSITION * cutoff)
    return scipy.signal.firwin(2 * math.ceil(count / 2) + 1, cutoff, window=("kaiser", beta), fs=1)

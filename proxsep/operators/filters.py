"""Convolution along time, and a low-pass filter."""

import math

import numpy as np
import pylops
import scipy.fft
import scipy.signal
from numpy.typing import DTypeLike

from proxsep.errors import UsageError
from proxsep.operators.base import Shape, in_precision_of, time_axis
from proxsep.operators.borrowed import Borrowed
from proxsep.registry import register
from proxsep.registry.arguments import Array, Hertz

_STOP_BAND = 80  # dB down
_TRANSITION = 0.1  # of the cutoff
_LOWEST_CUTOFF = 1e-4  # of the rate, where the filter has half a million taps


class Convolution(Borrowed):
    """y[n] = Σₘ h[m]·x[n + delay − m] along time, for n within the input.

    `taps` is h, shaped (taps,) or (channels, taps).
    """

    def __init__(self, shape: Shape, taps: np.ndarray, dtype: DTypeLike, delay: int = 0) -> None:
        axis = time_axis(shape)
        length = shape[axis]
        first = max(0, delay - length + 1)  # the taps beyond these meet no input
        taps, delay = taps[..., first : delay + length], delay - first
        self.taps, self.delay = taps, delay
        self.reach = max(delay, taps.shape[-1] - 1 - delay) if axis == -1 else 0  # in samples

        def make(kind: np.dtype) -> pylops.LinearOperator:
            rows = np.broadcast_to(in_precision_of(np.empty(0, kind), taps), (shape[0], size))
            return pylops.BlockDiag([_one_channel(shape[1:], h, delay, kind) for h in rows])

        # The convolution is part of a circular one of this length, whose norm is its peak gain.
        size = taps.shape[-1]
        gains = scipy.fft.fft(taps, scipy.fft.next_fast_len(length + size - 1))
        dtype = np.result_type(dtype, np.complex64 if np.iscomplexobj(taps) else np.float32)
        super().__init__(make, shape, shape, dtype, norm_bound=float(np.abs(gains).max()))


def _one_channel(
    shape: Shape, taps: np.ndarray, delay: int, dtype: np.dtype
) -> pylops.LinearOperator:
    """Convolve1D swaps the roles of a filter and a shorter signal, so such a signal is padded."""
    spare = max(0, taps.size - shape[0])
    pad = pylops.Pad(shape, [(0, spare)] + [(0, 0)] * (len(shape) - 1), dtype=dtype)
    convolve = pylops.signalprocessing.Convolve1D(
        pad.dimsd, taps, offset=delay, axis=0, method="fft", dtype=dtype
    )
    return pad.H @ convolve @ pad if spare else convolve


@register("operator", formula=r"h * #")
def convolve(shape: Shape, dtype: DTypeLike, *, with_: Array) -> Convolution:
    """Causal convolution along time, cut to the length of its input.

    The response is one row of taps, or a row for each channel. On a spectrogram, a tap is a frame.
    """
    taps = np.atleast_2d(with_)
    if taps.ndim > 2 or len(taps) not in (1, shape[0]) or not np.isfinite(taps).all():
        raise UsageError(
            f"the response must be finite and shaped (taps,) or ({shape[0]}, taps), with a row for "
            f"each channel, not {with_.shape}."
        )
    return Convolution(shape, taps, dtype)


@register("operator", formula=r"\mathrm{LP}(#)")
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
    count, beta = scipy.signal.kaiserord(_STOP_BAND + 1, _TRANSITION * cutoff / (rate / 2))
    delay = math.ceil(count / 2)
    taps = scipy.signal.firwin(2 * delay + 1, cutoff, window=("kaiser", beta), fs=rate)
    return Convolution(shape, taps, dtype, delay)

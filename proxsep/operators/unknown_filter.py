"""Convolution as a function of the filter, for a fixed signal."""

import math
from typing import Annotated, Any

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import DTypeLike
from pydantic import Field

from proxsep.base.namespace import all_finite, namespace, number, pad, squared_modulus
from proxsep.errors import UsageError
from proxsep.operators.base import Operator, Shape, fourier, in_precision_of, precision_of
from proxsep.registry import register
from proxsep.registry.arguments import Array
from proxsep.registry.facts import Facts

_SHORTEST = 256  # block


class AsFilter(Operator):
    """y[o, n] = Σᵢ Σₘ h[o, i, m]·s[i, n − delay − m], as an operator on h.

    It works by overlap-save, and the spectra of the signal's blocks are taken once. Inside, every
    array has the axes (outputs, inputs, bins, blocks, time), some of them of length 1.
    """

    def __init__(self, shape: Shape, signal: np.ndarray, delay: int, dtype: DTypeLike) -> None:
        self.tail = signal.shape[2:]  # a spectrogram's bins
        *rows, self.count = shape[: len(shape) - len(self.tail)]
        channels, self.length = signal.shape[:2]
        # Without an axis for the inputs, each channel is filtered on its own.
        self.rows = (*rows, 1, 1)[:2]
        inputs = (1, channels) if len(rows) == 2 else (channels, 1)
        self.is_complex = np.dtype(dtype).kind == "c" or np.iscomplexobj(signal)
        self.takes_complex = np.dtype(dtype).kind == "c"
        output = (max(self.rows[0], inputs[0]), self.length, *self.tail)
        super().__init__(shape, output, precision_of(dtype, is_complex=self.is_complex))
        self.clinear = self.takes_complex == self.is_complex
        lost = self.count - 1
        size = min(max(_SHORTEST, 4 * self.count), self.length + lost)
        self.size = scipy.fft.next_fast_len(size, real=True)
        self.step = self.size - lost
        starts = np.arange(0, self.length, self.step)
        places = starts[:, None] + np.arange(self.size) - lost - delay
        self.lines = lines = self._time_last(signal).reshape(*inputs, -1, self.length)
        inside = (places >= 0) & (places < self.length)
        self.spectra = self._forth(lines[..., places.clip(0, self.length - 1)] * inside)
        power = squared_modulus(self.spectra).sum(
            (1, 3) if self.rows[0] == inputs[0] > 1 else (0, 1, 3)
        )
        self.norm_bound = number(power.max() ** 0.5)

    def apply(self, x: np.ndarray) -> np.ndarray:
        taps = self._time_last(x).reshape(*self.rows, -1, 1, self.count)
        blocks = self._back((self._forth(taps) * in_precision_of(x, self.spectra)).sum(1))
        lines = blocks[..., self.count - 1 :].reshape(*blocks.shape[:2], -1)[..., : self.length]
        return namespace(lines).swapaxes(lines, -1, -2).reshape(self.dimsd)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        lines = self._time_last(y).reshape(len(y), 1, -1, self.length)
        lines = pad(lines, -1, 0, -self.length % self.step)
        blocks = pad(lines.reshape(*lines.shape[:3], -1, self.step), -1, self.count - 1, 0)
        total = (self._forth(blocks) * in_precision_of(y, self.spectra).conj()).sum(3)
        taps = self._back(total if self.rows[0] == len(y) else total.sum(0))[..., : self.count]
        taps = namespace(taps).swapaxes(taps, -1, -2).reshape(self.dims)
        return taps if self.takes_complex else taps.real

    def gram_bound(self) -> np.ndarray:
        """A matrix that is no less than L*L: that of the convolution with its ends left on.

        It holds the correlations of a real signal's channels, and takes one FFT.
        """
        size = scipy.fft.next_fast_len(self.length + self.count, real=True)
        spectra, taps = (
            fourier("rfft", self.lines[:, :, 0].astype(float), size),
            np.arange(self.count),
        )
        lags = (taps[:, None] - taps) % size
        # For each group of inputs, the blocks [i, j] of a Toeplitz matrix each.
        blocks = [
            np.block(
                [
                    [fourier("irfft", one.conj() * other, size)[lags] for other in group]
                    for one in group
                ]
            )
            for group in spectra
        ]
        if self.rows[0] != len(blocks):  # one filter for all channels, or one signal for all rows
            blocks = [np.sum(blocks, axis=0)] * self.rows[0]
        return scipy.linalg.block_diag(*blocks)

    def _time_last(self, x: np.ndarray) -> np.ndarray:
        return namespace(x).swapaxes(x, -1, -2) if self.tail else x

    def _forth(self, x: np.ndarray) -> np.ndarray:
        return fourier("fft" if self.is_complex else "rfft", x, self.size)

    def _back(self, spectra: np.ndarray) -> np.ndarray:
        return fourier("ifft" if self.is_complex else "irfft", spectra, self.size)


def _reach(given: Any) -> tuple[int, int]:
    taps = given["#"].shape[-2 if len(given["of"].axes) > 2 else -1]
    return max(0, given["delay"] + taps - 1), max(0, -given["delay"])


@register(
    "operator",
    formula=r"s * #",
    facts=Facts(
        axes=lambda given: " ".join(given["of"].axes),
        complex=lambda given: given["#"].is_complex or given["of"].is_complex,
        degree=1,
        reach=_reach,
        any_rate=lambda given: "frames" in given["of"].axes,
        mixes_channels=True,
        symbols={"of": "s"},
    ),
)
def as_filter(
    shape: Shape,
    dtype: DTypeLike,
    *,
    of: Array,
    delay: Annotated[int, Field(ge=-(10**6), le=10**6)] = 0,
) -> AsFilter:
    """The signal `of`, filtered causally by the variable, and as long as that signal.

    The variable is shaped (taps,) for one filter on all channels, (channels, taps) for one on
    each, or (outputs, channels, taps) to mix them. The first tap acts `delay` samples late, so 1
    gives linear prediction. For a spectrogram, a tap is a frame, and the variable has a last axis
    of bins. Its taps are complex if it has the key `stft`.
    """
    signal = namespace(of).atleast_2d(of)
    tail = signal.shape[2:]
    rows, channels = shape[: -1 - len(tail)], len(signal)
    fits = (len(rows) < 2 and (channels == 1 or math.prod(rows) in (1, channels))) or (
        rows[1:] == (channels,)
    )
    if signal.ndim > 3 or not all_finite(signal):
        raise UsageError(f"'of' must be a finite signal or spectrogram, not of shape {of.shape}.")
    if not fits or shape[len(rows) + 1 :] != tail:
        more = "".join(f", {size}" for size in tail)
        raise UsageError(
            f"for data of shape {signal.shape}, a filter is shaped (taps{more}), ({channels}, "
            f"taps{more}) or (outputs, {channels}, taps{more}), not {shape}."
        )
    return AsFilter(shape, signal, delay, dtype)

"""A change of the sample rate."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from proxsep.base.namespace import Tensor, namespace, pad, with_length
from proxsep.base.threads import blockwise
from proxsep.errors import UsageError
from proxsep.operators.base import Operator, Shape, in_precision_of, with_adjoint
from proxsep.operators.filters import low_pass_taps
from proxsep.operators.transform import check_real_signal
from proxsep.registry import register
from proxsep.registry.arguments import Hertz, Positive
from proxsep.registry.facts import Facts

PASSBAND = 0.45  # of the lower rate
_CUTOFF = 0.5 / 1.05  # of that too, so that the stop band begins at half of it
_BLOCK = 64  # samples at the higher rate, at least
_MOST_PHASES = 2000
_HIGHEST_RATE = 768_000


class Resampling(Operator):
    """Put `up` − 1 zeros after each sample, filter with no delay, and keep every `down`-th."""

    def __init__(
        self, shape: Shape, samples: int, ratio: Fraction, rate: float, dtype: DTypeLike
    ) -> None:
        self.up, self.down, self.rate = ratio.numerator, ratio.denominator, rate
        self.taps = self.up * _taps(max(self.up, self.down))
        super().__init__(shape, (*shape[:-1], samples), dtype)
        self.hop, self.reach = self.down, math.ceil(len(self.taps) // 2 / self.up)
        self.norm_bound = math.sqrt(ratio) * (1 + 1e-3)  # which covers the filter's ripple

    def apply(self, x: np.ndarray) -> np.ndarray:
        return with_adjoint(self._forth, self._back, x)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return with_adjoint(self._back, self._forth, y)

    def _forth(self, x: Tensor) -> Tensor:
        return self._filtered(x, self.up, self.down)[..., : self.dimsd[-1]]

    def _back(self, y: Tensor) -> Tensor:
        """The filter is symmetric, so the adjoint only swaps the two factors."""
        y = with_length(y, math.ceil(Fraction(self.dims[-1] * self.up, self.down)))
        return self._filtered(y, self.down, self.up)[..., : self.dims[-1]]

    def _filtered(self, x: Tensor, up: int, down: int) -> Tensor:
        """Block by block, as matrix products. Each block hears a few of its neighbours."""
        if up == down:
            return x
        matrices = in_precision_of(x, _matrices(up, down, self.up))
        count, size, _ = matrices.shape
        blocks, margin = math.ceil(x.shape[-1] / size), count // 2 * size
        x = pad(x, -1, margin, margin + -x.shape[-1] % size).reshape(*x.shape[:-1], -1, size)
        near = [x[..., first : first + blocks, :] for first in range(count)]

        def filtered(*near: Tensor) -> Tensor:
            if up > down:  # either way, only data at the lower rate is copied
                return namespace(x).concatenate(near, axis=-1) @ matrices.reshape(count * size, -1)
            return sum(each @ matrix for each, matrix in zip(near, matrices, strict=True))

        return blockwise(filtered, *near).reshape(*x.shape[:-2], -1)


@functools.lru_cache(maxsize=16)
def _taps(finer: int) -> np.ndarray:
    return low_pass_taps(_CUTOFF / finer) if finer > 1 else np.ones(1)


@functools.lru_cache(maxsize=8)
def _matrices(up: int, down: int, gain: int) -> np.ndarray:
    """(neighbours, samples of a block, samples that it becomes), of the filter times `gain`."""
    taps, periods = _taps(max(up, down)), math.ceil(_BLOCK / max(up, down))
    delay, size = len(taps) // 2, down * periods
    reach = math.ceil(delay / up / size)
    heard = np.arange(-reach * size, (reach + 1) * size).reshape(-1, size, 1)
    lags = np.arange(up * periods) * down - heard * up
    return gain * np.pad(taps, 1)[np.clip(lags + delay + 1, 0, len(taps) + 1)]


def _new_rate(given: Any) -> int:
    if given["to"] is not None and given["by"] is not None:
        raise UsageError("give 'to' or 'by', not both.")
    wanted = given["_input_rate"] if given["to"] is None else given["to"]
    wanted = given["rate"] * given["by"] if given["by"] else wanted
    new: int = round(wanted)
    if not 1 <= new <= _HIGHEST_RATE or abs(new - wanted) > 1e-3:
        raise UsageError(f"a rate is a whole number from 1 to {_HIGHEST_RATE} Hz, not {wanted:g}.")
    return new


@register(
    "operator",
    formula=r"\mathrm{resample}(#)",
    facts=Facts(axes="channels samples", any_rate=False, rate=_new_rate, traceable=False),
)
def resample(
    shape: Shape,
    dtype: DTypeLike,
    rate: float,
    _input_rate: float,
    _duration: Fraction,
    *,
    to: Hertz | None = None,
    by: Positive | None = None,
) -> Resampling:
    """The same sound at the sample rate `to`, or at `by` times its rate. By default, the input's.

    Up to 45 % of the lower rate, the gain is within 0.01 % of 1. From 50 % on, it is 80 dB down.
    """
    check_real_signal(shape, dtype)
    new = _new_rate({"to": to, "by": by, "rate": rate, "_input_rate": _input_rate})
    ratio = new / Fraction(rate)
    if max(ratio.numerator, ratio.denominator) > _MOST_PHASES:
        raise UsageError(
            f"the ratio of {new} Hz to {rate:g} Hz is {ratio}, and its two numbers may be at most "
            f"{_MOST_PHASES}. Take a rounder rate."
        )
    # Lengths are rounded up. Counting from the input's, the way back leads to that again.
    is_whole = shape[-1] == math.ceil(_duration * Fraction(rate))
    samples = math.ceil(_duration * new if is_whole else shape[-1] * ratio)
    return Resampling(shape, samples, ratio, new, dtype)

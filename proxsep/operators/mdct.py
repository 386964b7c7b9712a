"""The modified discrete cosine transform, as audio coders use it."""

import math
from fractions import Fraction
from typing import Annotated

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike
from pydantic import Field

from proxsep.base import units
from proxsep.base.namespace import Tensor, along, is_traced, namespace, pad
from proxsep.errors import UsageError
from proxsep.operators.base import Shape, fourier, in_precision_of, precision_of
from proxsep.operators.transform import (
    Inverse,
    Transform,
    analysis,
    check_real_signal,
    inverse_for,
    synthesis,
)
from proxsep.registry import register

_LONGEST = 2**18

Length = Annotated[int, Field(ge=4, le=_LONGEST)] | str


class MDCT(Transform):
    """X[t, k] = √(2/H) Σₙ x[n + (t − 1)·H]·g[n]·cos(π/H·(n + ½ + H/2)·(k + ½))

    g is the sine window of 2H samples, and H is both the hop and the number of bins. Each frame is
    folded to H samples. The aliasing that this causes cancels between neighbouring frames.
    """

    hop: int

    def __init__(self, shape: Shape, hop: int, rate: float, dtype: DTypeLike) -> None:
        self.hop, self.bins, self.reach = hop, hop, hop // 2
        self.rate, self.samples, self.frames = rate, shape[-1], math.ceil(shape[-1] / hop) + 1
        self.window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        real = precision_of(dtype, is_complex=False)
        super().__init__(shape, (*shape[:-1], self.frames, self.bins), real)

    @property
    def frequencies(self) -> np.ndarray:
        return (np.arange(self.bins) + 0.5) * self.rate / (2 * self.hop)

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.frames) * self.hop / self.rate

    def for_signal(self, shape: Shape) -> "MDCT":
        return MDCT(shape, self.hop, self.rate, self.dtype)

    def apply(self, x: np.ndarray) -> np.ndarray:
        xp, hop = namespace(x), self.hop
        rows = pad(x, -1, hop, self.frames * hop - self.samples).reshape(*x.shape[:-1], -1, hop)
        frames = xp.concatenate([rows[along(-2, 0, -1)], rows[along(-2, 1, None)]], axis=-1)
        a, b, c, d = xp.split(frames * in_precision_of(x, self.window), 4, axis=-1)
        return _dct4(xp.concatenate([-c[..., ::-1] - d, a - b[..., ::-1]], axis=-1))

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        xp, hop = namespace(y), self.hop
        late, early = xp.split(_dct4(y), 2, axis=-1)
        frames = xp.concatenate([early, -early[..., ::-1], -late[..., ::-1], -late], axis=-1)
        frames = frames * in_precision_of(y, self.window)
        rows = frames[..., 1:, :hop] + frames[..., :-1, hop:]
        return rows.reshape(*y.shape[:-2], -1)[..., : self.samples]


def _dct4(x: Tensor) -> Tensor:
    """The orthonormal DCT of type 4, which is its own inverse. JAX lacks it."""
    if not is_traced(x):
        return scipy.fft.dct(x, 4, norm="ortho")
    size, steps = x.shape[-1], -0.5j * np.pi / x.shape[-1] * np.arange(x.shape[-1])
    spectrum = fourier("fft", x * in_precision_of(x, np.exp(steps)), 2 * size)[..., :size]
    turn = np.exp(steps - 0.25j * np.pi / size) * math.sqrt(2 / size)
    return (spectrum * in_precision_of(x, turn)).real


@register("operator", formula=r"\mathrm{MDCT}(#)", facts=analysis(complex=False))
def mdct(shape: Shape, dtype: DTypeLike, rate: float, *, length: Length = "46 ms") -> MDCT:
    """The MDCT with a sine window: real coefficients, as many as samples, with the same energy.

    `length` is that of the window, in samples or as a time. The hop is half of it.
    """
    check_real_signal(shape, dtype)
    if isinstance(length, str):
        length = 4 * round(units.fast_length(units.seconds(length) * rate) / 4)
    if length % 4 or length > _LONGEST:
        raise UsageError(f"the length must be a multiple of 4 up to {_LONGEST}, not {length}.")
    return MDCT(shape, length // 2, rate, dtype)


@register("operator", formula=r"\mathrm{MDCT}^{*}(#)", facts=synthesis(mdct))
def imdct(
    shape: Shape, dtype: DTypeLike, rate: float, _duration: Fraction, *, length: Length = "46 ms"
) -> Inverse:
    """The signal that MDCT coefficients add up to: the adjoint of `mdct`, and its inverse.

    A variable that goes through it is an array of such coefficients.
    """
    if np.dtype(dtype).kind == "c":
        raise UsageError("it takes real coefficients, not complex ones.")
    return inverse_for(
        mdct((1, math.ceil(_duration * Fraction(rate))), dtype, rate, length=length), shape
    )

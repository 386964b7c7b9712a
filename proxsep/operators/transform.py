"""What the STFT, the MDCT and the constant-Q transform share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from proxsep.errors import UsageError
from proxsep.operators.base import Operator, Shape
from proxsep.registry.facts import Facts


class Transform(Operator):
    """A tight frame, from (..., samples) to (..., frames, bins): its adjoint is its inverse."""

    norm_bound: float | None = 1.0
    hop: int
    rate: float
    samples: int
    frames: int
    bins: int

    @property
    def frequencies(self) -> np.ndarray:
        """The centre of each bin, in hertz."""
        raise NotImplementedError

    @property
    def times(self) -> np.ndarray:
        """The centre of each frame, in seconds."""
        raise NotImplementedError

    def for_signal(self, shape: Shape) -> "Transform":
        """The same transform for other channels, or for a whole signal of another length."""
        raise NotImplementedError


class Inverse(Operator):
    """T*, which makes a signal of any coefficients, and x again of Tx."""

    norm_bound = frame_bound = 1.0

    def __init__(self, transform: Transform) -> None:
        super().__init__(transform.dimsd, transform.dims, np.finfo(transform.dtype).dtype)
        self.transform, self.clinear = transform, False

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.transform.apply_adjoint(x)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.transform.apply(y)


def analysis(*, complex: bool = True, traceable: bool = True) -> Facts:
    """The facts of an operator that is a `Transform`, or has the frames of one."""
    known: dict[str, Any] = {"complex": complex, "traceable": traceable, "transform": True}
    return Facts(axes="channels frames bins", degree=0, reach=0, any_rate=True, **known)


def synthesis(inverts: Callable[..., Transform], *, traceable: bool = True) -> Facts:
    known: dict[str, Any] = {"inverts": inverts, "traceable": traceable}
    return Facts(axes="channels samples", degree=0, reach=0, any_rate=True, **known)


def check_real_signal(shape: Shape, dtype: DTypeLike) -> None:
    if len(shape) > 2 or np.dtype(dtype).kind == "c":
        raise UsageError(f"it takes a real signal, not {np.dtype(dtype)} data of shape {shape}.")


def inverse_for(transform: Transform, shape: Shape) -> Inverse:
    """The inverse for coefficients of this shape, which may have any number of channels."""
    if shape[1:] != transform.dimsd[1:]:
        raise UsageError(
            f"it takes coefficients of shape {transform.dimsd}, not data of shape {shape}. Give "
            "it the settings that made those."
        )
    return Inverse(transform.for_signal((shape[0], transform.samples)))

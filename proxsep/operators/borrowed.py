"""pylops' own operators, made to keep the precision of what they are given."""

import functools
from collections.abc import Callable

import numpy as np
import pylops
from numpy.typing import DTypeLike

from proxsep.operators.base import Operator, Shape


class Borrowed(Operator):
    """A pylops operator casts to the dtype that it was made for, so `make` makes one for each."""

    def __init__(
        self,
        make: Callable[[np.dtype], pylops.LinearOperator],
        shape: Shape,
        output_shape: Shape,
        dtype: DTypeLike,
        *,
        norm_bound: float,
    ) -> None:
        super().__init__(shape, output_shape, dtype)
        self._made, self.norm_bound = functools.cache(make), norm_bound

    def apply(self, x: np.ndarray) -> np.ndarray:
        dtype = self._working(x)
        return self._made(dtype).matvec(x.astype(dtype, copy=False).ravel()).reshape(self.dimsd)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        dtype = self._working(y)
        return self._made(dtype).rmatvec(y.astype(dtype, copy=False).ravel()).reshape(self.dims)

    def _working(self, array: np.ndarray) -> np.dtype:
        return np.result_type(array, np.complex64 if self.dtype.kind == "c" else np.float32)

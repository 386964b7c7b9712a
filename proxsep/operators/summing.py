"""The sum of several variables."""

import math

import numpy as np
from numpy.typing import DTypeLike

from proxsep.operators.base import Operator, Shape


class Sum(Operator):
    """x₁ + … + xₙ, for `count` arrays of one shape laid end to end."""

    def __init__(self, count: int, shape: Shape, *, dtype: DTypeLike = np.float64) -> None:
        super().__init__((count, *shape), shape, dtype)
        self.norm_bound = math.sqrt(count)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x.sum(0)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return np.repeat(y[None], self.dims[0], 0)

"""The constraint that ties several variables together."""

import math

import numpy as np

from proxsep.priors.base import Prior


class SumTo(Prior):
    """The indicator of x₁ + … + xₙ = `total`, on the variables laid end to end.

    Its prox adds (total − Σ xᵢ)/n to each.

    Parameters
    ----------
    total : array
        With as many entries as each variable.

    Examples
    --------
    >>> SumTo(np.array([10.0])).prox(np.array([1.0, 3.0]), 1.0).tolist()
    [4.0, 6.0]
    """

    convex = supports_complex = True

    def __init__(self, total: np.ndarray) -> None:
        self.total = np.ravel(total)

    def __call__(self, x: np.ndarray) -> float:
        parts = x.reshape(-1, self.total.size)
        rounding = 16 * np.finfo(x.dtype).eps * np.abs(parts).max()
        return 0.0 if np.abs(parts.sum(0) - self.total).max() <= rounding else math.inf

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        """Share what is missing equally: Eq. (23) of the paper."""
        parts = x.reshape(-1, self.total.size)
        missing = self.total.astype(x.dtype, copy=False) - parts.sum(0)
        return (parts + missing / len(parts)).reshape(x.shape)

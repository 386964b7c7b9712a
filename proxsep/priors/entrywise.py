"""Priors that add up one cost per entry."""

from typing import Any

import numpy as np

from proxsep.operators.base import Shape, in_precision_of
from proxsep.priors.shrinkage import Shrinkage
from proxsep.registry import register
from proxsep.registry.arguments import Positive, Weights


@register("prior", "l1", formula=r"\|#\|_1")
class L1(Shrinkage):
    """Σ w·|x|: few entries are not zero.

    Its prox is the soft threshold, x·max(1 − τ·w/|x|, 0), which keeps the phase of a complex entry.

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    weights : float or array
        w, 0 or more. It broadcasts to `shape`.

    Examples
    --------
    >>> L1(3).prox(np.array([3.0, -2.0, 0.5]), 1.0).tolist()
    [2.0, -1.0, 0.0]
    """

    # pyproximal.L1.proxdual clips complex numbers as if they were real.

    convex = True

    def __init__(self, shape: int | Shape, *, weights: Weights = 1.0) -> None:
        super().__init__(shape, weights=weights)

    def cost(self, size: Any) -> Any:
        return size

    def shrink(self, size: Any, tau: Any) -> Any:
        return np.maximum(size - tau, 0)


@register("prior", "half_squared_l2", formula=r"\frac{1}{2}\|#\|^2")
class HalfSquaredL2(Shrinkage):
    """½ Σ w·|x|²: no entry is large.

    Its prox is x / (1 + τ·w).

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    weights : float or array
        w, 0 or more. It broadcasts to `shape`.

    Examples
    --------
    >>> HalfSquaredL2(2, weights=np.array([1.0, 3.0])).prox(np.array([4.0, 4.0]), 1.0).tolist()
    [2.0, 1.0]
    """

    convex = _is_linear = True

    def __init__(self, shape: int | Shape, *, weights: Weights = 1.0) -> None:
        super().__init__(shape, weights=weights)
        self.lipschitz = float(self.weights.max())

    def cost(self, size: Any) -> Any:
        return size**2 / 2

    def shrink(self, size: Any, tau: Any) -> Any:
        return size / (1 + tau)

    def grad(self, x: np.ndarray) -> np.ndarray:
        return (in_precision_of(x, self.weights) * x.reshape(self.shape)).reshape(x.shape)


@register("prior", formula=r"\mathrm{huber}(#)")
class Huber(Shrinkage):
    """Σ w·h(|x|), where h is quadratic up to `alpha`, x²/2α, and then linear, |x| − α/2.

    Its prox is x·α / (α + τ·w) where |x| ≤ α + τ·w, and x·(1 − τ·w/|x|) beyond.

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    alpha : float
        α, the size at which the square turns into a line.
    weights : float or array
        w, 0 or more. It broadcasts to `shape`.

    Examples
    --------
    >>> Huber(2, alpha=1.0).prox(np.array([1.0, 4.0]), 1.0).tolist()
    [0.5, 3.0]
    """

    # pyproximal.Huber.prox switches branch at α. The right place is α + τ·w.

    convex = True

    def __init__(
        self, shape: int | Shape, *, alpha: Positive = 1.0, weights: Weights = 1.0
    ) -> None:
        super().__init__(shape, weights=weights)
        self.alpha, self.lipschitz = float(alpha), float(self.weights.max()) / alpha

    def cost(self, size: Any) -> Any:
        inner = np.minimum(size, self.alpha)
        return inner**2 / (2 * self.alpha) + size - inner

    def shrink(self, size: Any, tau: Any) -> Any:
        return np.maximum(size - tau, size * self.alpha / (self.alpha + tau))

    def grad(self, x: np.ndarray) -> np.ndarray:
        entries, weights = x.reshape(self.shape), in_precision_of(x, self.weights)
        return (weights * entries / np.maximum(np.abs(entries), self.alpha)).reshape(x.shape)

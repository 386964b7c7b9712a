"""Priors that add up one cost per entry."""

from typing import Any

import numpy as np
import pyproximal

from proxsep.base.namespace import modulus, namespace, number
from proxsep.operators.base import Shape, in_precision_of
from proxsep.priors.conjugates import Conjugate, half_squares, of_norms, of_quadratic
from proxsep.priors.library import by_moduli
from proxsep.priors.shrinkage import Shrinkage
from proxsep.registry import register
from proxsep.registry.arguments import Positive, Weights
from proxsep.registry.facts import Facts


@register("prior", "l1", formula=r"\|#\|_1", facts=Facts())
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

    convex = True

    def __init__(self, shape: int | Shape, *, weights: Weights = 1.0) -> None:
        super().__init__(shape, weights=weights)

    def cost(self, size: Any) -> Any:
        return size

    def shrink(self, size: Any, tau: Any) -> Any:
        return np.maximum(size - tau, 0)

    def _library_prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        # Not its proxdual, which clips complex numbers as if they were real.
        library = pyproximal.L1(sigma=in_precision_of(x, self.weights))
        return by_moduli(library.prox, x.reshape(self.shape), tau)

    def _conjugate(self) -> Conjugate:
        return of_norms(self.weights, self._sizes)


@register(
    "prior",
    "half_squared_l2",
    formula=r"\frac{1}{2}\|#\|^2",
    facts=Facts(any_rate=lambda given: not given["weights"].axes),
)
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
        self.lipschitz = number(self.weights.max())

    def cost(self, size: Any) -> Any:
        return size**2 / 2

    def shrink(self, size: Any, tau: Any) -> Any:
        return size / (1 + tau)

    def grad(self, x: np.ndarray) -> np.ndarray:
        return (in_precision_of(x, self.weights) * x.reshape(self.shape)).reshape(x.shape)

    def _library_prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        library = pyproximal.L2(sigma=in_precision_of(x, self.weights))
        return by_moduli(library.prox, x.reshape(self.shape), tau)

    def _conjugate(self) -> Conjugate:
        return of_quadratic(self.shape, self.weights)


@register("prior", formula=r"\mathrm{huber}(#)", facts=Facts())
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

    # Not pyproximal's: Huber.prox switches branch at α, and the right place is α + τ·w.

    convex = True

    def __init__(
        self, shape: int | Shape, *, alpha: Positive = 1.0, weights: Weights = 1.0
    ) -> None:
        super().__init__(shape, weights=weights)
        self.alpha, self.lipschitz = number(alpha), number(self.weights.max()) / alpha

    def cost(self, size: Any) -> Any:
        inner = np.minimum(size, self.alpha)
        return inner**2 / (2 * self.alpha) + size - inner

    def shrink(self, size: Any, tau: Any) -> Any:
        return np.maximum(size - tau, size * self.alpha / (self.alpha + tau))

    def grad(self, x: np.ndarray) -> np.ndarray:
        entries, weights = x.reshape(self.shape), in_precision_of(x, self.weights)
        divisor = namespace(x).maximum(modulus(entries), self.alpha)
        return (weights * entries / divisor).reshape(x.shape)

    def _conjugate(self) -> Conjugate:
        def value(y: np.ndarray) -> float:
            return self.alpha * half_squares(y, self.shape, self.weights)

        return of_norms(self.weights, self._sizes, value=value)

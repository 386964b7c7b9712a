"""Priors that add up one cost per entry."""

import numpy as np
import pyproximal

from proxsep.arguments import Positive, Weights, check_weights
from proxsep.operators.base import Shape, as_shape, check_fits, in_precision_of
from proxsep.priors.base import Prior
from proxsep.registry import register


class Entrywise(Prior):
    """Holds one weight per entry, as any array that broadcasts to `shape`."""

    convex = supports_complex = True

    def __init__(self, shape: int | Shape, *, weights: Weights = 1.0) -> None:
        self.shape, self.weights = as_shape(shape), np.asarray(weights)
        check_fits("weights", weights, self.shape)
        check_weights(weights)

    def _unflatten(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries in their shape, and the weights in their precision."""
        return x.reshape(self.shape), in_precision_of(x, self.weights)


@register("prior", "l1", formula=r"\|#\|_1")
class L1(Entrywise):
    """Σ w·|x|: few entries are not zero."""

    # Not a subclass, since pyproximal.L1.proxdual clips complex numbers as if they were real.

    def __call__(self, x: np.ndarray) -> float:
        entries, weights = self._unflatten(x)
        return pyproximal.L1(weights)(entries)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        entries, weights = self._unflatten(x)
        return pyproximal.L1(weights).prox(entries, float(tau)).reshape(x.shape)


@register("prior", "half_squared_l2", formula=r"\frac{1}{2}\|#\|^2")
class HalfSquaredL2(Entrywise):
    """½ Σ w·|x|²: no entry is large."""

    def __init__(self, shape: int | Shape, *, weights: Weights = 1.0) -> None:
        super().__init__(shape, weights=weights)
        self.lipschitz = float(self.weights.max())

    def __call__(self, x: np.ndarray) -> float:
        entries, weights = self._unflatten(x)
        return 0.5 * float(np.sum(weights * np.abs(entries) ** 2, dtype=np.float64))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        entries, weights = self._unflatten(x)
        return pyproximal.L2(sigma=weights).prox(entries, float(tau)).reshape(x.shape)

    def grad(self, x: np.ndarray) -> np.ndarray:
        entries, weights = self._unflatten(x)
        return (weights * entries).reshape(x.shape)


@register("prior", formula=r"\mathrm{huber}(#)")
class Huber(Entrywise):
    """Σ w·h(|x|), where h is quadratic up to `alpha`, x²/2α, and then linear, |x| − α/2."""

    # pyproximal.Huber.prox switches branch at α. The right place is α + τ·w.

    def __init__(
        self, shape: int | Shape, *, alpha: Positive = 1.0, weights: Weights = 1.0
    ) -> None:
        super().__init__(shape, weights=weights)
        self.alpha, self.lipschitz = float(alpha), float(self.weights.max()) / alpha

    def __call__(self, x: np.ndarray) -> float:
        entries, weights = self._unflatten(x)
        inner = np.minimum(size := np.abs(entries), self.alpha)
        return float(np.sum(weights * (inner**2 / (2 * self.alpha) + size - inner), dtype=float))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        entries, weights = self._unflatten(x)
        pull = float(tau) * weights
        return (entries * (1 - pull / np.maximum(np.abs(entries), self.alpha + pull))).reshape(
            x.shape
        )

    def grad(self, x: np.ndarray) -> np.ndarray:
        entries, weights = self._unflatten(x)
        return (weights * entries / np.maximum(np.abs(entries), self.alpha)).reshape(x.shape)

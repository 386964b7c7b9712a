"""Priors that are 0 on a set and infinite outside it. Their prox is the projection."""

import math

import numpy as np
import pyproximal

from proxsep.errors import UsageError
from proxsep.operators.base import Shape, as_shape, check_fits, in_precision_of
from proxsep.priors.base import Prior
from proxsep.registry import register
from proxsep.registry.arguments import Array, Weights, check_weights

Bounds = tuple[np.ndarray | float, np.ndarray | float]
"""What `_bounds` gives, for a set that on real numbers is a box. The fast plan compiles those."""


class Indicator(Prior):
    """pyproximal's indicators answer True or False, which a sum would count as 1 or 0."""

    convex = True

    def __init__(self, shape: int | Shape, **arrays: np.ndarray | float) -> None:
        self.shape = as_shape(shape)
        for name, array in arrays.items():
            check_fits(name, array, self.shape)

    def __call__(self, x: np.ndarray) -> float:
        rounding = 64 * np.finfo(x.dtype).eps * np.abs(x).max()
        return 0.0 if np.abs(self.prox(x, 1.0) - x).max() <= rounding else math.inf


@register("prior", formula=r"\iota_{\mathrm{box}}(#)")
class Box(Indicator):
    """lower ≤ x ≤ upper, entry by entry."""

    def __init__(
        self,
        shape: int | Shape,
        *,
        lower: Array | float = -math.inf,
        upper: Array | float = math.inf,
    ) -> None:
        super().__init__(shape, lower=lower, upper=upper)
        if np.iscomplexobj(lower) or np.iscomplexobj(upper) or np.any(np.greater(lower, upper)):
            raise UsageError("the bounds must be real, and 'lower' nowhere above 'upper'.")
        self.lower, self.upper = lower, upper

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        box = pyproximal.Box(in_precision_of(x, self.lower), in_precision_of(x, self.upper))
        return box.prox(x.reshape(self.shape), tau).reshape(x.shape)

    def _bounds(self) -> Bounds:
        return self.lower, self.upper


@register("prior", formula=r"\iota_{\geq 0}(#)")
class NonNegative(Box):
    """x ≥ 0, entry by entry."""

    def __init__(self, shape: int | Shape) -> None:
        super().__init__(shape, lower=0.0)


@register("prior", "linf_ball", formula=r"\iota_{\mathrm{max}}(#)")
class LinfBall(Indicator):
    """|x| ≤ radius, entry by entry. Each entry may have a radius of its own."""

    supports_complex = True

    def __init__(self, shape: int | Shape, *, radius: Weights) -> None:
        super().__init__(shape, radius=radius)
        check_weights(radius)
        self.radius = radius

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        entries, radius = x.reshape(self.shape), in_precision_of(x, self.radius)
        size = np.abs(entries)
        shrink = np.divide(radius, size, out=np.ones_like(size), where=size > radius)
        return (entries * shrink).reshape(x.shape)

    def _bounds(self) -> Bounds:
        return -self.radius, self.radius


@register("prior", "l1_ball", formula=r"\iota_{\mathrm{sum}}(#)")
class L1Ball(Indicator):
    """Σ |x| ≤ radius, over all entries together."""

    # pyproximal.L1Ball finds its threshold only to an absolute tolerance. Sorting finds it exactly.

    supports_complex, local = True, False

    def __init__(self, shape: int | Shape, *, radius: Weights) -> None:
        super().__init__(shape)
        self.radius = _one_radius(radius)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        """Soft thresholding, at the level that brings the sum down to the radius."""
        largest = np.sort(np.abs(x), axis=None)[::-1]
        excess = np.cumsum(largest, dtype=np.float64) - self.radius
        level = float(np.max(excess / np.arange(1, x.size + 1)))
        return pyproximal.L1().prox(x, level) if level > 0 else x.copy()


@register("prior", "l2_ball", formula=r"\iota_{\mathrm{ball}}(#)")
class L2Ball(Indicator):
    """‖x − center‖ ≤ radius, over all entries together."""

    supports_complex, local = True, False

    def __init__(self, shape: int | Shape, *, radius: Weights, center: Array | float = 0.0) -> None:
        super().__init__(shape, center=center)
        self.radius, self.center = _one_radius(radius), center

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        center = in_precision_of(x, self.center)
        away = x.reshape(self.shape) - center
        distance = float(np.linalg.norm(away))
        if distance <= self.radius:
            return x.copy()
        return (center + away * (self.radius / distance)).reshape(x.shape)


@register("prior", formula=r"\iota_{\mathrm{agree}}(#)")
class Agreement(Indicator):
    """x equals `to` wherever `where` is not zero, and is free elsewhere."""

    supports_complex = True

    def __init__(self, shape: int | Shape, *, to: Array, where: Array | float = 1.0) -> None:
        super().__init__(shape, to=to, where=where)
        self.to, self.where = to, np.not_equal(where, 0)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        agreed = np.where(self.where, in_precision_of(x, self.to), x.reshape(self.shape))
        return agreed.reshape(x.shape)

    def _bounds(self) -> Bounds:
        to = np.real(self.to)
        return np.where(self.where, to, -math.inf), np.where(self.where, to, math.inf)


def _one_radius(radius: np.ndarray | float) -> float:
    check_weights(radius)
    if np.size(radius) != 1:
        raise UsageError("'radius' must be one number.")
    return float(np.max(radius))

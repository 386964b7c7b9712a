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
    """lower ≤ x ≤ upper, entry by entry.

    Its prox is min(max(x, lower), upper).

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    lower, upper : float or array
        Real bounds that broadcast to `shape`. They may be infinite.

    Examples
    --------
    >>> Box(3, lower=-1.0, upper=1.0).prox(np.array([-2.0, 0.5, 3.0]), 1.0).tolist()
    [-1.0, 0.5, 1.0]
    """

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
    """x ≥ 0, entry by entry.

    Its prox is max(x, 0).

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.

    Examples
    --------
    >>> NonNegative(2).prox(np.array([-2.0, 0.5]), 1.0).tolist()
    [0.0, 0.5]
    """

    def __init__(self, shape: int | Shape) -> None:
        super().__init__(shape, lower=0.0)


@register("prior", "linf_ball", formula=r"\iota_{\mathrm{max}}(#)")
class LinfBall(Indicator):
    """|x| ≤ radius, entry by entry. Each entry may have a radius of its own.

    Its prox is x·min(radius/|x|, 1).

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    radius : float or array
        0 or more. It broadcasts to `shape`.

    Examples
    --------
    >>> LinfBall(2, radius=2.5).prox(np.array([3 + 4j, 1]), 1.0).tolist()
    [(1.5+2j), (1+0j)]
    """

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
    """Σ |x| ≤ radius, over all entries together.

    Its prox is the soft threshold at the level that brings the sum down to the radius.

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    radius : float
        0 or more.

    Examples
    --------
    >>> L1Ball(3, radius=3.0).prox(np.array([3.0, -2.0, 0.5]), 1.0).tolist()
    [2.0, -1.0, 0.0]
    """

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
    """‖x − center‖ ≤ radius, over all entries together.

    Its prox is center + (x − center)·min(radius/‖x − center‖, 1).

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    radius : float
        0 or more.
    center : float or array
        It broadcasts to `shape`.

    Examples
    --------
    >>> L2Ball(2, radius=2.5).prox(np.array([3.0, 4.0]), 1.0).tolist()
    [1.5, 2.0]
    """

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
    """x equals `to` wherever `where` is not zero, and is free elsewhere.

    Its prox puts `to` in those places.

    Parameters
    ----------
    shape : int or tuple
        Of the data, which the methods take flat.
    to, where : array
        The known values, and a mask of their places. Both broadcast to `shape`.

    Examples
    --------
    >>> first = Agreement(2, to=np.array([7.0, 8.0]), where=np.array([1, 0]))
    >>> first.prox(np.zeros(2), 1.0).tolist()
    [7.0, 0.0]
    """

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

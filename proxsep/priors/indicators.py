"""Priors that are 0 on a set and infinite outside it. Their prox is the projection."""

import math

import numpy as np
import pyproximal

from proxsep.arguments import Array, Weights, check_weights
from proxsep.errors import UsageError
from proxsep.operators.base import Shape, as_shape, check_fits, in_precision_of
from proxsep.priors.base import Prior
from proxsep.registry import register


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


@register("prior", "l2_ball", formula=r"\iota_{\mathrm{ball}}(#)")
class L2Ball(Indicator):
    """‖x − center‖ ≤ radius, over all entries together."""

    supports_complex, local = True, False

    def __init__(self, shape: int | Shape, *, radius: Weights, center: Array | float = 0.0) -> None:
        super().__init__(shape, center=center)
        check_weights(radius)
        if np.size(radius) != 1:
            raise UsageError("'radius' must be one number.")
        self.radius, self.center = float(np.max(radius)), center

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

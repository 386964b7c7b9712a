"""The convex conjugates of the priors, h*(y) = sup Re⟨y, x⟩ − h(x), which certificates need."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproximal

from proxsep.priors.coupling import SumTo
from proxsep.priors.entrywise import L1, HalfSquaredL2, Huber
from proxsep.priors.grouped import L21, SparseGroup
from proxsep.priors.indicators import Agreement, Box, L1Ball, L2Ball, LinfBall, NonNegative
from proxsep.priors.norms import L2, Nuclear

Map = Callable[[np.ndarray], np.ndarray]
Measure = Callable[[np.ndarray], float]

_NARROW = 0.1  # the share of a weighted norm's balls that count as narrow


@dataclass(frozen=True)
class Conjugate:
    """h* and its domain, the set on which it is finite. All arrays are flat."""

    value: Measure = lambda y: 0.0
    """h*(y), for y in the domain."""
    nearest: Map = lambda y: y
    """The projection onto the domain."""
    free: Map = lambda change: change
    """The projection onto the directions in which y can move and be scaled back into it."""
    gauge: Measure | None = None
    """A number that y can be divided by to lie in a bounded domain. For a norm, the dual norm."""
    spare: Map | None = None
    """As `free`, but damped where the domain is much narrower than elsewhere, if it is so."""


def conjugate_of(prior: pyproximal.ProxOperator) -> Conjugate | None:
    """By exact type, since a subclass may have changed the mathematics."""
    make = _KNOWN.get(type(prior))
    return make(prior) if make else None


def _balls(radius: Any, sizes: Map = np.abs, spread: Map = np.ravel, **more: Any) -> Conjugate:
    """For Σ w·‖group‖, each group must lie in the ball of radius w."""

    def nearest(y: np.ndarray) -> np.ndarray:
        size = sizes(y)
        return y * spread(np.divide(radius, size, out=np.ones_like(size), where=size > radius))

    def free(change: np.ndarray) -> np.ndarray:
        if np.all(radius):
            return change
        return change * spread(np.broadcast_to(radius, sizes(change).shape) > 0)

    def gauge(y: np.ndarray) -> float:
        return float(np.max(_over(sizes(y), radius)))

    @functools.cache
    def usual() -> float:
        return float(np.quantile(np.extract(radius, radius), _NARROW))

    def spare(change: np.ndarray) -> np.ndarray:
        damping = np.minimum(1, radius / usual()) ** 2
        return change * spread(np.broadcast_to(damping, sizes(change).shape))

    uneven = np.size(radius) > 1 and np.any(radius)
    return Conjugate(
        nearest=nearest, free=free, gauge=gauge, spare=spare if uneven else None, **more
    )


def _l1(prior: L1 | Huber, **more: Any) -> Conjugate:
    return _balls(prior.weights, lambda y: np.abs(y).reshape(prior.shape), **more)


def _huber(prior: Huber) -> Conjugate:
    return _l1(prior, value=lambda y: prior.alpha * _half_squares(y, prior.shape, prior.weights))


def _l21(prior: L21) -> Conjugate:
    return _balls(prior.weights, prior.norms, lambda each: prior.groups.spread(each).ravel())


def _euclidean(radius: float) -> Conjugate:
    return _balls(radius, lambda y: np.atleast_1d(np.linalg.norm(y)))


def _sparse_group(prior: SparseGroup) -> Conjugate | None:
    """The domain is the sum of the two parts' domains, so it holds each of them."""
    parts = [(_l1(prior.entries), prior.entries), (_l21(prior.groups), prior.groups)]
    gauges = [part.gauge for part, own in parts if part.gauge and own.weights.all()]
    if not gauges:
        return None
    return Conjugate(
        nearest=lambda y: y - prior.prox(y, 1.0),
        gauge=lambda y: 1 + min(gauge(prior.prox(y, 1.0)) for gauge in gauges),
    )


def _nuclear(prior: Nuclear) -> Conjugate:
    used, radius = np.broadcast_to(prior.weights[..., None] > 0, prior.shape), prior.weights[:, 0]

    def gauge(y: np.ndarray) -> float:
        return float(np.max(_over(np.linalg.svdvals(y.reshape(prior.shape))[:, 0], radius)))

    return Conjugate(
        nearest=lambda y: (y - prior.prox(y, 1.0)) * used.ravel(),
        free=lambda change: change * used.ravel(),
        gauge=gauge,
    )


def _quadratic(shape: Any, weights: Any, centre: Any = 0.0) -> Conjugate:
    def free(y: np.ndarray) -> np.ndarray:
        return y if np.all(weights) else (y.reshape(shape) * (weights > 0)).ravel()

    return Conjugate(lambda y: _half_squares(y, shape, weights) + _inner(y, centre), free, free)


def _box(shape: Any, lower: Any, upper: Any) -> Conjugate:
    """The value of a set's conjugate is its support function. y cannot point to an open side."""
    low, high = (np.where(np.isfinite(bound), bound, 0.0) for bound in (lower, upper))
    least = np.where(np.isfinite(lower), -np.inf, 0)
    most = np.where(np.isfinite(upper), np.inf, 0)
    return Conjugate(
        lambda y: float(np.maximum(y.reshape(shape) * low, y.reshape(shape) * high).sum()),
        nearest=lambda y: np.clip(y.reshape(shape), least, most).ravel(),
        free=lambda change: (change.reshape(shape) * ((least < 0) & (most > 0))).ravel(),
    )


def _agreement(prior: Agreement) -> Conjugate:
    def free(y: np.ndarray) -> np.ndarray:
        return (y.reshape(prior.shape) * prior.where).ravel()

    return Conjugate(lambda y: _inner(y.reshape(prior.shape), prior.to), free, free)


def _sum_to(prior: SumTo) -> Conjugate:
    """y must be the same for every variable."""

    def free(y: np.ndarray) -> np.ndarray:
        parts = y.reshape(-1, prior.total.size)
        return np.tile(parts.mean(axis=0), len(parts))

    return Conjugate(lambda y: _inner(y[: prior.total.size], prior.total), free, free)


def _their_l1(prior: pyproximal.L1) -> Conjugate | None:
    if callable(prior.sigma):
        return None
    return _balls(prior.sigma, value=lambda y: _inner(y, 0.0 if prior.g is None else prior.g))


def _their_l2(prior: pyproximal.L2) -> Conjugate | None:
    if prior.q is not None or (prior.Op is not None and prior.b is not None):
        return None
    return _quadratic(-1, prior.sigma, 0.0 if prior.b is None else prior.b)


_KNOWN: dict[type, Callable[[Any], Conjugate | None]] = {
    L1: _l1,
    Huber: _huber,
    L21: _l21,
    SparseGroup: _sparse_group,
    L2: lambda prior: _euclidean(1.0),
    Nuclear: _nuclear,
    HalfSquaredL2: lambda prior: _quadratic(prior.shape, prior.weights),
    Box: lambda prior: _box(prior.shape, prior.lower, prior.upper),
    NonNegative: lambda prior: _box(-1, 0.0, np.inf),
    Agreement: _agreement,
    SumTo: _sum_to,
    L1Ball: lambda prior: Conjugate(lambda y: prior.radius * float(np.abs(y).max())),
    LinfBall: lambda prior: Conjugate(lambda y: _inner(abs(y).reshape(prior.shape), prior.radius)),
    L2Ball: lambda prior: Conjugate(
        lambda y: (
            prior.radius * float(np.linalg.norm(y)) + _inner(y.reshape(prior.shape), prior.center)
        )
    ),
    pyproximal.L1: _their_l1,
    pyproximal.L2: _their_l2,
    pyproximal.Euclidean: lambda prior: _euclidean(prior.sigma),
    pyproximal.Box: lambda prior: _box(-1, prior.lower, prior.upper),
}


def _half_squares(y: np.ndarray, shape: Any, weights: Any) -> float:
    return 0.5 * float(np.sum(_over(np.abs(y).reshape(shape) ** 2, weights)))


def _over(sizes: np.ndarray, weights: Any) -> np.ndarray:
    """Where a weight is zero, y is too."""
    return np.divide(sizes, weights, out=np.zeros_like(sizes), where=np.greater(weights, 0))


def _inner(y: np.ndarray, x: Any) -> float:
    return float(np.sum((y.conj() * x).real))

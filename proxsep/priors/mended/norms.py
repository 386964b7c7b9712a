"""pyproximal's costs of norms, of singular values and of the number of entries."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pyproximal
import scipy.optimize

from proxsep.priors.conjugates import Conjugate, of_euclidean
from proxsep.priors.mended.base import Mended
from proxsep.priors.mended.rules import WEIGHT, WEIGHTS, Numbers, matrix, rows, rules

_RANK = Numbers(least=1, whole=True)


def shrunk(x: np.ndarray, by: float) -> np.ndarray:
    """Each column, shorter by so much. The library's divide 0 by 0 where `by` is 0."""
    return x * (1 - by / np.maximum(np.linalg.norm(x, axis=0), by)) if by else x


def largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """A mask of that many of them."""
    kept = np.zeros(sizes.size, bool)
    kept[np.argsort(-sizes, kind="stable")[:count]] = True
    return kept


def by_singular_values(prox: Any, x: np.ndarray, shape: tuple[int, ...], tau: float) -> np.ndarray:
    left, values, right = np.linalg.svd(x.reshape(shape), full_matrices=False)
    return (left * prox(values, tau)) @ right


class Euclidean(Mended, pyproximal.Euclidean):
    convex = supports_complex = True
    takes = rules(sigma=WEIGHT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return shrunk(x, tau * self.sigma)

    def _conjugate(self) -> Conjugate:
        return of_euclidean(self.sigma)


class HuberCircular(Mended, pyproximal.HuberCircular):
    """Their `grad` is that of its envelope."""

    convex = supports_complex = True
    takes = rules(alpha=Numbers(above=0))

    def _derive(self) -> None:
        self.lipschitz = 1 / self.alpha

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return x / max(np.linalg.norm(x), self.alpha)


class L21(Mended, pyproximal.L21):
    convex = of_moduli = True
    takes = rules(ndim=rows, sigma=WEIGHT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return shrunk(x.reshape(self.ndim, -1), tau * self.sigma)


class L21_plus_L1(Mended, pyproximal.L21_plus_L1):
    convex = of_moduli = True
    takes = rules(sigma=WEIGHT, rho=Numbers(least=0, most=1))

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        by = tau * self.sigma
        return shrunk(np.maximum(x - by * self.rho, 0), by * (1 - self.rho))


class Nuclear(Mended, pyproximal.Nuclear):
    """Their value forms a matrix of columns × columns, too large for a signal. With a weight for
    each singular value, their prox may change the order of those, on which the weights depend.
    """

    takes = rules(dim=matrix)

    def _derive(self) -> None:
        count = min(self.dim)  # their value wants a weight for each column, of any matrix
        given = np.ravel(self.sigma)[:count] if np.size(self.sigma) == self.dim[1] else self.sigma
        self.sigma = WEIGHTS("sigma", given, count)

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        return bool(np.all(np.diff(np.ravel(self.sigma)) <= 0))

    def _value(self, x: np.ndarray) -> float:
        return float(np.sum(self.sigma * np.linalg.svdvals(x.reshape(self.dim))))

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        def in_order(values: np.ndarray, tau: float) -> np.ndarray:
            falling = scipy.optimize.isotonic_regression(
                values - tau * self.sigma, increasing=False
            )
            return np.maximum(falling.x, 0)

        return by_singular_values(in_order, x, self.dim, tau)


class QuadraticEnvelopeCardIndicator(Mended, pyproximal.QuadraticEnvelopeCardIndicator):
    """½ Σ x²·(1/θ − 1) for the best θ in [0, 1] with Σ θ = r0, which is 0 for r0 entries or fewer.

    Their value is not that, and from τ = 1 on their prox thresholds at τ, whatever r0 is.
    """

    of_moduli, takes = True, rules(r0=_RANK)

    def _shares(self, x: np.ndarray, tau: float) -> np.ndarray:
        """The best θ, for the prox with a step below 1. With 0, for the value."""
        if np.count_nonzero(x) <= self.r0:
            return np.ones_like(x)

        def shares(log_scale: float) -> np.ndarray:
            with np.errstate(divide="ignore", over="ignore"):
                return np.clip((np.exp(log_scale + np.log(x)) - tau) / (1 - tau), 0, 1)

        low = math.log((1 - tau) / 2) - math.log(x.sum())
        high = 1 - math.log(np.partition(x, -self.r0 - 1)[-self.r0 - 1])
        root = scipy.optimize.bisect(lambda s: shares(s).sum() - self.r0, low, high, xtol=1e-15)
        return shares(root)

    def _value(self, x: np.ndarray) -> float:
        shares = self._shares(x, 0.0)
        return float(np.sum(x**2 * (1 - shares) / np.where(shares > 0, shares, 1))) / 2

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        if tau >= 1 - 1e-9:
            return x * largest(x, self.r0)
        shares = self._shares(x, tau)
        return x * shares / (tau + (1 - tau) * shares)


class QuadraticEnvelopeRankL2(Mended, pyproximal.QuadraticEnvelopeRankL2):
    """Their value does not square ‖X − M‖, and their prox searches past the end of an array."""

    convex, takes = True, rules(dim=matrix, r0=_RANK, M=Numbers(each=True))

    def _derive(self) -> None:
        self.penalty = QuadraticEnvelopeCardIndicator.holding({"r0": self.r0})
        self.penalty.prepare(min(self.dim))

    def _value(self, x: np.ndarray) -> float:
        return self.penalty(np.linalg.svdvals(x.reshape(self.dim))) + np.sum((x - self.M) ** 2) / 2

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        between = (x + tau * self.M) / (1 + tau)
        return by_singular_values(self.penalty.prox, between, self.dim, tau / (1 + tau))

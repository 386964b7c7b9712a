"""pyproximal's sums of a cost of each entry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyproximal
import scipy.special

from proxsep.priors.conjugates import Conjugate, of_norms, real_inner
from proxsep.priors.mended.base import Mended
from proxsep.priors.mended.rules import POINT, WEIGHTS, WIDTHS, Numbers, rules


class L1(Mended, pyproximal.L1):
    convex = local = supports_complex = True
    takes, optional = rules(sigma=WEIGHTS, g=POINT), ("g",)

    def _conjugate(self) -> Conjugate:
        centre = 0.0 if self.g is None else self.g
        return of_norms(self.sigma, value=lambda y: real_inner(y, centre))


class Penalty(Mended):
    """The prox is the best of 0 and the `_candidates`, among which is each local minimum.

    Unlike the library's, these take an array for any argument.
    """

    of_moduli = local = True

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return self.theirs.elementwise(self, x)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        """For moduli. NaN stands for an entry that has no such candidate."""
        raise NotImplementedError

    def _value(self, x: np.ndarray) -> float:
        return float(np.sum(self.elementwise(x)))

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        best = np.zeros_like(x)
        least = tau * self.elementwise(best) + x**2 / 2
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            for candidate in self._candidates(x, tau):
                u = np.clip(candidate, 0, x)
                cost = tau * self.elementwise(u) + (u - x) ** 2 / 2
                best, least = np.where(cost < least, u, best), np.fmin(cost, least)
        return best


class L0(Penalty, pyproximal.L0):
    """Theirs thresholds at τσ and not at √(2τσ), and its value leaves σ out."""

    takes = rules(sigma=WEIGHTS)

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return self.sigma * (x != 0)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        yield x


class Huber(Penalty, pyproximal.Huber):
    """Their prox switches branch at α and not at α + τ, and their `grad` is of its envelope."""

    convex, takes = True, rules(alpha=WIDTHS)

    def _derive(self) -> None:
        self.lipschitz = 1 / float(np.min(self.alpha))

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return scipy.special.huber(self.alpha, x) / self.alpha

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return np.maximum(x - tau, x * self.alpha / (self.alpha + tau))

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return x / np.maximum(np.abs(x), self.alpha)


class Geman(Penalty, pyproximal.Geman):
    """Their root of the cubic is lost to rounding where |x| is far above γ."""

    takes = rules(sigma=WEIGHTS, gamma=WIDTHS)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        # The least d with d·(s − d)² = τσγ, by the identity for the sine of a triple angle.
        s = x + self.gamma
        angle = np.arcsin(np.sqrt(6.75 * tau * self.sigma * self.gamma / s**3))
        yield x - 4 / 3 * s * np.sin(angle / 3) ** 2


class ETP(Penalty, pyproximal.ETP):
    """Their 1 − exp(−γ) is lost to rounding for a small γ."""

    takes = rules(sigma=WEIGHTS, gamma=WIDTHS)

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return self.sigma * np.expm1(-self.gamma * np.abs(x)) / np.expm1(-self.gamma)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        z = tau * self.sigma * self.gamma**2 / np.expm1(-self.gamma) * np.exp(-self.gamma * x)
        yield x + scipy.special.lambertw(z, tol=1e-14).real / self.gamma


def _below_a_logarithm(x: np.ndarray, factor: Any, offset: Any) -> np.ndarray:
    """The local minimum of factor·log(u + offset) + ½(u − x)², in a form that does not cancel."""
    return x - 2 * factor / (x + offset + np.sqrt((x + offset) ** 2 - 4 * factor))


class Log(Penalty, pyproximal.Log):
    """Their root of the quadratic is lost to rounding for a small γ, and γ = 0 gives NaN."""

    takes = rules(sigma=WEIGHTS, gamma=WIDTHS)

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return self.sigma * np.log1p(self.gamma * np.abs(x)) / np.log1p(self.gamma)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        yield _below_a_logarithm(x, tau * self.sigma / np.log1p(self.gamma), 1 / self.gamma)


class Log1(Penalty, pyproximal.Log1):
    """Their value leaves σ out. Their prox is for half of it, and takes any local minimum."""

    non_negative, takes = False, rules(sigma=WEIGHTS, delta=WIDTHS)

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return self.sigma * np.log(np.abs(x) + self.delta)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        yield _below_a_logarithm(x, tau * self.sigma, self.delta)


class SCAD(Penalty, pyproximal.SCAD):
    """Their prox holds only while τ is below a − 1."""

    takes = rules(sigma=WEIGHTS, a=Numbers(above=2, each=True))

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        size = np.minimum(np.abs(x), self.a * self.sigma)
        return self.sigma * size - np.maximum(size - self.sigma, 0) ** 2 / (2 * (self.a - 1))

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        yield x - tau * self.sigma
        yield ((self.a - 1) * x - self.a * self.sigma * tau) / (self.a - 1 - tau)
        yield x


class QuadraticEnvelopeCard(Penalty, pyproximal.QuadraticEnvelopeCard):
    """Above τ = 1, theirs thresholds at √(2μ) and not at √(2τμ)."""

    takes = rules(mu=WEIGHTS)

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        size = np.minimum(np.abs(x), np.sqrt(2 * self.mu))
        return size * (np.sqrt(2 * self.mu) - size / 2)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        yield (x - tau * np.sqrt(2 * self.mu)) / (1 - tau)
        yield x


class RelaxedMumfordShah(Penalty, pyproximal.RelaxedMumfordShah):
    """Their prox is that of Σ min(σ|x|², κ), but their value caps the whole sum at κ."""

    takes = rules(sigma=WEIGHTS, kappa=WEIGHTS)

    def elementwise(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(self.sigma * x**2, self.kappa)

    def _candidates(self, x: np.ndarray, tau: float) -> Iterator[np.ndarray]:
        yield x / (1 + 2 * tau * self.sigma)
        yield x

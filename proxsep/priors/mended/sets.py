"""pyproximal's sets."""

import itertools

import numpy as np
import pyproximal
from pyproximal.projection import BoxProj, HankelProj
from pyproximal.proximal.Simplex import _Simplex

from proxsep.errors import SolveError, UsageError
from proxsep.priors import indicators
from proxsep.priors.conjugates import Conjugate, of_box
from proxsep.priors.mended.base import Set
from proxsep.priors.mended.norms import by_singular_values, largest, shrunk
from proxsep.priors.mended.quadratics import solved
from proxsep.priors.mended.rules import POINT, WEIGHT, Numbers, matrix, operator, rows, rules

_BOUND, _COUNT = Numbers(each=True, infinite=True), Numbers(least=0, whole=True)
_MOST_SWEEPS = 20_000


class Box(Set, pyproximal.Box):
    local, takes = True, rules(lower=_BOUND, upper=_BOUND)

    def _derive(self) -> None:
        if np.any((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)):
            raise UsageError("no number lies between 'lower' and 'upper'.")
        self.box = BoxProj(self.lower, self.upper)

    def _conjugate(self) -> Conjugate:
        return of_box(-1, self.lower, self.upper)


class HalfSpace(Set, pyproximal.HalfSpace):
    """Theirs takes `w` to be an array."""

    takes = rules(w=Numbers(each=True), b=Numbers())

    def _derive(self) -> None:
        if not np.any(self.w):
            raise UsageError("'w' must not be 0 everywhere.")
        self.w = np.broadcast_to(self.w, self.size)
        self.half_space = pyproximal.projection.HalfSpaceProj(self.w, self.b)


class EuclideanBall(Set, pyproximal.EuclideanBall):
    """Theirs divides 0 by 0 for a radius of 0."""

    supports_complex, takes = True, rules(center=POINT, radius=WEIGHT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x - shrunk(x - self.center, self.radius)


class L1Ball(Set, pyproximal.L1Ball):
    """Theirs, like their NuclearBall and Simplex, finds its threshold only to a fixed tolerance."""

    of_moduli, takes = True, rules(radius=WEIGHT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return indicators.L1Ball(x.size, radius=self.radius).prox(x, tau)


class NuclearBall(Set, pyproximal.NuclearBall):
    takes = rules(dims=matrix, radius=WEIGHT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        ball = indicators.L1Ball(min(self.dims), radius=self.radius)
        return by_singular_values(ball.prox, x, self.dims, tau)


class Simplex(Set, _Simplex):
    takes = rules(radius=WEIGHT, dims=matrix, axis=Numbers(least=-2, most=1, whole=True))
    optional = ("dims",)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        lines = x[None] if self.dims is None else np.moveaxis(x.reshape(self.dims), self.axis, 1)
        lines = lines - lines.max(axis=1, keepdims=True)
        excess = np.cumsum(np.sort(lines)[:, ::-1], axis=1) - self.radius
        level = np.max(excess / np.arange(1, lines.shape[1] + 1), axis=1, keepdims=True)
        found = np.maximum(lines - level, 0)
        return found if self.dims is None else np.moveaxis(found, 1, self.axis)


class L0Ball(Set, pyproximal.L0Ball):
    """With a radius of 0, theirs keeps every entry."""

    convex, of_moduli, takes = False, True, rules(radius=_COUNT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x * largest(x, self.radius)


class L10Ball(Set, pyproximal.L10Ball):
    """Theirs keeps the columns of the largest ℓ1 norm, and the nearest point has those of ℓ2."""

    convex, of_moduli, takes = False, True, rules(ndim=rows, radius=_COUNT)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        columns = x.reshape(self.ndim, -1)
        return columns * largest(np.linalg.norm(columns, axis=0), self.radius)


class Hankel(Set, pyproximal.Hankel):
    takes, hankel_proj = rules(dim=matrix), HankelProj()


class AffineSet(Set, pyproximal.AffineSet):
    """Their projection stops after `niter` steps."""

    takes = rules(Op=operator)

    def _derive(self) -> None:
        self.b = POINT("b", self.b, self.Op.shape[0])

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        image = self.Op.matvec(x)
        if np.linalg.norm(image - self.b) <= 1e-12 * np.linalg.norm(image):
            return x
        y = solved("AffineSet", lambda y: self.Op.matvec(self.Op.rmatvec(y).real), image - self.b)
        return x - self.Op.rmatvec(y)


class Intersection(Set, pyproximal.Intersection):
    """Two rows differ by σ at most. Their projection changes its input, and stops too early."""

    takes = rules(k=rows)

    def _derive(self) -> None:
        limits = Numbers(least=0, each=True)("sigma", self.sigma, self.k**2)
        if np.ndim(limits):  # only those above the diagonal count
            limits = limits.reshape(self.k, self.k)
            used = np.unique(limits[np.triu_indices(self.k, 1)])
            limits = used.item() if used.size == 1 else limits
        self.sigma = limits

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        x = x.reshape(self.k, -1)
        return self._pair_by_pair(x) if np.ndim(self.sigma) else self._within_one_range(x)

    def _within_one_range(self, x: np.ndarray) -> np.ndarray:
        """Each column is clipped to the range of that width which keeps its sum."""
        low, high = x.min(axis=0) - self.sigma, x.max(axis=0)
        for _ in range(64):
            middle = (low + high) / 2
            is_low = np.sum(np.clip(x, middle, middle + self.sigma) - x, axis=0) < 0
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.clip(x, high, high + self.sigma)

    def _pair_by_pair(self, x: np.ndarray) -> np.ndarray:
        """Dykstra's method, until its corrections settle. x may stand still long before."""
        pairs = list(itertools.combinations(range(self.k), 2))
        moved, rounding = np.zeros((len(pairs), x.shape[1])), 1e-14 * np.abs(x).max()
        for _ in range(_MOST_SWEEPS):
            before = moved.copy()
            for n, (i, j) in enumerate(pairs):
                apart = x[j] - x[i] + moved[n]
                moved[n] = apart - np.clip(apart, -self.sigma[i, j], self.sigma[i, j])
                x[i] += (moved[n] - before[n]) / 2
                x[j] -= (moved[n] - before[n]) / 2
            if np.abs(moved - before).max() <= rounding:
                return x
        raise SolveError(
            "the projection of Intersection does not settle, as the entries of 'sigma' are far "
            "smaller than the data. Give 'sigma' one number, or each pair its own constraint."
        )

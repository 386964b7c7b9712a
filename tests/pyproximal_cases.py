"""pyproximal's classes by their documented formulas, with minimisers that owe nothing to a prox.

A case draws arguments for data of `SHAPE` and of a given scale.
"""

import itertools
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

SHAPE, N = (3, 4), 12


class Separable(NamedTuple):
    """Σ cost(|x|)."""

    arguments: dict[str, Any]
    cost: Any

    def value(self, x):
        return self.cost(np.abs(x)).sum()

    def minimiser(self, x, tau):
        """A grid on [0, |x|] that closes in on its best point, with 0 as a rival."""
        size = np.abs(x)

        def best_of(grid):
            costs = tau * self.cost(grid) + (grid - size) ** 2 / 2
            return np.take_along_axis(grid, costs.argmin(axis=0)[None], 0)[0]

        best, width = size / 2, size / 2
        for _ in range(4):
            grid = best + width * np.linspace(-1, 1, 401)[:, None]
            best, width = best_of(np.clip(grid, 1e-300, size + 1e-300)), width / 100
        return best_of(np.stack([0 * size, best])) * x / np.maximum(size, 1e-300)


class Convex(NamedTuple):
    """`stated(u)` is a cost for CVXPY, or a list of constraints."""

    arguments: dict[str, Any]
    stated: Any

    def value(self, x):
        found = self.stated(cp.Constant(x))
        if not isinstance(found, list):
            return float(np.real(found.value))
        off = max(np.max(each.violation()) for each in found)
        return 0.0 if off <= 1e-5 * np.abs(x).max() else np.inf

    def minimiser(self, x, tau):
        scale = np.abs(x).max()
        v = cp.Variable(x.size, complex=np.iscomplexobj(x))
        found, near = self.stated(scale * v), cp.sum_squares(v - x / scale) / 2
        cost, holds = (
            (near, found) if isinstance(found, list) else (near + tau / scale**2 * found, [])
        )
        tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-11)
        cp.Problem(cp.Minimize(cost), holds).solve("CLARABEL", **tight)
        return scale * v.value


class Sparse(NamedTuple):
    """At most `count` columns of a matrix with so many `rows` are not zero."""

    arguments: dict[str, Any]
    rows: int
    count: int

    def value(self, x):
        return 0.0 if x.reshape(self.rows, -1).any(axis=0).sum() <= self.count else np.inf

    def minimiser(self, x, tau):
        columns = range(N // self.rows)
        masks = (np.isin(columns, kept) for kept in itertools.combinations(columns, self.count))
        return max(
            ((x.reshape(self.rows, -1) * mask).ravel() for mask in masks), key=np.linalg.norm
        )


def support_norm(u, count):
    """The squared k-support norm, by its closed form (Argyriou, Foygel and Srebro, 2012)."""
    sizes = np.concatenate([[np.inf], np.sort(np.abs(u))[::-1]])
    for head in range(min(count, len(u)) - 1, -1, -1):
        mean = sizes[head + 1 :].sum() / (min(count, len(u)) - head)
        if sizes[head] > mean:
            return np.sum(sizes[1 : head + 1] ** 2) + mean * sizes[head + 1 :].sum()


class Envelope(NamedTuple):
    """Half the squared k-support norm, less half the squared norm."""

    arguments: dict[str, Any]

    def value(self, x):
        return (support_norm(x, self.arguments["r0"]) - np.sum(np.abs(x) ** 2)) / 2

    def minimiser(self, x, tau):
        count, scale = self.arguments["r0"], np.abs(x).max()
        if tau >= 1:  # at the best point, the envelope is the indicator that it envelops
            return Sparse({}, 1, count).minimiser(x, tau)
        u, shares = cp.Variable(x.size), cp.Variable(x.size)
        norm = sum(cp.quad_over_lin(u[i], shares[i]) for i in range(x.size))
        cost = tau * norm / 2 + (1 - tau) * cp.sum_squares(u) / 2 - u @ np.abs(x / scale)
        cp.Problem(cp.Minimize(cost), [shares <= 1, cp.sum(shares) <= count]).solve("CLARABEL")
        return scale * u.value * x / np.maximum(np.abs(x), 1e-300)


class RankEnvelope(NamedTuple):
    arguments: dict[str, Any]

    def value(self, x):
        envelope = Envelope(self.arguments).value(np.linalg.svdvals(x.reshape(SHAPE)))
        return envelope + np.sum((x.reshape(SHAPE) - self.arguments["M"]) ** 2) / 2

    def minimiser(self, x, tau):
        """The squared norm is the least tr(X·W⁻¹·Xᵀ) over 0 ⪯ W ⪯ I with tr W ≤ r0."""
        scale, (rows, columns) = np.abs(x).max(), SHAPE
        block = cp.Variable((rows + columns, rows + columns), PSD=True)
        X, W = block[:rows, rows:], block[rows:, rows:]
        linear = cp.sum(cp.multiply(X, self.arguments["M"] / scale))
        cost = tau * (cp.trace(block[:rows, :rows]) / 2 - linear)
        cost += cp.sum_squares(X - x.reshape(SHAPE) / scale) / 2
        holds = [np.eye(columns) - W >> 0, cp.trace(W) <= self.arguments["r0"]]
        cp.Problem(cp.Minimize(cost), holds).solve("CLARABEL")
        return scale * X.value.ravel()


class Draw:
    """Numbers over four decades, or arrays of them that broadcast to `SHAPE`."""

    def __init__(self, rng, scale, arrays):
        self.rng, self.scale, self.arrays = rng, scale, arrays

    def one(self, power=0, decades=2):
        return self.scale**power * 10 ** self.rng.uniform(-decades, decades)

    def each(self, power=0, decades=2):
        size = self.one(power, decades)
        return size * self.rng.uniform(0.5, 2, SHAPE[1]) if self.arrays else size

    def point(self):
        return self.scale * (self.rng.normal(size=SHAPE) if self.arrays else self.rng.normal())

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]


def flat(given):
    return np.broadcast_to(given, SHAPE).ravel()


def grid(u, shape=SHAPE):
    return cp.reshape(u, shape, order="C")


def separable(cost, **arguments):
    return Separable(arguments, lambda t: cost(t, *map(flat, arguments.values())))


def convex(stated, **arguments):
    return Convex(arguments, lambda u: stated(u, *arguments.values()))


def scad(t, sigma, a):
    middle = (2 * a * sigma * t - t**2 - sigma**2) / (2 * (a - 1))
    return np.select([t <= sigma, t <= a * sigma], [sigma * t, middle], (a + 1) * sigma**2 / 2)


def l2(u, sigma, b, q, alpha):
    squares = cp.sum_squares(cp.multiply(np.sqrt(flat(sigma)), u - flat(b)))
    linear = alpha * flat(q) @ u
    return squares / 2 + (cp.real(linear) if linear.is_complex() else linear)


def l2_convolve(u, h, b, sigma, nfft):
    length = nfft or SHAPE[1] + len(h) - 1
    matrix = scipy.linalg.circulant(np.pad(h, (0, length - len(h))))[:, : SHAPE[1]]
    wanted = np.pad(np.broadcast_to(b, SHAPE), [(0, 0), (0, length - SHAPE[1])])
    return sigma / 2 * cp.sum_squares(grid(u) @ matrix.T - wanted)


def total_variation(u, dims, sigma):
    def along(axis):
        index = np.arange(N).reshape(dims)
        following = np.take(index, np.minimum(np.arange(dims[axis]) + 1, dims[axis] - 1), axis)
        return u[following.ravel()] - u

    return sigma * cp.sum(cp.norm(cp.vstack([along(axis) for axis in range(len(dims))]), axis=0))


def ky_fan(u, sigma):
    """Falling weights, as a sum of the sums of the largest singular values."""
    X, steps = grid(u), -np.diff(np.broadcast_to(sigma, 3), append=0)
    both = cp.bmat([[np.zeros((3, 3)), X], [X.T, np.zeros((4, 4))]])
    return sum(step * cp.lambda_sum_largest(both, k) for k, step in enumerate(steps, 1) if step)


def simplex(u, radius, dims, axis):
    return [u >= 0, (cp.sum(grid(u, dims), axis=axis) if dims else cp.sum(u)) == radius]


def intersection(u, k, sigma):
    limits, rows = np.broadcast_to(sigma, (k, k)), grid(u, (k, N // k))
    return [
        cp.abs(rows[i] - rows[j]) <= limits[i, j] for i, j in itertools.combinations(range(k), 2)
    ]


def box(d):
    lower = d.point()
    return convex(
        lambda u, low, high: [u >= flat(low), u <= flat(high)],
        lower=lower,
        upper=lower + d.each(1, 1),
    )


def sparse(d, rows=None):
    count = d.pick(0, 1, 2, 3)
    return Sparse({"radius": count} | ({"ndim": rows} if rows else {}), rows or 1, count)


CASES = {
    "L0": lambda d: separable(lambda t, s: s * (t > 0), sigma=d.each(2)),
    "Huber": lambda d: separable(
        lambda t, a: np.where(t <= a, t**2 / (2 * a), t - a / 2), alpha=d.each(1)
    ),
    "SCAD": lambda d: separable(scad, sigma=d.each(1, 1), a=2 + d.each(0, 1)),
    "Log": lambda d: separable(
        lambda t, s, g: s * np.log1p(g * t) / np.log1p(g), sigma=d.each(1), gamma=d.each(-1, 4)
    ),
    "Log1": lambda d: separable(
        lambda t, s, delta: s * np.log(t + delta), sigma=d.each(2), delta=d.each(1, 4)
    ),
    "ETP": lambda d: separable(
        lambda t, s, g: s * np.expm1(-g * t) / np.expm1(-g), sigma=d.each(1), gamma=d.each(-1, 4)
    ),
    "Geman": lambda d: separable(
        lambda t, s, g: s * t / (t + g), sigma=d.each(2), gamma=d.each(1, 4)
    ),
    "QuadraticEnvelopeCard": lambda d: separable(
        lambda t, mu: mu - np.maximum(0, np.sqrt(2 * mu) - t) ** 2 / 2, mu=d.each(2)
    ),
    "RelaxedMumfordShah": lambda d: separable(
        lambda t, s, k: np.minimum(s * t**2, k), sigma=d.each(), kappa=d.each(2)
    ),
    "L1": lambda d: convex(
        lambda u, s, g: flat(s) @ cp.abs(u - flat(g)), sigma=d.each(1, 1), g=d.point()
    ),
    "L2": lambda d: convex(l2, sigma=d.each(0, 1), b=d.point(), q=d.point(), alpha=d.one(0, 1)),
    "Quadratic": lambda d: convex(lambda u, b, c: flat(b) @ u + c, b=d.point(), c=d.one(2)),
    "L2Convolve": lambda d: convex(
        l2_convolve,
        h=d.rng.normal(size=d.pick(1, 2, 3)),
        b=d.point(),
        sigma=d.one(0, 1),
        nfft=d.pick(None, 4, 5, 16),
    ),
    "Euclidean": lambda d: convex(lambda u, s: s * cp.norm(u), sigma=d.one(1, 1)),
    "HuberCircular": lambda d: convex(
        lambda u, a: a / 2 * cp.huber(cp.norm(u) / a), alpha=d.one(1, 1)
    ),
    "L21": lambda d: convex(
        lambda u, rows, s: s * cp.sum(cp.norm(grid(u, (rows, N // rows)), axis=0)),
        ndim=d.pick(2, 3, 6),
        sigma=d.one(1, 1),
    ),
    "L21_plus_L1": lambda d: convex(
        lambda u, s, rho: s * (rho * cp.norm1(u) + (1 - rho) * cp.norm(u)),
        sigma=d.one(1, 1),
        rho=d.pick(0.0, 0.3, 0.8, 1.0),
    ),
    "TV": lambda d: convex(
        total_variation, dims=d.pick(SHAPE, (2, 2, 3)) if d.arrays else (N,), sigma=d.one(1, 1)
    ),
    "Nuclear": lambda d: convex(
        ky_fan, sigma=d.one(1, 1) * (np.array([2, 0.3, 0.1]) if d.arrays else 1)
    ),
    "QuadraticEnvelopeCardIndicator": lambda d: Envelope({"r0": d.pick(1, 2, 3, 11)}),
    "QuadraticEnvelopeRankL2": lambda d: RankEnvelope({"r0": d.pick(1, 2, 3), "M": d.point()}),
    "Box": box,
    "HalfSpace": lambda d: convex(
        lambda u, w, b: [flat(w) @ u <= b], w=d.point() / d.scale, b=-d.one(1, 1)
    ),
    "EuclideanBall": lambda d: convex(
        lambda u, c, r: [cp.norm(u - flat(c)) <= r], center=d.point(), radius=d.one(1, 1)
    ),
    "L1Ball": lambda d: convex(lambda u, r: [cp.norm1(u) <= r], radius=d.one(1, 1)),
    "NuclearBall": lambda d: convex(lambda u, r: [cp.normNuc(grid(u)) <= r], radius=d.one(1, 1)),
    "Simplex": lambda d: convex(
        simplex, radius=d.one(1, 1), dims=SHAPE if d.arrays else None, axis=d.pick(0, 1)
    ),
    "Hankel": lambda d: convex(lambda u: [grid(u)[1:, :-1] == grid(u)[:-1, 1:]]),
    "Intersection": lambda d: convex(
        intersection, k=4, sigma=d.one(1, 1) * (d.rng.uniform(0.2, 1, (4, 4)) if d.arrays else 1)
    ),
    "L0Ball": sparse,
    "L10Ball": lambda d: sparse(d, 2),
    "L01Ball": lambda d: sparse(d, 3),
}

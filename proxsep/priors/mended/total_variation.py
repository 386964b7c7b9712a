"""pyproximal's total variation."""

import math
from collections import deque

import numpy as np
import pyproximal

from proxsep.priors.mended.base import Mended
from proxsep.priors.mended.rules import WEIGHT, rules, sizes

_LEAST_STEPS, _MOST_STEPS, _MOST_WORK = 10, 20_000, 2_000_000  # the last in entries × steps


class TV(Mended, pyproximal.TV):
    """Their prox starts from zero and stops after ten steps, so a solver settles on a wrong point.

    Ours is exact along one axis. Along several it goes on from the dual of the last call, so
    that a solver can settle only where the prox is exact.
    """

    convex, takes = True, rules(sigma=WEIGHT)

    def _derive(self) -> None:
        dims = sizes("dims", self.size if np.array_equal(self.dims, (0,)) else self.dims, self.size)
        self.axes = tuple(n for n in dims if n > 1) or (1,)
        self.dual = np.zeros((len(self.axes), *self.axes))
        asked = self.niter if isinstance(self.niter, int) else 0
        self.steps = max(asked, _LEAST_STEPS, min(_MOST_WORK // self.size, _MOST_STEPS))

    def _value(self, x: np.ndarray) -> float:
        return self.sigma * np.linalg.norm(_differences(x.reshape(self.axes)), axis=0).sum()

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        if not (weight := tau * self.sigma):
            return x
        if len(self.axes) == 1:
            return _along_one_axis(x, weight)
        found, self.dual = _by_the_dual(x.reshape(self.axes), weight, self.dual, self.steps)
        return found


def _along_one_axis(x: np.ndarray, weight: float) -> np.ndarray:
    """By dynamic programming, in linear time.

    The least cost of the entries so far, as a function of the last, has a derivative a·u + b
    between two knots. A jump to the next entry clips that to ±weight, at `lows` and `highs`.
    """
    if weight >= np.abs(np.cumsum(x - x.mean())).max():
        return np.full_like(x, x.mean())
    knots: deque[tuple[float, float, float]] = deque()  # where, and the changes of a and b
    lows, highs, edge = [], [], 0.0
    for entry, limit in zip(x.tolist(), [weight] * (x.size - 1) + [0.0], strict=True):
        a, b = 1.0, -entry - edge
        while knots and a * knots[0][0] + b < -limit:
            _, more_a, more_b = knots.popleft()
            a, b = a + more_a, b + more_b
        lows.append((-limit - b) / a)
        first = lows[-1], a, b + limit
        a, b = 1.0, -entry + edge
        while knots and a * knots[-1][0] + b > limit:
            _, more_a, more_b = knots.pop()
            a, b = a - more_a, b - more_b
        highs.append((limit - b) / a)
        knots.appendleft(first)
        knots.append((highs[-1], -a, limit - b))
        edge = weight
    found, u = [], lows[-1]
    for low, high in zip(reversed(lows), reversed(highs), strict=True):
        u = low if u < low else high if u > high else u
        found.append(u)
    return np.array(found[::-1])


def _by_the_dual(
    x: np.ndarray, weight: float, dual: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Accelerated projected gradient with restarts, until it stands still or `steps` are done."""
    ahead, momentum = dual, 1.0
    for _ in range(steps):
        new = ahead + _differences(x - weight * _adjoint(ahead)) / (4 * x.ndim * weight)
        new /= np.maximum(np.sqrt(np.sum(new**2, axis=0)), 1)
        move, change, dual = new - ahead, new - dual, new
        if np.abs(move).max() <= 1e-12 * min(1, np.abs(new).max()):
            break
        momentum = 1.0 if np.sum(move * change) < 0 else momentum
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        ahead, momentum = new + (momentum - 1) / following * change, following
    return x - weight * _adjoint(dual), dual


def _differences(x: np.ndarray) -> np.ndarray:
    """To the next entry along each axis, and 0 at its end."""
    found = np.zeros((x.ndim, *x.shape))
    for axis, each in enumerate(found):
        along = x.swapaxes(0, axis)
        each.swapaxes(0, axis)[:-1] = along[1:] - along[:-1]
    return found


def _adjoint(differences: np.ndarray) -> np.ndarray:
    found = -differences.sum(axis=0)
    for axis, each in enumerate(differences):
        found.swapaxes(0, axis)[1:] += each.swapaxes(0, axis)[:-1]
    return found

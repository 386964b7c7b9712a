"""A problem as the solvers of pyproximal take it."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pylops
import pyproximal

from proxsep.errors import UsageError
from proxsep.priors import Prior
from proxsep.solver.norms import norm_bound
from proxsep.solver.problem import Problem, Term, Vectors, cast_like
from proxsep.solver.updates import zeros_like


class StandardForm(NamedTuple):
    """min f(x) + g(Kx), over one real vector x, in which a complex entry takes two places.

    If all terms of f or of g are smooth, it has a `grad` and that gradient's `lipschitz` constant.
    """

    f: pyproximal.ProxOperator
    """The terms that are used by their prox, such as the constraints."""
    g: pyproximal.ProxOperator
    """All other terms."""
    K: pylops.LinearOperator
    """Their operators, stacked. It has a `norm_bound`."""
    start: np.ndarray
    variables: Callable[[np.ndarray], dict[str, np.ndarray]]
    """Cuts an x into the problem's variables."""


def standard_form(problem: Problem) -> StandardForm:
    direct = problem.using("prox")
    others = {name: term for name, term in problem.terms.items() if term.use != "prox"}
    start = {name: array.ravel() for name, array in problem.start.items()}
    shifts = {name: term.forward(zeros_like(start)) for name, term in others.items()}

    def f_value(x: np.ndarray) -> float:
        return sum(term.value(_split(x, start)) for term in direct.values())

    def f_prox(x: np.ndarray, tau: float) -> np.ndarray:
        parts = _split(x, start)
        for term in direct.values():
            parts |= term.prox_of_whole(parts, float(tau))
        return _joined(parts)

    def f_grad(x: np.ndarray) -> np.ndarray:
        total = zeros_like(start)
        for term in (term for term in direct.values() if term.weight):
            term.add_gradient(_split(x, start), total)
        return _joined(total)

    def g_grad(z: np.ndarray) -> np.ndarray:
        parts = _split(z, shifts)
        for name, term in others.items():
            slope = term.prior.grad(parts[name] + shifts[name]) if term.weight else 0 * parts[name]
            parts[name] = cast_like(parts[name], term.weight * np.ravel(slope))
        return _joined(parts)

    def g_value(z: np.ndarray) -> float:
        return sum(others[n].cost(part + shifts[n]) for n, part in _split(z, shifts).items())

    def g_prox(z: np.ndarray, tau: float) -> np.ndarray:
        parts = _split(z, shifts).items()
        return _joined({n: others[n].prox(u + shifts[n], float(tau)) - shifts[n] for n, u in parts})

    def forward(x: np.ndarray) -> np.ndarray:
        return _joined({name: term.linear(_split(x, start)) for name, term in others.items()})

    def adjoint(z: np.ndarray) -> np.ndarray:
        total = zeros_like(start)
        for name, part in _split(z, shifts).items():
            others[name].add_adjoint(part, total)
        return _joined(total)

    def variables(x: np.ndarray) -> dict[str, np.ndarray]:
        return {n: part.reshape(problem.start[n].shape) for n, part in _split(x, start).items()}

    x = _joined(start)
    stacked = pylops.FunctionOperator(forward, adjoint, _joined(shifts).size, x.size, dtype=x.dtype)
    stacked.norm_bound = math.hypot(*(norm_bound(term.operator) for term in others.values()))
    # Each term of f has variables of its own, and an operator that is a tight frame.
    gains = {name: getattr(term.operator, "frame_bound", 1.0) for name, term in direct.items()}
    f = _Given(f_value, f_prox, f_grad, {n: _smoothness(t, gains[n]) for n, t in direct.items()})
    g = _Given(g_value, g_prox, g_grad, {n: _smoothness(t, 1.0) for n, t in others.items()})
    return StandardForm(f, g, stacked, x, variables)


def _smoothness(term: Term, gain: float) -> float | None:
    constant = getattr(term.prior, "lipschitz", None) if term.weight else 0.0
    return None if constant is None else float(gain * term.weight * constant)


class _Given(Prior):
    def __init__(
        self,
        value: Callable[..., float],
        prox: Callable[..., np.ndarray],
        grad: Callable[..., np.ndarray],
        smoothness: Mapping[str, float | None],
    ) -> None:
        self._value, self._prox, self._grad = value, prox, grad
        self._rough = [name for name, constant in smoothness.items() if constant is None]
        self.lipschitz = (
            None if self._rough else max(filter(None, smoothness.values()), default=0.0)
        )

    def __call__(self, x: np.ndarray) -> float:
        return self._value(x)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return self._prox(x, tau)

    def grad(self, x: np.ndarray) -> np.ndarray:
        if self._rough:
            raise UsageError(
                f"there is no gradient, as these terms are not smooth: {', '.join(self._rough)}. "
                "For a gradient method, give them `use: prox`, and take g as the smooth part. "
                "PrimalDual needs no gradient."
            )
        return self._grad(x)


def _joined(parts: Vectors) -> np.ndarray:
    real = [np.ascontiguousarray(part).view(part.real.dtype) for part in parts.values()]
    return np.concatenate(real or [np.zeros(0)])


def _split(joined: np.ndarray, models: Vectors) -> Vectors:
    parts, first = {}, 0
    for name, model in models.items():
        stop = first + model.size * (2 if np.iscomplexobj(model) else 1)
        parts[name] = np.ascontiguousarray(joined[first:stop], model.real.dtype).view(model.dtype)
        first = stop
    return parts

"""The two halves of an iteration, as the mathematics has them.

    x̃  = prox_τg(x − τ·(∇f(x) + Σ Lᵢ*yᵢ))
    ỹᵢ = prox_σᵢhᵢ*(yᵢ + σᵢ·Lᵢ(2x̃ − x))
    (x, y) ← (x, y) + ρ·((x̃, ỹ) − (x, y))

Algorithm 1 of the paper leaves σᵢ out of the second line, and so solves another problem.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from proxsep.errors import UsageError
from proxsep.solver.blame import naming, not_finite, strongest
from proxsep.solver.problem import Problem, Term, Vectors, energy, like


class Primal:
    """The variables x. `pull` collects Σ Lᵢ*yᵢ, and `ahead` is 2x̃ − x."""

    def __init__(self, problem: Problem, x: Vectors) -> None:
        self.smooth, self.direct = problem.using("gradient"), problem.using("prox")
        self.x = self.ahead = self.landed = x
        self.pull = {name: np.zeros_like(array) for name, array in x.items()}

    def descend(self, step: float, relaxation: float) -> float:
        """Update x, clear the pull, and return ‖x̃ − x‖²."""
        x = self.x
        for name, term in self.smooth.items():
            with naming(name):
                term.add_gradient(x, self.pull)
        new = {name: x[name] - step * self.pull[name] for name in x}
        if not all(np.isfinite(array).all() for array in new.values()):
            return math.nan  # before a prox can hide it, or be blamed for it
        for name, term in self.direct.items():
            with naming(name):
                new |= term.prox_of_whole(new, step)
            if not all(np.isfinite(new[variable]).all() for variable in term.of):
                raise not_finite(name)
        move = {name: new[name] - x[name] for name in x}
        self.x = {name: x[name] + relaxation * move[name] for name in x}
        self.ahead = {name: new[name] + move[name] for name in x}
        self.landed = new
        for array in self.pull.values():
            array.fill(0)
        return sum(map(energy, move.values()))

    def solution(self) -> Vectors:
        """x̃. Unlike the relaxed x, it always meets the constraints in g."""
        return self.landed

    def state(self) -> Vectors:
        """x, from which a later solve can go on."""
        return self.x

    def culprit(self, duals: Mapping[str, "Dual"]) -> str:
        """The term to blame when `descend` has returned no finite number."""
        x = self.state()
        pulls = {name: dual.add_pull for name, dual in duals.items()}
        gradients = {name: partial(term.add_gradient, x) for name, term in self.smooth.items()}
        return (
            strongest({**pulls, **gradients}, x) if pulls or gradients else ", ".join(self.direct)
        )


class Dual:
    """One term's dual variable y, which is None until it first moves."""

    def __init__(self, term: Term, y: np.ndarray | None) -> None:
        self.term, self.y = term, y

    def ascend(self, ahead: Vectors, step: float, relaxation: float, pull: Vectors) -> float:
        """Update y, add L*y to the pull, and return ‖ỹ − y‖²."""
        image = self.term.forward(ahead)
        y = np.zeros_like(image) if self.y is None else like(image, self.y)
        z = y / step + image
        # Moreau's identity. It needs only `prox`: pyproximal's `proxdual` is not always right.
        # In this form, the dual of a constraint that is never touched stays exactly zero.
        move = step * (z - self.term.prox(z.copy(), 1 / step)) - y
        self.y = y + relaxation * move
        self.add_pull(pull)
        return energy(move)

    def add_pull(self, pull: Vectors) -> None:
        if self.y is not None:
            self.term.add_adjoint(self.y, pull)


class Updates:
    """Makes the two halves for a problem. The fast plan has a subclass that compiles them."""

    def primal(self, problem: Problem, x: Vectors) -> Primal:
        return Primal(problem, x)

    def dual(self, name: str, term: Term, y: np.ndarray | None) -> Dual:
        if y is not None and term.operator is not None and y.size != term.operator.shape[0]:
            raise UsageError(f"{name}: warm_start comes from a term with another operator.")
        return Dual(term, y)

    def as_written(self, name: str, y: np.ndarray | None) -> np.ndarray | None:
        """A dual in the layout of what its term's prior gets."""
        return y

"""The two halves of an iteration, as the mathematics has them.

    x̃  = prox_τg(x − τ·(∇f(x) + Σ Lᵢ*yᵢ))
    ỹᵢ = prox_σᵢhᵢ*(yᵢ + σᵢ·Lᵢ(2x̃ − x))
    (x, y) ← (x, y) + ρ·((x̃, ỹ) − (x, y))

Algorithm 1 of the paper leaves σᵢ out of the second line, and so solves another problem.
"""

import numpy as np

from proxsep.errors import SolveError
from proxsep.solver.problem import Problem, Term, Vectors, like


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
            gradient = term.weight * term.prior.grad(term.forward(x))
            term.add_adjoint(finite(name, gradient), self.pull)
        new = {name: x[name] - step * self.pull[name] for name in x}
        for name, term in self.direct.items():
            nearest = finite(name, term.prox(term.gather(new), step))
            new |= term.split(nearest if term.offset is None else nearest + term.offset.ravel(), x)
        move = {name: new[name] - x[name] for name in x}
        self.x = {name: x[name] + relaxation * move[name] for name in x}
        self.ahead = {name: new[name] + move[name] for name in x}
        self.landed = new
        for array in self.pull.values():
            array.fill(0)
        return sum(map(_energy, move.values()))

    def solution(self) -> Vectors:
        """x̃. Unlike the relaxed x, it always meets the constraints in g."""
        return self.landed

    def state(self) -> Vectors:
        """x, from which a later solve can go on."""
        return self.x


class Dual:
    """One term's dual variable y, which is None until it first moves."""

    def __init__(self, term: Term, y: np.ndarray | None) -> None:
        self.term, self.y = term, y

    def ascend(self, ahead: Vectors, step: float, relaxation: float, pull: Vectors) -> float:
        """Update y, add L*y to the pull, and return ‖ỹ − y‖²."""
        image = self.term.forward(ahead)
        y = np.zeros_like(image) if self.y is None else like(image, self.y)
        z = y + step * image
        # Moreau's identity. It needs only `prox`: pyproximal's `proxdual` is not always right.
        move = z - step * self.term.prox(z / step, 1 / step) - y
        self.y = y + relaxation * move
        self.add_pull(pull)
        return _energy(move)

    def add_pull(self, pull: Vectors) -> None:
        if self.y is not None:
            self.term.add_adjoint(self.y, pull)


class Updates:
    """Makes the two halves for a problem. The fast plan has a subclass that compiles them."""

    def primal(self, problem: Problem, x: Vectors) -> Primal:
        return Primal(problem, x)

    def dual(self, name: str, term: Term, y: np.ndarray | None) -> Dual:
        return Dual(term, y)


def finite(name: str, values: np.ndarray | float) -> np.ndarray:
    """`values`, unless the term called `name` has made them NaN or infinite."""
    if not np.isfinite(values).all():
        raise SolveError(
            f"the solve turned non-finite in '{name}'. Check its weights, its operator's adjoint "
            "and norm bound, and its prior; proxsep.testing checks the last three."
        )
    return np.asarray(values)


def _energy(array: np.ndarray) -> float:
    # Not a BLAS call, whose threads would keep spinning beside those of the kernels.
    parts = np.ascontiguousarray(array).view(array.real.dtype)
    return float(np.einsum("i,i", parts, parts))

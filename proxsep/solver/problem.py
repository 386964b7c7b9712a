"""The problem: minimise f(x) + g(x) + Σ hᵢ(Lᵢx), over one variable or several."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import pylops
import pyproximal

from proxsep.errors import UsageError, suggest

Vectors = dict[str, np.ndarray]
"""A flat array for each variable."""


@dataclass(frozen=True, eq=False)
class Term:
    """weight · prior(operator(x − offset)).

    x is the variable named in `of`, or those variables laid end to end; by default, all of them.
    `use` says which part of the method handles the term:

    - "dual": it is an hᵢ, with a dual variable and a `dual_step` (σᵢ) of its own.
    - "gradient": it is part of f. The prior needs `grad`, and a `lipschitz` constant, which is
      worked out for pyproximal's L2 and Quadratic.
    - "prox": it is part of g, so a constraint holds exactly. It can have no operator.
    """

    prior: pyproximal.ProxOperator
    operator: pylops.LinearOperator | None = None
    _: KW_ONLY
    of: str | Sequence[str] = ()
    weight: float = 1.0
    offset: np.ndarray | None = None
    use: Literal["dual", "gradient", "prox"] = "dual"
    dual_step: float | None = None

    def gather(self, x: Vectors) -> np.ndarray:
        """x − offset."""
        parts = [x[name] for name in self.of]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return joined if self.offset is None else joined - like(joined, self.offset.ravel())

    def split(self, joined: np.ndarray, x: Vectors) -> Vectors:
        """Cut an array into the term's variables, with their sizes and dtypes."""
        parts = np.split(joined, np.cumsum([x[name].size for name in self.of])[:-1])
        return {name: like(x[name], part) for name, part in zip(self.of, parts, strict=True)}

    def forward(self, x: Vectors) -> np.ndarray:
        """L(x − offset), in the precision of x."""
        joined = self.gather(x)
        if self.operator is None:
            return joined
        image = self.operator.matvec(joined)
        kind = np.complex64 if np.iscomplexobj(image) else np.float32
        return image.astype(np.result_type(joined.real, kind), copy=False)

    def add_adjoint(self, y: np.ndarray, pull: Vectors) -> None:
        """pull += L*y."""
        joined = y if self.operator is None else self.operator.rmatvec(y)
        for name, part in self.split(joined, pull).items():
            pull[name] += part

    def add_gradient(self, x: Vectors, pull: Vectors) -> None:
        """pull += the gradient of the term at x."""
        self.add_adjoint(self.weight * self.prior.grad(self.forward(x)), pull)

    def prox(self, z: np.ndarray, step: float) -> np.ndarray:
        """The prox of step · weight · prior."""
        if not self.weight:
            return z
        nearest = self.prior.prox(z, step * self.weight)
        if np.size(nearest) != z.size or nearest is None:
            found = "nothing" if nearest is None else f"{np.size(nearest)} entries"
            raise UsageError(
                f"{type(self.prior).__name__}.prox got {z.size} entries, and returned {found}."
            )
        return like(z, nearest).ravel()

    def value(self, x: Vectors) -> float:
        value = self.prior(self.forward(x)) if self.weight else 0.0
        if isinstance(value, bool | np.bool_):  # pyproximal's indicators answer "is it feasible?"
            return 0.0 if value else math.inf
        return self.weight * float(value)


def like(model: np.ndarray, array: Any) -> np.ndarray:
    """`array` in the dtype of `model`. Taking the real part is the adjoint of going complex."""
    return np.asarray(array if np.iscomplexobj(model) else np.real(array), model.dtype)


class Problem:
    """Variables with their starting values, and the terms of the objective.

    `start` is one array, for a variable named "x", or a mapping from names to arrays. `terms`
    is a list, or a mapping that names them for error messages and the history.
    """

    def __init__(
        self,
        start: np.ndarray | Mapping[str, np.ndarray],
        terms: Sequence[Term] | Mapping[str, Term],
    ) -> None:
        arrays = start if isinstance(start, Mapping) else {"x": start}
        self.start = {name: _start(name, array) for name, array in arrays.items()}
        if not self.start:
            raise UsageError("a problem needs at least one variable.")
        if not isinstance(terms, Mapping):
            terms = {f"term {number}": term for number, term in enumerate(terms, 1)}
        self.terms = {name: self._checked(name, term) for name, term in terms.items()}
        held = [name for term in self.using("prox").values() for name in term.of]
        for name in held:
            if held.count(name) > 1:
                users = [key for key, term in self.using("prox").items() if name in term.of]
                raise UsageError(
                    f"{' and '.join(users)} both act on '{name}' by their prox, but only one can. "
                    "Make the other an ordinary term."
                )

    def using(self, use: str) -> dict[str, Term]:
        return {name: term for name, term in self.terms.items() if term.use == use}

    def objective(self, x: np.ndarray | Mapping[str, np.ndarray]) -> dict[str, float]:
        """The value of each term at `x`."""
        arrays = x if isinstance(x, Mapping) else {"x": x}
        flat = {name: np.ravel(array) for name, array in arrays.items()}
        return {name: term.value(flat) for name, term in self.terms.items()}

    def _checked(self, name: str, term: Term) -> Term:
        if not isinstance(term, Term) or not isinstance(term.prior, pyproximal.ProxOperator):
            raise UsageError(f"{name}: expected proxsep.solver.Term(prior, operator).")
        if term.operator is not None and not hasattr(term.operator, "rmatvec"):
            raise UsageError(
                f"{name}: expected a pylops operator. A matrix needs pylops.MatrixMult."
            )
        of = (term.of,) if isinstance(term.of, str) else tuple(term.of or self.start)
        for variable in of:
            if variable not in self.start:
                raise UsageError(
                    f"{name}: no variable '{variable}'. {suggest(variable, self.start)}"
                )
        size = sum(self.start[variable].size for variable in of)
        takes = size if term.operator is None else term.operator.shape[1]
        offset = None if term.offset is None else np.asarray(term.offset)
        faults = {
            "it lists a variable twice": len(set(of)) < len(of),
            f"its operator takes {takes} entries, but its variables have {size}": takes != size,
            f"its offset needs {size} entries": offset is not None and offset.size != size,
            "its weight must be finite and 0 or more": not 0 <= term.weight < math.inf,
            "use must be 'dual', 'gradient' or 'prox'": term.use
            not in ("dual", "gradient", "prox"),
            "a term used by its prox can have no operator": term.use == "prox"
            and term.operator is not None,
            "only a dual term has a dual step": term.use != "dual" and term.dual_step is not None,
        }
        for fault, found in faults.items():
            if found:
                raise UsageError(f"{name}: {fault}.")
        return replace(term, of=of, weight=float(term.weight), offset=offset)


def _start(name: str, given: np.ndarray) -> np.ndarray:
    array = np.asarray(given)
    array = array if array.dtype.kind in "fc" else array.astype(np.float64)
    if not array.size or not np.isfinite(array).all():
        raise UsageError(f"the start of '{name}' must hold finite numbers.")
    return array

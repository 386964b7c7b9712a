"""The problem: minimise f(x) + g(x) + Σ hᵢ(Lᵢx), over one variable or several."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import pylops
import pyproximal

from proxsep.base.namespace import (
    all_finite,
    is_traced,
    is_zero,
    namespace,
    number,
    squared_modulus,
)
from proxsep.errors import UsageError, suggest
from proxsep.operators.base import floats, frame_bound_of, precision_of
from proxsep.priors import Prior, SumTo
from proxsep.priors.foreign import adopt
from proxsep.priors.mended.base import as_cost
from proxsep.solver.norms import norm_bound

Vectors = dict[str, np.ndarray]
"""A flat array for each variable."""

# What pyproximal gives in place of a gradient is that of the Moreau envelope.
_NO_GRADIENT = (pyproximal.ProxOperator.grad, Prior.grad)
_NO_STEP = 1e-12  # with a step this small, any prox projects onto where its function is finite


@dataclass(frozen=True, eq=False)
class Term:
    """weight · prior(operator(x − offset) − target).

    Parameters
    ----------
    prior : pyproximal.ProxOperator
        The cost. For one of pyproximal's own, a `Problem` takes a copy whose faults are mended.
    operator : pylops.LinearOperator, optional
        L. By default the identity.
    of : str or sequence of str
        x is this variable, or these laid end to end. By default, all of them.
    weight : float
        0 or more.
    offset, target : array, optional
        With as many entries as x, and as Lx.
    use : {"dual", "gradient", "prox"}
        Which part of the method handles it. As an hᵢ, it has a dual variable. As part of f, the
        prior needs `grad` and a `lipschitz` constant, which is worked out for pyproximal's smooth
        classes. As part of g, a constraint holds exactly, and an operator must be a tight frame,
        L·L* = c·I, that gives c as its `frame_bound`.
    dual_step : float, optional
        Its own σᵢ.

    Examples
    --------
    >>> term = Term(pyproximal.L1(), pylops.Diagonal(np.array([1.0, 10.0])), of="x", weight=2)
    >>> term.value({"x": np.ones(2)})
    22.0
    """

    prior: pyproximal.ProxOperator
    operator: pylops.LinearOperator | None = None
    _: KW_ONLY
    of: str | Sequence[str] = ()
    weight: float = 1.0
    offset: np.ndarray | None = None
    target: np.ndarray | None = None
    use: Literal["dual", "gradient", "prox"] = "dual"
    dual_step: float | None = None

    def gather(self, x: Vectors) -> np.ndarray:
        """x − offset."""
        parts = [x[name] for name in self.of]
        return _less(
            parts[0] if len(parts) == 1 else namespace(*parts).concatenate(parts), self.offset
        )

    def split(self, joined: np.ndarray, x: Vectors) -> Vectors:
        """Cut an array into the term's variables, with their sizes and dtypes."""
        ends = np.cumsum([x[name].size for name in self.of]).tolist()
        parts = [joined[start:stop] for start, stop in itertools.pairwise([0, *ends])]
        return {name: cast_like(x[name], part) for name, part in zip(self.of, parts, strict=True)}

    def forward(self, x: Vectors) -> np.ndarray:
        """L(x − offset) − target, in the precision of x."""
        image = joined = self.gather(x)
        if self.operator is not None:
            image = self.operator.matvec(joined)
            dtype = precision_of(floats(joined).dtype, is_complex=np.iscomplexobj(image))
            image = image.astype(dtype, copy=False)
        return _less(image, self.target)

    def linear(self, x: Vectors) -> np.ndarray:
        """Lx."""
        return replace(self, offset=None, target=None).forward(x)

    def add_adjoint(self, y: np.ndarray, total: Vectors) -> None:
        """total += L*y."""
        joined = y.ravel() if self.operator is None else self.operator.rmatvec(y.ravel())
        for name, part in self.split(joined, total).items():
            total[name] += part

    def add_gradient(self, x: Vectors, total: Vectors) -> None:
        """total += the gradient of the term at x."""
        self.add_adjoint(self.weight * self.prior.grad(self.forward(x)), total)

    def prox(self, z: np.ndarray, step: float) -> np.ndarray:
        """The prox of step · weight · prior."""
        if is_zero(self.weight):
            return z
        nearest = self.prior.prox(z.ravel(), step * self.weight)
        if np.size(nearest) != z.size or nearest is None:
            found = "nothing" if nearest is None else f"{np.size(nearest)} entries"
            raise UsageError(
                f"{type(self.prior).__name__}.prox got {z.size} entries, and returned {found}."
            )
        return cast_like(z, nearest).reshape(z.shape)

    def prox_of_whole(self, x: Vectors, step: float) -> Vectors:
        """The prox of step · term, for the term's variables.

        With L·L* = c·I it is x + L*(p − z)/c, where z is `forward` and p its prox with c · step.
        """
        if self._is_plain_sum(x):  # which needs no concatenation
            return dict(zip(self.of, self.prior._project([x[v] for v in self.of]), strict=True))
        image = self.forward(x)
        if self.operator is None:
            nearest = self.prox(image, step)
            for shift in (self.target, self.offset):
                nearest = nearest if shift is None else nearest + shift.ravel()
            return self.split(nearest, x)
        bound, moved = self.operator.frame_bound, {name: x[name].copy() for name in self.of}
        self.add_adjoint((self.prox(image.copy(), bound * step) - image) / bound, moved)
        return moved

    def _is_plain_sum(self, x: Vectors) -> bool:
        is_bare = self.operator is None and self.offset is None and self.target is None
        if not (is_bare and type(self.prior) is SumTo) or is_zero(self.weight):
            return False
        wanted = self.prior.total.size, x[self.of[0]].dtype
        return all((x[name].size, x[name].dtype) == wanted for name in self.of)

    def value(self, x: Vectors, *, slack: float | None = None) -> float:
        """A set counts as met within a relative `slack`, which by default allows for rounding."""
        image = self.forward(x)
        if (value := self.cost(image)) != math.inf:
            return value
        slack = slack or 64 * float(np.finfo(image.dtype).eps)
        return (
            self.cost_at_prox(self.prox(image, _NO_STEP)) if self.violation(x) <= slack else value
        )

    def violation(self, x: Vectors) -> float:
        """How far x is from where the term is finite, relative to the size of x."""
        image = self.forward(x)
        distance = math.sqrt(energy(self.prox(image.copy(), _NO_STEP) - image))
        size = norm_bound(self.operator) * math.sqrt(sum(energy(x[name]) for name in self.of))
        return distance and distance / max(size, distance)

    def cost_at_prox(self, point: np.ndarray) -> float:
        """For a point that `prox` gave. It lies in the set, whatever rounding makes the set say."""
        value = self.cost(point)
        return 0.0 if value == math.inf else value

    def cost(self, image: np.ndarray) -> float:
        """weight · prior."""
        return self.weight * as_cost(self.prior(image)) if self.weight else 0.0


def _less(array: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
    return array if shift is None else array - cast_like(array, shift.ravel())


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Re⟨a, b⟩, and not by a BLAS call, whose threads would spin on beside those of the kernels."""
    dtype = np.result_type(a, b)
    left, right = (np.ascontiguousarray(x, dtype).view(np.finfo(dtype).dtype) for x in (a, b))
    return float(np.einsum("i,i", left.ravel(), right.ravel()))


def energy(array: np.ndarray) -> float:
    return squared_modulus(array).sum() if is_traced(array) else inner(array, array)


def cast_like(model: Any, array: Any) -> np.ndarray:
    """`array` in the dtype of `model`. Taking the real part is the adjoint of going complex."""
    return namespace(array).asarray(
        array if np.iscomplexobj(model) else np.real(array), model.dtype
    )


class Problem:
    """Variables with their starting values, and the terms of the objective.

    Parameters
    ----------
    start : array or mapping
        One array of any shape, for a variable named "x", or arrays by name.
    terms : sequence or mapping of Term
        A mapping names them, for error messages and the history.

    Examples
    --------
    >>> Problem(np.zeros(2), {"sparse": Term(pyproximal.L1())}).objective(np.array([1.0, -2.0]))
    {'sparse': 3.0}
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
        offset, target = (
            x if x is None else namespace(x).asarray(x) for x in (term.offset, term.target)
        )
        term = replace(term, of=of, offset=offset, target=target)
        size = sum(self.start[variable].size for variable in of)
        if fault := _wrong_size(term, size) or _wrong_setting(term):
            raise UsageError(f"{name}: {fault}.")
        try:
            gives = size if term.operator is None else term.operator.shape[0]
            prior = adopt(term.prior, gives, norm_bound)
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
        is_declared = term.use == "gradient" and getattr(prior, "lipschitz", None) is not None
        if is_declared and getattr(prior.grad, "__func__", None) in _NO_GRADIENT:
            raise UsageError(f"{name}: {type(prior).__name__} has a 'lipschitz' but no 'grad'.")
        return replace(term, prior=prior, weight=number(term.weight))


def _wrong_size(term: Term, size: int) -> str | None:
    """`size` is that of the term's variables together."""
    gives, takes = (size, size) if term.operator is None else term.operator.shape
    if len(set(term.of)) < len(term.of):
        return "it lists a variable twice"
    if takes != size:
        return f"its operator takes {takes} entries, but its variables have {size}"
    if term.offset is not None and term.offset.size != size:
        return f"its offset needs {size} entries"
    if term.target is not None and term.target.size != gives:
        return f"its target needs {gives} entries"
    return None


def _wrong_setting(term: Term) -> str | None:
    is_tight = term.operator is None or frame_bound_of(term.operator) is not None
    if not is_traced(term.weight) and not 0 <= term.weight < math.inf:
        return "its weight must be finite and 0 or more"
    if term.use not in ("dual", "gradient", "prox"):
        return "use must be 'dual', 'gradient' or 'prox'"
    if term.use == "prox" and not is_tight:
        return "a term used by its prox can have no operator without a frame_bound"
    if term.use != "dual" and term.dual_step is not None:
        return "only a dual term has a dual step"
    return None


def _start(name: str, given: np.ndarray) -> np.ndarray:
    array = floats(given)
    if not array.size or not all_finite(array):
        raise UsageError(f"the start of '{name}' must hold finite numbers.")
    return array

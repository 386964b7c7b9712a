"""The literal problem: pylops operators composed with `@`, under pyproximal priors."""

import functools
import math
import operator
from dataclasses import dataclass

import numpy as np
import pylops
import pyproximal

from proxsep.errors import UsageError
from proxsep.operators import Operator
from proxsep.operators.summing import Sum
from proxsep.plan.scope import Scope
from proxsep.priors import SumTo
from proxsep.priors.foreign import traits
from proxsep.solver import Problem, Term
from proxsep.spec.blueprint import TermDraft
from proxsep.spec.calls import Call


@dataclass(frozen=True)
class Assembly:
    problem: Problem
    chains: dict[str, list[pylops.LinearOperator]]
    """Each term's operators, in the order in which they apply."""


def assemble(scope: Scope) -> Assembly:
    blueprint = scope.blueprint
    start = {name: scope.variable(name) for name in blueprint.starts}
    terms, chains = {}, {}
    for name, draft in blueprint.terms.items():
        shapes = {variable: start[variable].shape for variable in draft.of}
        if len(set(shapes.values())) > 1:
            raise blueprint.places.error(draft.path, f"the variables differ in shape: {shapes}.")
        terms[name], chains[name] = _term(scope, draft, start[draft.of[0]])
    try:
        return Assembly(Problem(start, terms), chains)
    except UsageError as error:
        raise blueprint.places.error(("constraints",), str(error)) from None


def _term(
    scope: Scope, draft: TermDraft, variable: np.ndarray
) -> tuple[Term, list[pylops.LinearOperator]]:
    shape, dtype, count = variable.shape, variable.dtype, len(draft.of)
    offset = None if draft.minus is None else scope.shaped(draft.minus, shape).ravel()
    if draft.prior is None:
        return Term(SumTo(np.asarray(offset)), of=draft.of, use="prox"), []
    chain: list[pylops.LinearOperator] = []
    if count > 1:
        chain.append(Sum(count, shape, dtype=dtype))
        offset = None if offset is None else np.tile(offset / count, count)
    for call in draft.through:
        chain.append(scope.build(call, shape, dtype))
        shape, dtype = _image(scope, call, chain[-1], shape, dtype)
    prior = scope.build(draft.prior, shape, dtype)
    if not isinstance(prior, pyproximal.ProxOperator):
        raise scope.blueprint.places.error(draft.prior.path, "a prior must be a proxsep.Prior.")
    if dtype.kind == "c" and not traits(prior).supports_complex:
        raise scope.blueprint.places.error(
            draft.prior.path,
            "this prior is for real numbers only, and here it would get complex ones. "
            "A prior that is right for both says so with `supports_complex = True`.",
        )
    if draft.prior.is_object:
        _try_size(scope, draft.prior, prior, np.zeros(math.prod(shape), dtype))
    composed = functools.reduce(operator.matmul, reversed(chain)) if chain else None
    term = Term(
        prior,
        composed,
        of=draft.of,
        weight=draft.weight,
        offset=offset,
        use=draft.use,
        dual_step=draft.dual_step,
    )
    return term, chain


def _try_size(scope: Scope, call: Call, prior: pyproximal.ProxOperator, data: np.ndarray) -> None:
    """A prior given as an object was made for some size, which it does not declare."""
    try:
        with np.errstate(all="ignore"):
            prior(data)
    except NotImplementedError:  # the solver needs only its prox
        pass
    except ValueError as error:
        message = f"it cannot take the {data.size} entries that it gets: {error}"
        raise scope.blueprint.places.error(call.path, message) from error


def _image(
    scope: Scope, call: Call, step: pylops.LinearOperator, shape: tuple[int, ...], dtype: np.dtype
) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and dtype of what `step` makes of such data."""
    error, size = scope.blueprint.places.error, math.prod(shape)
    if not isinstance(step, pylops.LinearOperator):
        raise error(call.path, "an operator must be a pylops LinearOperator.")
    if step.shape[1] != size:
        raise error(
            call.path, f"it takes {step.shape[1]} entries, but gets {size}, shaped {shape}."
        )
    built_in = isinstance(step, Operator) and type(step).__module__.startswith("proxsep.")
    if built_in and not call.is_object:
        return step.dimsd, np.dtype(step.dtype)
    # Other operators' declared dtypes cannot be trusted.
    parts = np.random.default_rng(0).standard_normal((2, size), np.finfo(dtype).dtype)
    noise = parts[0] + 1j * parts[1] if dtype.kind == "c" else parts[0]
    image = step.matvec(noise.copy())
    is_complex = np.iscomplexobj(image)
    if dtype.kind == "c" and not is_complex and step.clinear:
        raise error(call.path, "it drops imaginary parts. Give the operator a complex dtype.")
    energy, again = _inner(image, image), _inner(noise, step.rmatvec(image.copy()))
    if abs(energy - again) > 1e-3 * energy:
        message = f"its adjoint is wrong: ⟨Lx, Lx⟩ = {energy:.6g}, but ⟨x, L*Lx⟩ = {again:.6g}."
        raise error(call.path, message)
    dtype = np.result_type(np.finfo(dtype).dtype, np.complex64 if is_complex else np.float32)
    if len(step.dimsd) >= len(shape):
        return tuple(step.dimsd), dtype
    return (shape if step.shape[0] == size else (1, *step.dimsd)), dtype


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sum((a.conj() * b).real, dtype=np.float64))

"""The rounds and iterations of `proxsep.solver`, as one function that JAX can differentiate."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from proxsep.fitting.operators import Array
from proxsep.fitting.scope import TracedScope
from proxsep.fitting.terms import Term, Variables, read_term


class State(NamedTuple):
    x: Variables
    solution: Variables  # x̃, which meets the constraints
    duals: dict[str, Array]


class Steps(NamedTuple):
    primal: Array
    dual: dict[str, Array]
    relaxation: Array
    strain: Array  # the share of Condat's condition that the given steps use up; valid up to 1


def solve_rounds(scope: TracedScope) -> tuple[TracedScope, Array]:
    """The scope after the last round, and the highest strain on the steps."""
    blueprint, settings = scope.blueprint, scope.blueprint.spec.solver
    if not blueprint.terms:
        return scope, 0.0

    def read_terms(scope: TracedScope) -> dict[str, Term]:
        return {name: read_term(scope, draft) for name, draft in blueprint.terms.items()}

    def one_round(state: State, _: None) -> tuple[State, Array]:
        terms = read_terms(scope.after(state.solution))
        steps = _choose_steps(scope, terms)
        duals = {name: terms[name].turned(y, back=False) for name, y in state.duals.items()}
        state = State(state.x, state.x, duals)
        iterate = functools.partial(_iterate, terms, steps)
        state, _ = jax.lax.scan(iterate, state, length=settings.iterations)
        duals = {name: terms[name].turned(y, back=True) for name, y in state.duals.items()}
        return state._replace(duals=duals), steps.strain

    # Reading the terms here also computes, once, the estimates that all rounds share.
    x = start = {name: scope.variable(name) for name in blueprint.starts}
    duals = {}
    for name, term in read_terms(scope).items():
        if term.prior is None:
            x = term.project(x, 1.0)
        elif term.use == "dual":
            duals[name] = jnp.zeros(term.image.shape, term.image.dtype)
    state, strains = jax.lax.scan(one_round, State(x, start, duals), length=settings.rounds)
    return scope.after(state.solution), strains.max()


def _iterate(terms: Mapping[str, Term], steps: Steps, state: State, _: None) -> tuple[State, None]:
    """One iteration, as at the top of `proxsep.solver.updates`."""
    x, pull = state.x, jax.tree.map(jnp.zeros_like, state.x)
    for name, term in terms.items():
        if term.use != "prox":
            y = state.duals[name] if term.use == "dual" else term.gradient(x)
            pull = term.add_adjoint(y, pull)
    new = {name: x[name] - steps.primal * pull[name] for name in x}
    for term in terms.values():
        if term.use == "prox":
            new = term.project(new, steps.primal)
    ahead = {name: 2 * new[name] - x[name] for name in x}
    duals = {
        name: _ascend(
            terms[name], y, terms[name].forward(ahead), steps.dual[name], steps.relaxation
        )
        for name, y in state.duals.items()
    }
    relaxed = {name: x[name] + steps.relaxation * (new[name] - x[name]) for name in x}
    return State(relaxed, new, duals), None


def _ascend(term: Term, y: Array, image: Array, step: Array, relaxation: Array) -> Array:
    # The backward pass computes this again, which is quicker than fetching it from memory.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def update(y: Array, z: Array) -> Array:
        return y + relaxation * (step * (z - term.prox(z, 1 / step)) - y)

    return update(y, y * (1 / step) + image)


def _choose_steps(scope: TracedScope, terms: Mapping[str, Term]) -> Steps:
    """The rule of `proxsep.solver.steps`, since the automatic steps move with the fitted values."""
    primal, dual, relaxation = (
        scope.number(("solver", key), getattr(scope.blueprint.spec.solver, key))
        for key in ("primal_step", "dual_step", "relaxation")
    )

    def load(amounts: Mapping[str, Array]) -> Array:
        on_each = [
            sum(amount for name, amount in amounts.items() if variable in terms[name].of)
            for variable in scope.blueprint.starts
        ]
        return jnp.array(on_each, float).max()

    duals = {name: term for name, term in terms.items() if term.use == "dual"}
    given = {name: dual if t.dual_step is None else t.dual_step for name, t in duals.items()}
    steps = {name: step for name, step in given.items() if step is not None}
    free = {n: jnp.where(t.norm > 0, t.norm**2, 1.0) for n, t in duals.items() if n not in steps}
    smooth = {n: t for n, t in terms.items() if t.use == "gradient"}
    beta = load({name: t.weight * t.prior.lipschitz * t.norm**2 for name, t in smooth.items()})
    reserve = beta / 2 / jnp.minimum(1, 2 - relaxation)
    taken = reserve + load({name: step * duals[name].norm ** 2 for name, step in steps.items()})
    if primal is None:
        spare = reserve + (jnp.sqrt(load(free)) if free else 0)
        primal, strain = 1 / jnp.where(taken + spare > 0, taken + spare, 1.0), jnp.zeros(())
    else:
        spare, strain = jnp.maximum(1 / primal - taken, 1e-6 / primal), primal * taken
    spare -= jnp.minimum(reserve, spare / 2)
    for name in free:
        rivals = max(sum(v in duals[other].of for other in free) for v in duals[name].of)
        steps[name] = spare / rivals / free[name]
    return Steps(primal, steps, relaxation, strain)

"""The rounds and iterations of `proxsep.solver`, as one function that JAX can differentiate."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from proxsep.fitting.operators import Array
from proxsep.fitting.scope import TracedScope
from proxsep.fitting.steps import Schedule, Steps, choose_steps
from proxsep.fitting.terms import TracedTerm, Variables, read_term
from proxsep.priors import SumTo

# The backward pass needs what each iteration has computed. Beyond this many, only the state
# between blocks is kept, and each block is computed a second time.
_MOST_KEPT, _BLOCK = 128, 32


class State(NamedTuple):
    x: Variables
    solution: Variables  # x̃, which meets the constraints
    duals: dict[str, Array]


def solve_rounds(scope: TracedScope, schedule: Schedule | None) -> tuple[TracedScope, Array]:
    """The scope after the last round, and the highest strain on the steps."""
    blueprint, settings = scope.blueprint, scope.blueprint.spec.solver
    if not blueprint.terms:
        return scope, 0.0
    is_long = settings.rounds * settings.iterations > _MOST_KEPT

    def read_terms(scope: TracedScope) -> dict[str, TracedTerm]:
        return {name: read_term(scope, name, draft) for name, draft in blueprint.terms.items()}

    def one_round(state: State, turn: tuple[Array, Schedule | None]) -> tuple[State, Array]:
        (done, row), terms = turn, read_terms(scope.after(state.solution))
        steps, strain = choose_steps(scope, terms, done)

        def advance(state: State, index: Array) -> State:
            if row is None:
                return _iterate(terms, steps, state)
            now = row.steps(index, steps)
            return jax.lax.cond(
                index < row.length, lambda: _iterate(terms, now, state), lambda: state
            )

        duals = {name: terms[name].turned(y, back=False) for name, y in state.duals.items()}
        state = _repeat(advance, State(state.x, state.x, duals), settings.iterations, is_long)
        duals = {name: terms[name].turned(y, back=True) for name, y in state.duals.items()}
        return state._replace(duals=duals), strain

    # Reading the terms here also computes, once, the estimates that all rounds share.
    x = start = {name: scope.variable(name) for name in blueprint.starts}
    duals = {}
    for name, term in read_terms(scope).items():
        if isinstance(scope.literal.terms[name].prior, SumTo) and term.use == "prox":
            x = term.prox_of_whole(x, 1.0)
        elif term.use == "dual":
            duals[name] = jnp.zeros(term.last.image.shape, term.last.image.dtype)
    turns = jnp.arange(settings.rounds, dtype=float), schedule
    state, strains = jax.lax.scan(one_round, State(x, start, duals), turns)
    return scope.after(state.solution), strains.max()


def _repeat(
    advance: Callable[[State, Array], State], state: State, count: int, in_blocks: bool
) -> State:
    def run(state: State, indices: Array) -> tuple[State, None]:
        return jax.lax.scan(lambda now, index: (advance(now, index), None), state, indices)

    if not in_blocks:
        return run(state, jnp.arange(count))[0]
    whole, block = count - count % _BLOCK, jax.checkpoint(run)
    if whole:
        state, _ = jax.lax.scan(block, state, jnp.arange(whole).reshape(-1, _BLOCK))
    return block(state, jnp.arange(whole, count))[0] if whole < count else state


def _iterate(terms: Mapping[str, TracedTerm], steps: Steps, state: State) -> State:
    """One iteration, as at the top of `proxsep.solver.updates`."""
    x, pull = state.x, jax.tree.map(jnp.zeros_like, state.x)
    for name, term in terms.items():
        if term.use != "prox":
            y = state.duals[name] if term.use == "dual" else term.gradient(x)
            pull = term.add_adjoint(y, pull)
    new = {name: x[name] - steps.primal * pull[name] for name in x}
    for term in terms.values():
        if term.use == "prox":
            new = term.prox_of_whole(new, steps.primal)
    ahead = {name: 2 * new[name] - x[name] for name in x}
    duals = {
        name: _ascend(
            terms[name], y, terms[name].forward(ahead), steps.dual[name], steps.relaxation
        )
        for name, y in state.duals.items()
    }
    relaxed = {name: x[name] + steps.relaxation * (new[name] - x[name]) for name in x}
    return State(relaxed, new, duals)


def _ascend(term: TracedTerm, y: Array, image: Array, step: Array, relaxation: Array) -> Array:
    # The backward pass computes this again, which is quicker than fetching it from memory.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def update(y: Array, z: Array) -> Array:
        return y + relaxation * (step * (z - term.prox(z, 1 / step)) - y)

    return update(y, y * (1 / step) + image)

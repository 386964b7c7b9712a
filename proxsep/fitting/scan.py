"""The solver's own `step`, driven by `jax.lax.scan` over the rounds and their iterations."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.base.namespace import Tensor
from proxsep.fitting.scope import TracedScope
from proxsep.plan.building.assemble import assemble
from proxsep.plan.building.elimination import meet_sums
from proxsep.plan.fast.rotation import without_corrections
from proxsep.plan.rounds import step_rule, turn_duals
from proxsep.solver.convergence import Convergence
from proxsep.solver.preconditioning import preconditioned
from proxsep.solver.steps import Steps
from proxsep.solver.updates import Dual, Method, Primal, step

# The backward pass needs what each iteration has computed. Beyond this many, only the state
# between blocks is kept, and each block is computed a second time.
_MOST_KEPT, _BLOCK = 128, 32


def schedule_of(run: Convergence, shape: tuple[int, int, int]) -> np.ndarray:
    """What an ordinary run decided, which a fit takes as given. Each round and iteration has a row
    with τ, or 0 if the round had ended, and ρ, and then the σᵢ if the steps adapt.
    """
    table, steps = np.zeros(shape), run.steps
    places = [(row, index) for row, count in enumerate(run.rounds) for index in range(count)]
    for done, place in enumerate(places):
        steps = run.history.steps.get(done, steps)
        table[place] = [steps.primal, steps.relaxation, *steps.dual.values()][: shape[2]]
    return table


class _Recomputed(Dual):
    """The backward pass moves y again, which is quicker than fetching the parts from memory."""

    def moved(self, *arguments: Any) -> Any:
        return jax.checkpoint(super().moved, prevent_cse=False)(*arguments)


def solve_rounds(scope: TracedScope, schedule: Tensor | None) -> tuple[TracedScope, Tensor]:
    """The scope after the last round, and the highest `StepRule.usage`."""
    settings = scope.blueprint.spec.solver

    def one_round(carried: Any, turn: Any) -> tuple[Any, Tensor]:
        (x, x_tilde, y), (done, rows) = carried, turn
        problem, chains = without_corrections(assemble(now := scope.after(x_tilde)))
        rule, duals = step_rule(now, problem, done), problem.using("dual")
        plain = {name: _Recomputed(term, y[name].shape) for name, term in duals.items()}
        method = preconditioned(Method(Primal(problem), plain), rule)

        def stepped(carried: Any, steps: Steps) -> Any:
            # Starting anew spares the adjoints after the last iteration, which nothing reads.
            return step(method, steps, method.start(carried[0], carried[2]))[0][:3]

        def advance(carried: Any, index: Tensor) -> Any:
            if rows is None:
                return stepped(carried, rule.first)
            tau, rho, *sigmas = rows[index]
            rho = rho if rule.relaxes else rule.relaxation
            steps = Steps(tau, dict(zip(duals, sigmas, strict=True)), rho) if sigmas else rule.first
            return jax.lax.cond(tau > 0, lambda: stepped(carried, steps), lambda: carried)

        start = x, x, turn_duals(chains, y, back=False)
        x, x_tilde, y = _repeat(advance, start, settings.iterations, settings.rounds)
        return (x, x_tilde, turn_duals(chains, y, back=True)), rule.usage

    # This also computes, once, the estimates that all rounds share.
    problem, chains = assemble(scope)
    start = jax.tree.map(jnp.ravel, problem.start)
    meet_sums(problem)
    x = jax.tree.map(jnp.ravel, problem.start)
    y = {name: jnp.zeros(chains[name].shape, chains[name].dtype) for name in problem.using("dual")}
    turns = jnp.arange(settings.rounds, dtype=float), schedule
    (_, solution, _), usages = jax.lax.scan(one_round, (x, start, y), turns)
    return scope.after(solution), usages.max()


def _repeat(advance: Callable[[Any, Tensor], Any], state: Any, count: int, rounds: int) -> Any:
    def run(state: Any, indices: Tensor) -> tuple[Any, None]:
        return jax.lax.scan(lambda now, index: (advance(now, index), None), state, indices)

    if rounds * count <= _MOST_KEPT:
        return run(state, jnp.arange(count))[0]
    whole, block = count - count % _BLOCK, jax.checkpoint(run)
    if whole:
        state, _ = jax.lax.scan(block, state, jnp.arange(whole).reshape(-1, _BLOCK))
    return block(state, jnp.arange(whole, count))[0] if whole < count else state

"""The step sizes of the unrolled solve."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from proxsep.fitting.flow import STEP_KEYS
from proxsep.fitting.operators import Array
from proxsep.fitting.scope import TracedScope
from proxsep.fitting.terms import TracedTerm
from proxsep.solver.convergence import Convergence


class Steps(NamedTuple):
    primal: Array
    dual: dict[str, Array]
    relaxation: Array


class Schedule(NamedTuple):
    """What an ordinary run decided as it went, with a row for each round: how many iterations it
    made, and if its steps adapt, those of each iteration. They count as constants."""

    length: Array
    primal: Array | None
    dual: dict[str, Array]

    @classmethod
    def empty(cls, rounds: int, iterations: int, adapting: Sequence[str]) -> "Schedule":
        primal, *dual = np.ones((1 + len(adapting), rounds, iterations), jnp.result_type(float))
        duals = dict(zip(adapting, dual, strict=True))
        return cls(np.zeros(rounds, np.int32), primal if adapting else None, duals)

    def fill(self, run: Convergence) -> "Schedule":
        self.length[:] = run.rounds
        places = [(row, index) for row, count in enumerate(run.rounds) for index in range(count)]
        if self.primal is None:
            return self
        steps = run.steps
        for done, place in enumerate(places):
            steps = run.history.steps.get(done, steps)
            self.primal[place] = steps.primal
            for name, array in self.dual.items():
                array[place] = steps.dual[name]
        return self

    def steps(self, index: Array, given: Steps) -> Steps:
        """Those of one iteration, if this is one round's row."""
        if self.primal is None:
            return given
        dual = given.dual | {name: row[index] for name, row in self.dual.items()}
        return Steps(self.primal[index], dual, given.relaxation)


def choose_steps(
    scope: TracedScope, terms: Mapping[str, TracedTerm], rounds_done: Array
) -> tuple[Steps, Array]:
    """The rule of `proxsep.solver.steps`, since the automatic steps move with the fitted values.

    Also returns the strain: the share of Condat's condition that the given steps use up.
    """
    settings = scope.blueprint.spec.solver
    primal, decay, dual, relaxation = (
        scope.number(("solver", key), getattr(settings, key)) for key in STEP_KEYS
    )
    if primal is not None:
        primal = primal * decay ** -(rounds_done / max(1, settings.rounds - 1))

    def load(amounts: Mapping[str, Array]) -> Array:
        on_each = [
            sum(amount for name, amount in amounts.items() if variable in terms[name].of)
            for variable in scope.blueprint.starts
        ]
        return jnp.array(on_each, float).max()

    duals = {name: term for name, term in terms.items() if term.use == "dual"}
    given = {name: dual if t.dual_step is None else t.dual_step for name, t in duals.items()}
    steps = {name: step for name, step in given.items() if step is not None}
    free = {n: jnp.where(t.gain > 0, t.gain, 1.0) for n, t in duals.items() if n not in steps}
    smooth = {n: t for n, t in terms.items() if t.use == "gradient"}
    beta = load({name: t.weight * t.prior.lipschitz * t.gain for name, t in smooth.items()})
    reserve = beta / 2 / jnp.minimum(1, 2 - relaxation)
    taken = reserve + load({name: step * duals[name].gain for name, step in steps.items()})
    if primal is None:
        spare = reserve + (jnp.sqrt(load(free)) if free else 0)
        primal, strain = 1 / jnp.where(taken + spare > 0, taken + spare, 1.0), jnp.zeros(())
    else:
        spare, strain = jnp.maximum(1 / primal - taken, 1e-6 / primal), primal * taken
    spare -= jnp.minimum(reserve, spare / 2)
    for name in free:
        rivals = max(sum(v in duals[other].of for other in free) for v in duals[name].of)
        steps[name] = spare / rivals / free[name]
    return Steps(primal, steps, relaxation), strain

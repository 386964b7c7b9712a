"""Solve a spec's problem, round by round."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from proxsep.operators.phase import PhaseCorrectedSTFT
from proxsep.plan.building.assemble import assemble
from proxsep.plan.building.band import Band
from proxsep.plan.building.caveats import unmet_constraints, unsettled, warn_of_problem
from proxsep.plan.building.chains import Chain
from proxsep.plan.building.elimination import meet_sums
from proxsep.plan.building.scope import Scope
from proxsep.plan.fast.rewrites import Plan
from proxsep.solver import Iterate, Problem, Solution
from proxsep.solver.balance import Progress
from proxsep.solver.certificate import certify
from proxsep.solver.condat_vu import minimise
from proxsep.solver.convergence import Convergence
from proxsep.solver.multipliers import Duals
from proxsep.solver.proof import Certificate
from proxsep.solver.solution import History
from proxsep.solver.steps import StepError, StepRule, Steps
from proxsep.solver.stopping import Callback, Goal

STEP_KEYS = ("primal_step", "step_decay", "dual_step", "relaxation")


@dataclass(frozen=True)
class Carry:
    """How much a window of a stream is solved, and what the window before it has left."""

    rounds: int
    iterations: int
    variables: dict[str, np.ndarray] = field(default_factory=dict)
    duals: Duals = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of the duals
    progress: Progress | None = None  # of the automatic steps


@dataclass
class LastRound:
    """The end of a solve. It holds no weights or estimates: whoever asks has them made again."""

    convergence: Convergence
    caveats: list[str]
    """Warnings of what it has not reached."""
    start: Scope
    """Like the variables and duals, it is that of the band, if the spec has one."""
    variables: dict[str, np.ndarray]
    kept_duals: Duals
    carry: Carry | None = None

    @cached_property
    def plan(self) -> Plan:
        return Plan(assemble(self.start), self.start.setting.rewrites)

    def duals(self) -> Duals:
        return {name: self.plan.as_written(name, y) for name, y in self.kept_duals.items()}

    def certificate(self) -> Certificate:
        return self.convergence._proof.known or certify(
            self.plan.assembly.problem,
            self.variables,
            self.duals(),
            self.convergence.steps,
            self.convergence.rounds[-1],
        )


def solve_rounds(
    scope: Scope, *, callback: Callback | None, record: int, chunked: bool
) -> LastRound | None:
    """Leave the solution in `scope`. A spec without terms has nothing to solve."""
    _check_outputs(scope)
    if not scope.blueprint.terms:
        return None
    band = Band(scope)
    scope.tidy()

    def watch(now: Iterate) -> bool | None:
        return callback and callback(replace(now, _read=lambda: band.invert(now.variables)))

    last = solve_in_band(band.scope, callback and watch, record, chunked=chunked)
    band.close()
    return last


def solve_in_band(
    scope: Scope,
    callback: Callback | None = None,
    record: int = 0,
    *,
    chunked: bool = False,
    carry: Carry | None = None,
) -> LastRound:
    """With a `carry`, the solve is one of many, none of which ends the work, so it never warns."""
    settings = scope.blueprint.spec.solver
    rounds, iterations = (carry or settings).rounds, (carry or settings).iterations
    goal = Goal(iterations, settings.tolerance, settings.gap, callback, record)
    solution: Solution | None = None
    lengths: list[int] = []
    while True:
        plan, start = Plan(assemble(scope), scope.setting.rewrites), scope.bare_copy()
        problem = plan.assembly.problem
        scope.tidy()
        if solution is None:
            meet_sums(problem)
            if carry:
                solution = _resumed(carry, problem)
            else:
                warn_of_problem(scope.graph, plan.assembly, chunked=chunked)
        warm_start = solution and _carried(plan, solution, back=False)
        rule = step_rule(scope, problem, len(lengths))
        is_last = len(lengths) + 1 == rounds
        solution = minimise(problem, rule, goal, warm_start, plan, judge=is_last and not carry)
        lengths.append(solution.iterations)
        scope.update(solution.variables)
        if solution.stopped == "callback" or is_last:
            break
        solution = _carried(plan, solution, back=True)
        del plan, problem, rule, warm_start, start  # their weights are as large as the next round's
    stopped, caveats = solution.stopped, list(solution._caveats)
    if carry:
        left, shapes = _carried(plan, solution, back=True), plan.assembly.chains
        sizes = {name: chain.shape for name, chain in shapes.items()}
        carry = Carry(rounds, iterations, left.variables, left.duals, sizes, left._balance)
    elif stopped != "callback":
        x, y, steps = solution.variables, solution.duals.items(), solution.steps
        written = lambda: {name: plan.as_written(name, dual) for name, dual in y}  # noqa: E731
        caveats += unmet_constraints(scope.blueprint, problem, x, written, steps)
        caveats += unsettled(scope.graph, x, solution._balance)
    found = Convergence(tuple(lengths), stopped, solution.steps, solution.history, solution._proof)
    return LastRound(found, caveats, start, solution.variables, solution.duals, carry)


def _resumed(carry: Carry, problem: Problem) -> Solution:
    """The automatic steps stay as they are. Their next change counts the moves from here."""
    start = {name: x.ravel() for name, x in problem.start.items()}
    progress = carry.progress and replace(
        carry.progress, x=start, duals=deepcopy(dict(carry.duals))
    )
    steps, duals = Steps(1.0, {}, 1.0), dict(carry.duals)
    return Solution(problem.start, 0, "iterations", steps, History(), duals, start, progress)


def step_rule(scope: Scope, problem: Problem, rounds_done: int = 0) -> StepRule:
    settings = scope.blueprint.spec.solver
    primal, decay, dual, relaxation = (
        scope.fitted.get(("solver", key), getattr(settings, key)) for key in STEP_KEYS
    )
    if "relaxation" not in settings.model_fields_set:
        relaxation = scope.fitted.get(("solver", "relaxation"))
    if primal is not None:
        primal = primal * decay ** -(rounds_done / max(1, settings.rounds - 1))
    try:
        return StepRule(problem, primal, dual, relaxation)
    except StepError as error:
        section = ("terms", error.term) if error.term else ("solver",)
        raise scope.blueprint.places.error((*section, error.setting), str(error)) from None


def _check_outputs(scope: Scope) -> None:
    """Meet a wrong shape before the solve, for the outputs where that takes no extra work."""
    for value in scope.blueprint.outputs.values():
        if not scope.graph[value].variables:
            scope.value(value)


def turn_duals(chains: Mapping[str, Chain], duals: Duals, *, back: bool) -> dict[str, Any]:
    """Carry duals from one phase correction E to the next round's: y ← E_new · conj(E_old) · y.

    E is a running product, so a small change of frequency turns its later entries anywhere.
    """
    found = dict(duals)
    for name, y in duals.items():
        first: Any = next(iter(chains[name].steps), None) if name in chains else None
        is_corrected = isinstance(first, PhaseCorrectedSTFT)
        if is_corrected and y is not None and np.iscomplexobj(y) and y.size == first.shape[0]:
            turn = first.correction.reshape(y.shape)
            found[name] = y * (turn.conj() if back else turn)
    return found


def _carried(plan: Plan, solution: Solution, *, back: bool) -> Solution:
    """Fused terms never form E, and their duals need no turning."""
    chains = {n: c for n, c in plan.assembly.chains.items() if not plan.matches[n].spectral}
    if not any(isinstance(step, PhaseCorrectedSTFT) for c in chains.values() for step in c.steps):
        return solution
    turned = partial(turn_duals, chains, back=back)
    marks = solution._balance and replace(solution._balance, duals=turned(solution._balance.duals))
    return replace(solution, duals=turned(solution.duals), _balance=marks)

"""Solve a spec's problem, round by round."""

from dataclasses import replace

import numpy as np

from proxsep.operators.phase import PhaseCorrectedSTFT
from proxsep.plan.assemble import assemble
from proxsep.plan.caveats import warn_of_priors
from proxsep.plan.rewrites import Plan
from proxsep.plan.scope import Scope
from proxsep.priors import SumTo
from proxsep.result import Convergence
from proxsep.solver import Problem, Solution, solve
from proxsep.solver.condat_vu import Callback
from proxsep.solver.steps import StepError, Steps, choose_steps
from proxsep.spec.dependencies import nodes


def solve_rounds(
    scope: Scope, *, callback: Callback | None, record: int, chunked: bool
) -> Convergence | None:
    """Leave the solution in `scope`. A spec without terms has nothing to solve."""
    settings = scope.blueprint.spec.solver
    _check_outputs(scope)
    solution = None
    lengths = []
    for _ in range(settings.rounds if scope.blueprint.terms else 0):
        plan = Plan(assemble(scope), scope.setting.rewrites)
        problem = plan.assembly.problem
        if solution is None:
            warn_of_priors(scope.blueprint, plan.assembly, chunked=chunked)
            _meet_sums(problem)
        steps = steps_for(scope, problem)
        for name, step in steps.dual.items():
            problem.terms[name] = replace(problem.terms[name], dual_step=step)
        solution = solve(
            problem,
            iterations=settings.iterations,
            tolerance=settings.tolerance,
            primal_step=steps.primal,
            relaxation=steps.relaxation,
            warm_start=solution and _turn_duals(plan, solution, back=False),
            callback=callback,
            record=record,
            _updates=plan,
        )
        lengths.append(solution.iterations)
        scope.update(solution.variables)
        solution = _turn_duals(plan, solution, back=True)
        del plan, problem  # their weights are as large as the next round's
        if solution.stopped == "callback":
            break
    if solution is None:
        return None
    return Convergence(tuple(lengths), solution.stopped, solution.steps, solution.history)


def steps_for(scope: Scope, problem: Problem) -> Steps:
    settings = scope.blueprint.spec.solver
    try:
        return choose_steps(problem, settings.primal_step, settings.dual_step, settings.relaxation)
    except StepError as error:
        section = ("terms", error.term) if error.term else ("solver",)
        raise scope.blueprint.places.error((*section, error.setting), str(error)) from None


def _check_outputs(scope: Scope) -> None:
    """Meet a wrong shape before the solve, for the outputs where that takes no extra work."""
    for value in scope.blueprint.outputs.values():
        if not any(map(scope.blueprint.graph.refreshed, nodes(value))):
            scope.value(value)


def _meet_sums(problem: Problem) -> None:
    """Start from variables that add up, as eliminating one of them assumes."""
    for term in problem.terms.values():
        if isinstance(term.prior, SumTo):
            flat = {name: problem.start[name].ravel() for name in term.of}
            for name, part in term.split(term.prox(term.gather(flat), 1.0), flat).items():
                problem.start[name] = part.reshape(problem.start[name].shape)


def _turn_duals(plan: Plan, solution: Solution, *, back: bool) -> Solution:
    """Carry duals from one phase correction E to the next round's: y ← E_new · conj(E_old) · y.

    E is a running product, so a small change of frequency turns its later entries anywhere.
    Fused terms never form E, and their duals need no turning.
    """
    duals = dict(solution.duals)
    for name, y in duals.items():
        first = next(iter(plan.assembly.chains[name]), None)
        if not isinstance(first, PhaseCorrectedSTFT) or plan.rewrite_of(name):
            continue
        if y is not None and np.iscomplexobj(y) and y.size == first.shape[0]:
            turn = first.correction.ravel()
            duals[name] = y * (turn.conj() if back else turn)
    return replace(solution, duals=duals)

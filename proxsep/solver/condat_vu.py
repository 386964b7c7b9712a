"""The main loop.

L. Condat, "A primal-dual splitting method for convex optimization involving Lipschitzian,
proximable and linear composite terms" (2013); B. C. Vũ found it independently the same year.
"""

import copy
import math
from collections.abc import Callable, Mapping

import numpy as np

from proxsep.errors import UsageError
from proxsep.solver.blame import naming, not_finite
from proxsep.solver.problem import Problem, like
from proxsep.solver.solution import History, Iterate, Solution, Stopped
from proxsep.solver.steps import Steps, choose_steps
from proxsep.solver.updates import Dual, Primal, Updates

Callback = Callable[[Iterate], bool | None]


def solve(
    problem: Problem,
    *,
    iterations: int = 100,
    tolerance: float | None = None,
    primal_step: float | None = None,
    dual_step: float | None = None,
    relaxation: float = 1.0,
    warm_start: Solution | None = None,
    callback: Callback | None = None,
    record: int = 0,
    _updates: Updates | None = None,
) -> Solution:
    """Minimise a `Problem` by the Condat-Vũ method.

    It stops after `iterations`, when both residuals are within `tolerance`, or when `callback`
    returns True. Steps that are not given are chosen; `dual_step` serves the terms that have
    none of their own. `warm_start` goes on from an earlier solution. With `record=n`, the value
    of each term goes into the history at every n-th iteration.

    >>> import pyproximal
    >>> from proxsep.solver import Term
    >>> fit = Term(pyproximal.L2(b=np.array([3.0, 0.5])), use="gradient")
    >>> sparse = Term(pyproximal.L1(), use="prox")
    >>> solve(Problem(np.zeros(2), [fit, sparse]), tolerance=1e-9).x.round(6).tolist()
    [2.0, 0.0]
    """
    if iterations < 0 or record < 0 or (tolerance is not None and not tolerance > 0):
        raise UsageError("iterations and record must be 0 or more, and tolerance above 0.")
    if dual_step is not None and all(t.dual_step for t in problem.using("dual").values()):
        raise UsageError("dual_step would have no effect: no dual term lacks a step of its own.")
    steps = choose_steps(problem, primal_step, dual_step, relaxation)
    start = warm_start._relaxed if warm_start else problem.start
    if {n: a.size for n, a in start.items()} != {n: a.size for n, a in problem.start.items()}:
        raise UsageError("warm_start comes from a problem with other variables.")
    x = {name: like(array, start[name]).flatten() for name, array in problem.start.items()}
    y = warm_start.duals if warm_start else {}
    updates = _updates or Updates()
    primal = updates.primal(problem, x)
    duals = {name: updates.dual(name, problem.terms[name], y.get(name)) for name in steps.dual}
    history = copy.deepcopy(warm_start.history) if warm_start else History()
    return iterate(problem, primal, duals, steps, history, iterations, tolerance, callback, record)


@np.errstate(over="ignore", invalid="ignore")  # reported by term, through `not_finite`
def iterate(
    problem: Problem,
    primal: Primal,
    duals: Mapping[str, Dual],
    steps: Steps,
    history: History,
    iterations: int,
    tolerance: float | None,
    callback: Callback | None,
    record: int,
) -> Solution:
    def variables() -> dict[str, np.ndarray]:
        return {n: x.reshape(problem.start[n].shape).copy() for n, x in primal.solution().items()}

    for dual in duals.values():
        dual.add_pull(primal.pull)
    stopped: Stopped = "iterations"
    done = 0
    while done < iterations and stopped == "iterations":
        primal_move = primal.descend(steps.primal, steps.relaxation)
        if not math.isfinite(primal_move):
            raise not_finite(primal.culprit(duals))
        dual_move = 0.0
        for name, dual in duals.items():
            with naming(name):
                move = dual.ascend(primal.ahead, steps.dual[name], steps.relaxation, primal.pull)
            if not math.isfinite(move):
                raise not_finite(name)
            dual_move = math.hypot(dual_move, math.sqrt(move) / steps.dual[name])

        done += 1
        history._add_residuals(math.sqrt(primal_move) / steps.primal, dual_move)
        count = len(history.primal_residual)
        now = Iterate(count, history.primal_residual[-1], history.dual_residual[-1], variables)
        if record and (count - 1) % record == 0:
            history._add_objective(problem.objective(primal.solution()))
        if callback and _is_true(callback(now)):
            stopped = "callback"
        elif tolerance and max(now.primal_residual, now.dual_residual) <= tolerance:
            stopped = "tolerance"

    ys = {name: dual.y for name, dual in duals.items()}
    return Solution(variables(), done, stopped, steps, history, ys, primal.state())


def _is_true(answer: object) -> bool:
    """Not just truthy: a callback that prints or plots may return anything."""
    return answer is True or answer is np.True_

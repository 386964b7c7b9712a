"""The time to an objective within 1e-3 of the optimum, against other solvers.

python -m benchmarks.other_solvers [--cvxpy] [--song SONG] [--seconds S] [--rate R] [--only NAME...]

pyproximal's PrimalDual gets the best of several steps, and is stopped once it is near enough, as
proxsep is. With --cvxpy, SCS and Clarabel get the problem with its operators as
matrices, which suits only a few hundred samples, and the loosest tolerance that is near enough.
Their times are those of the solver alone, while ours includes setting the problem up.
"""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from pyproximal.optimization.primaldual import PrimalDual

from benchmarks.problems import NEAR, Case, cases, objective, parser
from benchmarks.steps import fixed_paths
from proxsep import priors

_MOST = 3000


def _timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ours(case: Case, problem: Any, goal: float) -> float:
    at = case.objective_of(problem)
    count = case.run(lambda now: at(now) <= goal, iterations=10 * _MOST, gap=None).iterations
    return min(_timed(lambda: case.run(iterations=count, gap=None)) for _ in range(3))


def primal_dual(case: Case, problem: Any, goal: float) -> tuple[float, bool]:
    """The time, and whether it got there."""
    f, g, K, start, variables = problem.standard_form()

    def solve(step: float, count: int, callback: Any = None) -> None:
        PrimalDual(
            f, g, K, start, step, 0.99 / step / K.norm_bound**2, niter=count, callback=callback
        )

    def needed(step: float, most: int) -> int:
        seen: list[None] = []

        def check(x: np.ndarray) -> None:
            seen.append(None)
            if len(seen) % 5 == 0 and objective(problem, variables(x)) <= goal:
                raise StopIteration

        try:
            solve(step, most, check)
        except StopIteration:
            return len(seen)
        return _MOST + 1

    paths = fixed_paths(case, problem)
    likely = min(paths, key=lambda step: paths[step][100])
    fewest, best = _MOST + 1, likely
    for step in (likely, likely * 10**0.5, likely / 10**0.5):
        fewest, best = min((fewest, best), (needed(step, fewest - 1), step))
    return _timed(lambda: solve(best, fewest)), fewest <= _MOST


def conic(problem: Any, goal: float) -> list[float]:
    """The times of SCS and of Clarabel."""
    import cvxpy as cp

    *_, start, variables = problem.standard_form()
    x, cost, holds = cp.Variable(start.size), [], []
    units = [{n: v.ravel() for n, v in variables(unit).items()} for unit in np.eye(start.size)]
    for term in problem.terms.values():
        matrix, prior = np.stack([term.linear(unit) for unit in units], axis=1), term.prior
        shift = term.forward({name: 0 * unit for name, unit in units[0].items()})
        sides = (np.real, np.imag) if np.iscomplexobj(matrix) else (np.real,)
        parts = [scipy.sparse.csr_array(side(matrix)) @ x + side(shift) for side in sides]
        if isinstance(prior, priors.Shrinkage):
            groups = prior._groups
            weights = np.broadcast_to(
                prior.weights, groups.counts if groups else prior.shape
            ).ravel()
            places = groups.as_columns(np.arange(1, shift.size + 1)) if groups else [slice(1, None)]
            rows = cp.vstack([cp.hstack([0, part])[row] for part in parts for row in places])
            is_square = isinstance(prior, priors.HalfSquaredL2)
            sizes = cp.sum(cp.square(rows), axis=0) / 2 if is_square else cp.norm(rows, 2, axis=0)
            cost.append(term.weight * weights @ sizes)
        elif isinstance(prior, priors.SumTo):
            holds.append(parts[0][: prior.total.size] + parts[0][prior.total.size :] == prior.total)
        elif hasattr(prior, "_bounds"):
            low, high = (np.broadcast_to(bound, prior.shape).ravel() for bound in prior._bounds())
            holds += [parts[0] >= low] + [parts[0] <= high] * bool(np.isfinite(high).all())
        else:
            return [math.nan] * 2
    posed = cp.Problem(cp.Minimize(sum(cost)), holds)

    def seconds(solver: str, names: list[str]) -> float:
        for tolerance in 10.0 ** -np.arange(2, 8):
            posed.solve(solver=solver, warm_start=False, **dict.fromkeys(names, tolerance))
            found = {name: array.ravel() for name, array in variables(x.value).items()}
            for term in problem.using("prox").values():  # so that the constraints hold exactly
                found |= term.prox_of_whole(found, 1e-12)
            if objective(problem, found) <= goal:
                return (posed.solver_stats.solve_time or 0) + (posed.solver_stats.setup_time or 0)
        return math.nan

    clarabel = ["tol_gap_abs", "tol_gap_rel", "tol_feas"]
    return [seconds("SCS", ["eps_abs", "eps_rel"]), seconds("CLARABEL", clarabel)]


def main() -> None:
    warnings.simplefilter("ignore")
    arguments = parser(__doc__, seconds=0.5, rate=8000)
    arguments.add_argument("--cvxpy", action="store_true")
    options, ratios = arguments.parse_args(), []
    others = "SCS, Clarabel" if options.cvxpy else "PrimalDual"
    print(f"{'':18}{'seconds':>8}   times as long: {others}")
    for case in cases(options):
        problem = case.problem()
        goal = case.run(iterations=10 * _MOST, gap=NEAR / 4).objective * (1 + NEAR)
        own = ours(case, problem, goal)
        theirs, is_near = (
            (conic(problem, goal), True) if options.cvxpy else primal_dual(case, problem, goal)
        )
        ratios.append(np.atleast_1d(theirs) / own)
        shown = "".join(f"{'' if is_near else '>':>3}{ratio:7.1f}" for ratio in ratios[-1])
        print(f"{case.name:18}{own:8.3f}{shown}", flush=True)
    print("Medians:", *np.nanmedian(ratios, axis=0).round(1))


if __name__ == "__main__":
    main()

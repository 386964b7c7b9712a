"""Automatic steps against the best fixed one, in iterations.

python -m benchmarks.steps [--song SONG] [--seconds S] [--rate R] [--only NAME...]

"early" compares the objective after 20, 50 and 100 automatic iterations with that of the best fixed
primal step after half as many, each as its excess over the optimum. "proof" is the number of
iterations until a gap of 1e-3 is proven. A mark ! means that the automatic steps lose.
"""

import math
import warnings
from typing import Any

from benchmarks.problems import NEAR, Case, cases, objective, parser

_COUNTS = (20, 50, 100)
_MOST = 3000
_GRID = [10 ** (n / 2) for n in range(-12, 7)]  # of primal steps; the dual ones fill the limit
_NEIGHBOURS = 5  # of the step that is best after 100 iterations, which try the proof


def path(case: Case, problem: Any, counts: set[int], step: float | None) -> dict[int, float]:
    """The objective after some numbers of iterations."""
    found, at = {}, case.objective_of(problem)

    def note(now: Any) -> None:
        if now.iteration in counts:
            found[now.iteration] = at(now)

    case.run(note, iterations=max(counts), primal_step=step, gap=None)
    return found


def fixed_paths(case: Case, problem: Any) -> dict[float, dict[int, float]]:
    return {step: path(case, problem, {10, 25, 50, 100}, step) for step in _GRID}


def proof(case: Case, step: float | None, most: float = _MOST) -> tuple[float, float]:
    """The iterations that it takes, and the objective at the end."""
    found = case.run(iterations=int(min(most, _MOST)), gap=NEAR, primal_step=step)
    return found.iterations if found.stopped == "gap" else math.inf, found.objective


def main() -> None:
    warnings.simplefilter("ignore")
    early, proofs, rises = [], [], 0
    print(f"{'':18}{'early: automatic / fixed':^54}  proof")
    for case in cases(parser(__doc__, seconds=0.5, rate=16000).parse_args()):
        problem = case.problem()
        ours, fixed = path(case, problem, set(range(20, 101, 5)), None), fixed_paths(case, problem)
        (needed, lowest), fewest = proof(case, None), math.inf
        likely = 1.5 * min(_GRID, key=lambda step: fixed[step][100])
        for step in sorted(_GRID, key=lambda step: abs(math.log(step / likely)))[:_NEIGHBOURS]:
            fewest = min(fewest, proof(case, step, fewest)[0])
        lowest, line = min(lowest, ours[100], *(each[100] for each in fixed.values())), ""
        for count in _COUNTS:
            theirs = min(each[count // 2] for each in fixed.values())
            early.append(ours[count] <= theirs * (1 + 1e-5))
            line += (
                f"{ours[count] / lowest - 1:9.0e} /{theirs / lowest - 1:6.0e}{' !'[not early[-1]]}"
            )
        proofs.append(needed < math.inf and needed <= 2 * fewest)
        rises += (rose := max(ours.values()) > objective(problem, problem.start))
        verdict = f"{needed:6} /{fewest:5}{' !'[not proofs[-1]]}{'  above the start' * rose}"
        print(f"{case.name:18}{line}{verdict}", flush=True)
    print(
        f"No worse than the best fixed step at half the iterations: {sum(early)} of {len(early)}."
    )
    print(f"Proven within twice the best fixed step's iterations: {sum(proofs)} of {len(proofs)}.")
    print(f"Above the start at any fifth iteration from 20 to 100: {rises} of {len(proofs)}.")


if __name__ == "__main__":
    main()

"""How far a window steps, how much of the past it holds, and how much it is solved.

The lengths are in reaches of the longest STFT window. A reach is a quarter of that window.
"""

import math
from typing import NamedTuple

from proxsep.plan.graph.reach import Needs
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call

_WINDOW = 4  # reaches
_LONG = 0.08  # seconds of a step that has time for most of a spec's rounds
_LEAST_FADE = 0.002  # seconds


class Work(NamedTuple):
    rounds: int
    iterations: int
    edge: int  # the samples before the new ones that start afresh too


def step_of(draft: Blueprint, needs: Needs, latency: int, rate: float) -> int:
    """Half the latency. A spec whose windows cannot share their rounds takes three reaches."""
    wanted = max(latency // 2, 3 * needs.window * _starts_plainly(draft))
    step = max(1, min(latency - needs.ahead, wanted) // needs.grid) * needs.grid
    # The tapered end of a frame is worth less than the time that steps of one hop would take.
    has_room = 2 * needs.grid + round(_LEAST_FADE * rate) <= latency
    return 2 * step if step == needs.grid == needs.ahead and has_room and draft.terms else step


def past_of(draft: Blueprint, needs: Needs, latency: int, step: int, rate: float) -> int:
    """The samples that a window must keep. A spec's `context` cannot cut a filter short."""
    _, ahead, behind, window = needs
    if "context" in draft.spec.model_fields_set:
        return max(round(draft.spec.context * rate), behind * (behind > window))
    # A statistic needs more frames, and so do weights that are taken from the solution many times.
    has_pools = any(call.component.pool for call in draft.calls)
    for_pools = 2 if _starts_plainly(draft) and latency < 2 * step else _WINDOW
    frames = 3 * _WINDOW if _is_thorough(draft, step / rate) else _WINDOW + for_pools * has_pools
    return max(step, frames * ahead if ahead == behind else behind + max(behind, frames * window))


def work_of(draft: Blueprint, needs: Needs, latency: int, step: int, rate: float) -> Work:
    """A sample is solved in several windows before it is given out, and they share the work.

    Reweighting goes on from window to window, so half of it will do. It takes two rounds, since the
    first has only the start to go by. Only from an estimated start may they lie in two windows.
    """
    rounds, iterations = draft.spec.solver.rounds, draft.spec.solver.iterations
    visits, edge = latency // step, _WINDOW * needs.ahead
    if rounds == 1:
        return Work(1, math.ceil(iterations / visits), edge)
    # Weights that follow the solution would feed on the errors near the last window's end. That
    # edge holds most of what is given out next, which so keeps only about one round of its past.
    if _is_thorough(draft, step / rate):
        return Work(rounds - 1, iterations, 2 * edge)
    # With one visit, the edge has been given out already, and is a better past than a plain start.
    edge = edge // 2 if visits == 1 and _starts_plainly(draft) else 2 * edge
    visits = 1 if _starts_plainly(draft) else visits
    own = math.ceil(max(2, rounds / 2) / visits)
    return Work(own, min(iterations, math.ceil(rounds * iterations / 2 / visits / own)), edge)


def _is_thorough(draft: Blueprint, seconds: float) -> bool:
    """Whether it takes many rounds to get away from an estimate, and a step has time for them."""
    return seconds >= _LONG and draft.spec.solver.rounds > 2 and not _starts_plainly(draft)


def _starts_plainly(draft: Blueprint) -> bool:
    """Whether it reweights from a start that is no estimate."""
    sources = set().union(*map(draft.dependencies.upstream, draft.starts))
    return draft.spec.solver.rounds > 1 and not any(isinstance(each, Call) for each in sources)

"""Estimates of a whole recording, put together from those of its parts."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call

_POOLS: dict[str, Callable[[Sequence[Any], Any], Any]] = {
    "max": lambda values, _: np.max(values, axis=0),
    "min": lambda values, _: np.min(values, axis=0),
    "mean": lambda values, lengths: sum(map(np.multiply, values, np.divide(lengths, sum(lengths)))),
}


def pooled(call: Call, values: Sequence[Any], lengths: Any) -> Any:
    return _POOLS[str(call.component.pool)](values, lengths)


def in_passes(blueprint: Blueprint) -> Iterator[list[Call]]:
    """The estimates that are pooled. Those of one pass need only those of earlier passes."""
    waiting = [call for call in blueprint.calls if call.component.pool]
    while waiting:
        yield (
            ready := [c for c in waiting if blueprint.dependencies.upstream(c).isdisjoint(waiting)]
        )
        waiting = [call for call in waiting if call not in ready]

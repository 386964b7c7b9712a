"""Move a window's variables and duals along to the next window."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from proxsep.audio.chunks import crossfade
from proxsep.plan.building.scope import Scope
from proxsep.plan.graph.nodes import Node
from proxsep.plan.rounds import Carry


def moved_on(scope: Scope, carry: Carry, step: int, edge: int, louder: float) -> Carry:
    """Start `scope` from `carry`, which is `step` samples behind it and 1/`louder` of its level.

    The new samples take the spec's own start. So do the `edge` before them, by a crossfade, since
    they were solved as if silence followed. The duals of both start at zero. So does all that has
    no axis of time.
    """
    graph, starts, duals = scope.graph, {}, dict[str, Any](dict.fromkeys(carry.duals))
    for name, old in carry.variables.items():
        fresh = starts[name] = scope.variable(name)
        if old.shape == fresh.shape and (found := _along_time(scope, graph[name], step)):
            axis, count = found
            kept = louder ** graph[name].degree * old.swapaxes(axis, -1)[..., count:]
            new, fade = fresh.copy().swapaxes(axis, -1), min(edge * count // step, kept.shape[-1])
            low = kept.shape[-1] - fade
            new[..., :low] = kept[..., :low]
            crossfade(kept[..., low:], new[..., low : low + fade])
            starts[name] = new.swapaxes(axis, -1)
    scope.update(starts)
    for name, y in carry.duals.items():
        found = _along_time(scope, graph.terms[name].image, step) if name in graph.terms else None
        if y is not None and found:
            (axis, count), duals[name] = found, np.zeros_like(y)
            # A kernel's dual has frames as its second axis, and any other is flat.
            source, target = (
                x.reshape(carry.shapes[name]).swapaxes(axis, 0) if y.ndim == 1 else x.swapaxes(1, 0)
                for x in (y, duals[name])
            )
            kept = max(0, len(source) - count - math.ceil(edge * count / step))
            target[:kept] = source[count : count + kept]
    return replace(carry, duals=duals)


def _along_time(scope: Scope, node: Node, step: int) -> tuple[int, int] | None:
    """The axis of time, and by how many entries a step moves it, if that is a whole number."""
    graph = scope.graph
    rate = graph.rate_of(node) if "samples" in node.axes else node.rate
    count = step * rate / graph.file_rate / node.hop
    is_whole = math.isclose(count, round(count))
    return (node.time_axis, round(count)) if node.time_axis and is_whole else None

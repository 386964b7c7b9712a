"""The times and frequencies of an array's entries, from its type."""

from typing import NamedTuple

import numpy as np

from proxsep.operators.transform import Transform
from proxsep.plan.building.scope import Scope
from proxsep.plan.graph.nodes import UNSEEN, Node, upstream


class Coordinates(NamedTuple):
    times: np.ndarray | None  # in seconds from the start of the chunk
    frequencies: np.ndarray | None
    frames: Transform | None


def coordinates(scope: Scope, node: Node, shape: tuple[int, ...]) -> Coordinates:
    """An axis that only broadcasts has none. Axes that no trial has shown go by the `shape`."""
    is_unseen, call = UNSEEN[0] in node.axes, node.frames
    if (is_unseen or "samples" in node.axes) and shape[-1:] == (scope.samples_at(node.rate),):
        return Coordinates(np.arange(shape[-1]) / scope.graph.rate_of(node), None, None)
    if is_unseen and not call:
        calls = {getattr(x, "call", None) for x in upstream([node])}
        call = next((x for x in reversed(scope.graph.frame_settings) if x in calls), None)
    if not call:
        return Coordinates(None, None, None)
    transform, frequencies = scope.transform(call), None
    if node.axes[-1] == "bands":
        frequencies = getattr(scope.graph.trial.operator(scope.graph[call]), "frequencies", None)
    elif shape[-1:] == (transform.bins,):
        frequencies = transform.frequencies
    if (is_unseen or node.time_axis == -2) and shape[-2:-1] == (transform.frames,):
        return Coordinates(transform.times, frequencies, transform)
    return Coordinates(None, frequencies, None)

"""The times and frequencies of an array's entries, from its type."""

from typing import NamedTuple

import numpy as np

from proxsep.operators.transform import Transform
from proxsep.plan.building.scope import Scope
from proxsep.plan.graph.nodes import Node


class Coordinates(NamedTuple):
    times: np.ndarray | None  # in seconds from the start of the chunk
    frequencies: np.ndarray | None
    frames: Transform | None


def coordinates(scope: Scope, node: Node, shape: tuple[int, ...]) -> Coordinates:
    """An axis that only broadcasts has none."""
    if "samples" in node.axes and shape[-1:] == (scope.samples_at(node.rate),):
        return Coordinates(np.arange(shape[-1]) / scope.graph.rate_of(node), None, None)
    if not node.frames:
        return Coordinates(None, None, None)
    transform, frequencies = scope.transform(node.frames), None
    if node.axes[-1] == "bands":
        frequencies = getattr(
            scope.graph.trial.operator(scope.graph[node.frames]), "frequencies", None
        )
    elif shape[-1:] == (transform.bins,):
        frequencies = transform.frequencies
    if node.time_axis == -2 and shape[-2:-1] == (transform.frames,):
        return Coordinates(transform.times, frequencies, transform)
    return Coordinates(None, frequencies, None)

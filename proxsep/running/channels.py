"""Solve many channels a few at a time, where all at once would not fit in memory."""

from collections.abc import Sequence

import numpy as np

from proxsep.plan.graph.graph import Graph
from proxsep.running.findings import Report


def can_split(graph: Graph) -> bool:
    """Whether the spec is known to mean the same for any channels. It may still couple them."""
    arrays = (node.origin for node in graph.nodes if isinstance(node.origin, np.ndarray))
    is_shaped = any(variable.keys.shape for variable in graph.variables.values())
    has_rows = is_shaped or any(array.ndim > 1 for array in arrays)
    return not has_rows and not any(node.stated("mixes_channels") for node in graph.live)


def joined(reports: Sequence[dict[str, Report]], groups: Sequence[slice]) -> dict[str, Report]:
    """The findings of all groups, with a row for each channel."""
    if len(reports) == 1:
        return reports[0]
    found = {}
    for name in (name for name in reports[0] if all(name in each for each in reports)):
        rows = [np.atleast_1d(each[name].value) for each in reports]
        shapes = [(g.stop - g.start, *row.shape[1:]) for g, row in zip(groups, rows, strict=True)]
        whole = np.concatenate(list(map(np.broadcast_to, rows, shapes)))
        found[name] = reports[0][name]._replace(value=whole)
    return found

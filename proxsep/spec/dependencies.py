"""What each estimate and variable is computed from."""

from collections.abc import Iterator

import numpy as np

from proxsep.spec import limits
from proxsep.spec.calls import Call, Value
from proxsep.spec.parameters import leaves
from proxsep.spec.places import Places


class Dependencies:
    """A graph of calls and names. One with a circle is refused."""

    def __init__(
        self, estimates: dict[str, Call], starts: dict[str, Value], places: Places
    ) -> None:
        self.estimates, self.starts, self.places = estimates, starts, places
        self._upstream: dict[Call | str, set[Call | str]] = {}
        for name in (*estimates, *starts):
            self.upstream(name)

    def upstream(self, node: Call | str, chain: tuple[Call | str, ...] = ()) -> set[Call | str]:
        """Every call and name that `node` is computed from. A variable comes from its start."""
        if node not in self._upstream:
            self._check_chain(node, chain)
            found: set[Call | str] = set()
            for source in self._sources(node):
                found |= {source} | self.upstream(source, (*chain, node))
            self._upstream[node] = found
        return self._upstream[node]

    def refreshed(self, call: Call) -> bool:
        """Whether it depends on a variable, and so changes from round to round."""
        return not self.upstream(call).isdisjoint(self.starts)

    def _sources(self, node: Call | str) -> Iterator[Call | str]:
        if isinstance(node, str) and node in self.estimates:
            yield self.estimates[node]
            return
        held = node.arguments if isinstance(node, Call) else self.starts.get(node)
        for _, value in leaves(held):
            if isinstance(value, Value) and not isinstance(origin := value.origin, np.ndarray):
                yield origin.partition(".")[0] if isinstance(origin, str) else origin

    def _check_chain(self, node: Call | str, chain: tuple[Call | str, ...]) -> None:
        if node not in chain and len(chain) <= 2 * limits.DEPENDENCIES:
            return
        names = [link for link in (*chain, node) if isinstance(link, str)]
        path = ("estimates" if names[-1] in self.estimates else "variables", names[-1])
        if node in chain:
            raise self.places.error(path, f"it is computed from itself: {' → '.join(names)}.")
        raise self.places.error(path, f"over {limits.DEPENDENCIES} estimates need one another.")

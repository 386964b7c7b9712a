"""What a run keeps of its solves, so that a report can look into them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from proxsep.base.records import Finding
from proxsep.plan.describing.distance import Distance, distance
from proxsep.plan.describing.term_maps import TermMap, term_maps
from proxsep.plan.rounds import LastRound
from proxsep.solver.convergence import Convergence

MAX_SECONDS = 30.0
"""A report shows so much of the middle of the audio."""


class StageRun(NamedTuple):
    """What one of a spec's `stages` did."""

    name: str
    findings: dict[str, Finding]
    warnings: tuple[str, ...]
    is_idle: bool
    """Whether it found nothing to mend, and so solved nothing."""
    solves: list[Convergence]
    removed: np.ndarray | None
    """Its input minus its output, over the middle `MAX_SECONDS`, if it is a repair."""
    rate: float


@dataclass(frozen=True)
class Diagnostics:
    """The last rounds of the chunks around the middle. A pickled copy is empty."""

    samples: int = 0
    """Of the whole input."""
    chunks: tuple[tuple[LastRound, slice], ...] = ()
    """Each with the samples of the input that it is responsible for."""
    middle: LastRound | None = None
    warnings: tuple[str, ...] = ()
    """Of what the solve did not reach, or did not find."""
    origin: int = 0
    """The sample that times count from."""
    stages: tuple[StageRun, ...] = ()

    def after(self, samples: int) -> "Diagnostics":
        return replace(self, origin=self.origin + samples)

    def maps(self) -> Iterator[TermMap]:
        """For each chunk in turn, its own part of each map."""
        for last, own in self.chunks:
            rate = last.start.graph.file_rate
            for found in term_maps(last):
                # The frames that lie beyond an end of the input belong to that end.
                places = np.clip(found.times * rate, 0, self.samples - 1)
                kept = (own.start <= places) & (places < own.stop)
                times = found.times[kept] - self.origin / rate
                yield found._replace(values=found.values[kept], times=times)

    def distance(self) -> Distance:
        return distance(self.middle) if self.middle else Distance()

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagnostics, ()

    def __deepcopy__(self, memo: object) -> "Diagnostics":
        return self

"""What running a spec returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from proxsep.solver import History, Steps
    from proxsep.spec.spec import Spec


@dataclass(frozen=True)
class Convergence:
    """How the solver did: the iterations of each round, and why the last round ended."""

    rounds: tuple[int, ...]
    stopped: str
    steps: "Steps"
    history: "History" = field(repr=False)

    @property
    def iterations(self) -> int:
        return sum(self.rounds)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, np.ndarray]):
    """The outputs by name, each shaped like the input.

    `convergence` is None for a spec that has no terms. For audio long enough to be solved in
    chunks, it is that of the middle chunk.
    """

    outputs: dict[str, np.ndarray]
    input: np.ndarray
    rate: float
    spec: "Spec"
    convergence: Convergence | None

    __eq__ = object.__eq__

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.outputs:
            raise KeyError(f"no output {name!r}; {self.spec.name} gives {', '.join(self)}")
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __repr__(self) -> str:
        return f"<Result of {self.spec.name}: {', '.join(self)}, each {self.input.shape}>"

    def _repr_html_(self) -> str:
        from proxsep.report import result_html

        return result_html(self)

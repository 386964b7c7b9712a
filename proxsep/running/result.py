"""What running a spec returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from proxsep.base import display
from proxsep.base.records import Finding, Kept
from proxsep.plan.remains import Remains
from proxsep.solver.convergence import Convergence
from proxsep.spec.spec import Spec


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, np.ndarray]):
    """The outputs by name, each shaped like the input.

    `convergence` is None for a spec that has no terms. For audio long enough to be solved in
    chunks, it is that of the middle chunk. `kept` holds what `run` was asked to keep, and
    `findings` what the estimators found in the audio.
    """

    outputs: dict[str, np.ndarray]
    input: np.ndarray
    rate: float
    spec: Spec
    convergence: Convergence | None
    kept: dict[str, Kept] = field(default_factory=dict)
    findings: dict[str, Finding] = field(default_factory=dict)
    _remains: Remains = field(default_factory=Remains)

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
        return display.show(self)

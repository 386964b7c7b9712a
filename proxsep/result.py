"""What running a spec returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from proxsep.proof import Certified, Proof

if TYPE_CHECKING:
    from proxsep.solver import History, Steps
    from proxsep.spec.spec import Spec


@dataclass(frozen=True)
class Convergence(Certified):
    """How the solver did: the iterations of each round, and why the last round ended.

    `objective` and `gap` are those of the last round, and are worked out when they are first read.
    """

    rounds: tuple[int, ...]
    stopped: str
    steps: "Steps"
    history: "History" = field(repr=False)
    _proof: Proof = field(default_factory=Proof, repr=False, compare=False)

    @property
    def iterations(self) -> int:
        return sum(self.rounds)


@dataclass(frozen=True)
class Finding:
    """A number, or one for each channel. None stands for "not found"."""

    value: float | tuple[float | None, ...] | None
    unit: str = ""

    def __str__(self) -> str:
        values = self.value if isinstance(self.value, tuple | list) else (self.value,)
        digits = {"": ".8g", "dBFS": ".1f", "dB": ".1f", "%": ".3g"}.get(self.unit, ".4g")
        words = ["none" if v is None else f"{v:{digits}} {self.unit}".strip() for v in values]
        return " / ".join(words if len(set(words)) > 1 else words[:1])


@dataclass(frozen=True, eq=False)
class Kept:
    """An estimate, variable or dual, with the axes that it has.

    `times` are those of its samples or frames, in seconds from the beginning of the file, and
    `frequencies` those of its bins or bands, in hertz. `gain` is the factor on the audio that it
    was computed from: 1 for a variable, and that to the standard level for the others.
    """

    values: np.ndarray
    times: np.ndarray | None
    frequencies: np.ndarray | None
    gain: float

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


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
    spec: "Spec"
    convergence: Convergence | None
    kept: dict[str, Kept] = field(default_factory=dict)
    findings: dict[str, Finding] = field(default_factory=dict)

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

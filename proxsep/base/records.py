"""What a run hands out besides audio."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

reports: ContextVar[dict[str, Any] | None] = ContextVar("reports", default=None)
"""Where `report_finding` puts what it is told, if anybody listens."""


@dataclass(frozen=True)
class Finding:
    """A number, or one for each channel. None stands for "not found"."""

    value: float | tuple[float | None, ...] | None
    unit: str = ""

    def __str__(self) -> str:
        values = self.value if isinstance(self.value, tuple | list) else (self.value,)
        digits = {"": ".8g", "dBFS": ".1f", "dB": ".1f", "%": ".3g", "Hz": ".5g"}.get(
            self.unit, ".4g"
        )
        words = ["none" if v is None else f"{v:{digits}} {self.unit}".strip() for v in values]
        return " / ".join(words if len(set(words)) > 1 else words[:1])


def worded(name: str, finding: Finding) -> str:
    """A change of −0.1 dB sounds small, though it is nearly all of the input. So say what it is."""
    if (
        name.rpartition(".")[2] == "change"
        and finding.unit == "dB"
        and isinstance(finding.value, float)
    ):
        percent = 100 * 10 ** (finding.value / 10)
        share = (
            f"{percent:.0f}"
            if percent >= 10
            else np.format_float_positional(percent, 2, False, False, "-")
        )
        return f"{share} % of the input's energy ({finding})"
    return str(finding)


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

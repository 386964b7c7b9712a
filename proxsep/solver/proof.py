"""A solve's final objective and gap, which are worked out only if somebody reads them."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_UP, Context
from typing import Any

from proxsep.errors import ProxsepWarning

_NOT_KEPT = "a pickled result has an objective and a gap only if one of them was read before."


@dataclass(frozen=True)
class Certificate:
    objective: float | None
    gap: float | None
    reason: str | None = None
    """Why there is no gap."""


def in_words(gap: float) -> str:
    """A gap is a share of the objective. It is rounded up, so that it stays a bound."""
    percent = Context(prec=2, rounding=ROUND_UP).create_decimal(f"{100 * gap:.9g}")
    return f"the objective can fall by at most {percent:f} %"


class Proof:
    """A certificate, or the way to one. It lets go of the solver's state once it has it."""

    def __init__(self, source: Certificate | Callable[[], Certificate] | None = None) -> None:
        self._source, self._lock = source, threading.Lock()

    def __bool__(self) -> bool:
        return self._source is not None

    @property
    def known(self) -> Certificate | None:
        return self._source if isinstance(self._source, Certificate) else None

    def __call__(self) -> Certificate:
        with self._lock:
            if callable(self._source):
                self._source = self._source()
        if self.known is None:
            warnings.warn(_NOT_KEPT, ProxsepWarning, stacklevel=3)
        return self.known or Certificate(None, None, _NOT_KEPT)

    def __reduce__(self) -> tuple[Any, ...]:
        return Proof, (self.known,)

    def __deepcopy__(self, memo: object) -> "Proof":
        return self


class Certified:
    _proof: Proof

    @property
    def objective(self) -> float | None:
        """The sum of the terms at the solution. None if a prior has no value."""
        return self._proof().objective

    @property
    def gap(self) -> float | None:
        """An upper bound on (objective − optimum) / |objective|, or None if none can be had."""
        return self._proof().gap

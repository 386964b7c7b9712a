"""What the mended classes share."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pyproximal

from proxsep.errors import UsageError
from proxsep.operators.base import floats
from proxsep.priors.base import Prior
from proxsep.priors.indicators import Indicator
from proxsep.priors.library import by_moduli
from proxsep.priors.mended.rules import Numbers, Rule

MENDED: dict[type, type["Mended"]] = {}
"""Our subclass of each of pyproximal's classes."""

NormBound = Callable[[Any], float]
_ROUNDING = 1e-9  # of a projection in double precision that takes an iteration or an SVD


class Mended(Prior):
    """Stands first among the bases of a subclass of one of pyproximal's classes.

    A subclass overrides `_value` and `_prox` where the library's are wrong. Those get a flat copy
    of the data in double precision. pyproximal's `__init__` never runs: an instance gets its
    arguments as attributes, and `prepare` checks them.
    """

    theirs: ClassVar[Any]
    takes: ClassVar[Mapping[str, Rule]] = {}
    """The rule of each argument that matters."""
    optional: ClassVar[tuple[str, ...]] = ()
    of_moduli: ClassVar[bool] = False
    """Whether it ignores signs, so that `_value` and `_prox` get the moduli alone."""
    non_negative: bool = True
    doubt: str | None = None
    """Why a solve with it may not be what it seems."""
    local, size, count = False, 0, 0
    _norm_bound: Any
    # The arguments that a `_derive` converts.
    Op: Any
    alpha: Any
    b: Any
    dims: Any
    sigma: Any
    w: Any

    def __init_subclass__(cls) -> None:
        last = cls.__bases__[-1]
        if last.__module__.startswith("pyproximal."):
            cls.theirs, MENDED[last] = last, cls

    @classmethod
    def holding(cls, attributes: Mapping[str, Any]) -> Self:
        made = object.__new__(cls)
        made.__dict__.update(attributes)
        return made

    @classmethod
    def from_spec(cls, shape: tuple[int, ...], given: dict[str, Any]) -> Self:
        """Arrays broadcast to the `shape` of the data."""
        for name, rule in cls.takes.items():
            if isinstance(rule, Numbers) and rule.each and np.size(given.get(name, 0)) > 1:
                given[name] = broadcast(name, given[name], shape)
        return cls.holding(dict.fromkeys(cls.optional) | given)

    @cached_property
    def supports_complex(self) -> bool:  # type: ignore[override]
        return self.of_moduli

    def prepare(self, size: int, norm_bound: NormBound | None = None) -> Self:
        """Check the arguments for data of `size` entries. An operator needs `norm_bound`."""
        self.size, self._norm_bound = size, norm_bound
        self._schedules = getattr(self, "_schedules", None) or {
            name: getattr(self, name)
            for name, rule in self.takes.items()
            if isinstance(rule, Numbers) and callable(getattr(self, name))
        }
        for name in self._schedules:
            self.doubt = (
                f"'{name}' is a function of how often the prox was called, so the problem changes "
                "while it is solved, and there is no guarantee of convergence or of an optimum"
            )
        self._check(self.takes)
        self._derive()
        return self

    def _check(self, names: Mapping[str, Any]) -> None:
        for name in names:
            schedule = self._schedules.get(name)
            given = schedule(self.count) if schedule else getattr(self, name)
            if given is not None or name not in self.optional:
                setattr(self, name, self.takes[name](name, given, self.size))

    def _derive(self) -> None:
        """Check what no rule can, and work out what the arguments decide."""

    def _in_double(self, x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x) and not self.supports_complex:
            raise UsageError(f"{type(self).__name__} is for real numbers, and got complex ones.")
        for name in () if np.iscomplexobj(x) else self.takes:
            if np.iscomplexobj(getattr(self, name)) and isinstance(self.takes[name], Numbers):
                raise UsageError(
                    f"{type(self).__name__}: '{name}' is complex, but its data is real."
                )
        return x.astype(np.result_type(x, float)).ravel()

    def __call__(self, x: np.ndarray) -> float:
        x = self._in_double(floats(x))
        return float(self._value(np.abs(x) if self.of_moduli else x))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        self.count += 1
        self._check(self._schedules)
        return self._nearest(floats(x), float(tau))

    def _nearest(self, x: np.ndarray, tau: float) -> np.ndarray:
        if not np.isfinite(x).all():  # the solver says where that comes from
            return x
        wide = self._in_double(x)
        found = by_moduli(self._prox, wide, tau) if self.of_moduli else self._prox(wide, tau)
        return as_input(x, found)

    def grad(self, x: np.ndarray) -> np.ndarray:
        return as_input(x, self._grad(self._in_double(x)))

    def _value(self, x: np.ndarray) -> Any:
        return self.theirs.__call__(self, x)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        count = self.count
        found = self.theirs.prox(self, x, tau)
        self.count = count  # some of them count too
        return found

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return super().grad(x)


class Set(Mended, Indicator):
    """pyproximal's sets answer True or False, some by a fixed tolerance and some wrongly."""

    def __call__(self, x: np.ndarray) -> float:
        x = floats(x)
        rounding = max(64 * float(np.finfo(x.dtype).eps), _ROUNDING) * np.abs(x).max()
        return 0.0 if np.abs(self._nearest(x, 1.0) - x).max() <= rounding else math.inf


def as_cost(value: Any) -> float:
    """pyproximal's indicators answer "is it feasible?"."""
    if isinstance(value, bool | np.bool_):
        return 0.0 if value else math.inf
    return float(value)


def as_input(x: np.ndarray, found: np.ndarray) -> np.ndarray:
    return np.asarray(found if np.iscomplexobj(x) else np.real(found), x.dtype).reshape(x.shape)


def broadcast(name: str, array: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise UsageError(
            f"'{name}' has the shape {np.shape(array)}, which does not broadcast to {shape}."
        ) from None


def private(name: str) -> Any:
    """One of the classes that pyproximal's compositions make."""
    return next(c for c in pyproximal.ProxOperator.__subclasses__() if c.__name__ == name)

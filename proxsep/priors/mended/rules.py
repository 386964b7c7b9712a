"""What an argument of one of pyproximal's classes may be."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxsep.errors import UsageError

Rule = Callable[[str, Any, int], Any]
"""Takes an argument's name and value, and the size of the data. Returns the value to work with."""


def rules(**of_argument: Rule) -> Mapping[str, Rule]:
    return of_argument


@dataclass(frozen=True)
class Numbers:
    """One real and finite number, unless a field allows more."""

    least: float = -math.inf
    above: float = -math.inf
    most: float = math.inf
    each: bool = False
    """Whether each entry of the data may have its own."""
    whole: bool = False
    complex: bool = False
    infinite: bool = False

    def __call__(self, name: str, given: Any, size: int) -> Any:
        """A Python number, or a flat array of `size` entries in double precision."""
        array = np.asarray(given)
        if array.dtype.kind not in "biuf" + "c" * self.complex:
            raise UsageError(f"'{name}' takes real numbers, not {given!r:.40}.")
        if array.size != 1 and not self.each:
            raise UsageError(f"'{name}' takes one number, not {array.size}.")
        if array.size not in (1, size):
            raise UsageError(
                f"'{name}' has {array.size} numbers, so it cannot take the {size} entries that "
                "they are for."
            )
        array = array.astype(np.result_type(array, float), copy=False).ravel()
        for is_wrong, wanted in [
            (np.isnan(array) if self.infinite else ~np.isfinite(array), "finite"),
            (array.real < self.least, f"{self.least:g} or more"),
            (self.above > -math.inf and array.real <= self.above, f"above {self.above:g}"),
            (array.real > self.most, f"{self.most:g} or less"),
            (self.whole and np.floor(array) != array, "a whole number"),
        ]:
            if np.any(is_wrong):
                raise UsageError(f"'{name}' must be {wanted}, not {array[is_wrong][0]:g}.")
        if array.size > 1:
            return array
        return int(array[0]) if self.whole else array.item()


WEIGHT, WEIGHTS = Numbers(least=0), Numbers(least=0, each=True)
WIDTHS = Numbers(above=0, each=True)
POINT = Numbers(each=True, complex=True)


def sizes(name: str, given: Any, size: int) -> tuple[int, ...]:
    """A shape for the data."""
    found = tuple(np.ravel(given).tolist())
    if not all(isinstance(n, int) and n > 0 for n in found) or math.prod(found) != size:
        raise UsageError(f"'{name}' must be sizes whose product is {size}, not {given!r:.40}.")
    return found


def matrix(name: str, given: Any, size: int) -> tuple[int, ...]:
    if np.size(given) != 2:
        raise UsageError(f"'{name}' takes two sizes, the rows and the columns, not {given!r:.40}.")
    return sizes(name, given, size)


def rows(name: str, given: Any, size: int) -> int:
    """How many rows the data is cut into."""
    count = Numbers(least=1, whole=True)(name, given, size)
    if size % count:
        raise UsageError(
            f"'{name}' must divide the {size} entries into rows, and {count} does not."
        )
    return count


def operator(name: str, given: Any, size: int) -> Any:
    if not hasattr(given, "rmatvec"):
        raise UsageError(f"'{name}' takes a pylops operator. A matrix needs pylops.MatrixMult.")
    if given.shape[1] != size:
        raise UsageError(f"'{name}' takes {given.shape[1]} entries, but would get {size}.")
    return given

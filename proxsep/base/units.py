"""Quantities written with a unit, such as "93 ms" or "1.5 kHz"."""

import math
import re

from proxsep.errors import UsageError

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0}
_HERTZ = {"Hz": 1.0, "kHz": 1e3}
_WITH_UNIT = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([A-Za-z]+)")
_DECIBELS = re.compile(r"([-−–+]?)\s*(\d{1,3}(?:\.\d*)?|\.\d+)\s*db\s*(fs)?", re.IGNORECASE)


def seconds(value: object) -> float:
    """A time: a number of seconds, or text in ms, s or min."""
    return _quantity(value, _SECONDS, "a time such as '93 ms' or '1.5 s'")


def hertz(value: object) -> float:
    """A frequency: a number of hertz, or text in Hz or kHz."""
    return _quantity(value, _HERTZ, "a frequency such as '500 Hz' or '2 kHz'")


def decibels(value: object) -> tuple[float, bool] | None:
    """The number in text such as "-12 dB", and whether its unit is dBFS. None for anything else."""
    if not isinstance(value, str) or not (match := _DECIBELS.fullmatch(value.strip())):
        return None
    return float(match[2]) * (1 if match[1] in "+" else -1), bool(match[3])


def without_decibels(value: object) -> str:
    """A sentence on what to write, if `value` is in decibels and a plain number is wanted."""
    if (found := decibels(value)) is None:
        return ""
    return (
        f" Write a plain number: as a factor, {10 ** (found[0] / 20):.3g} on an amplitude or "
        f"{10 ** (found[0] / 10):.3g} on a power, and {found[0]:g} only if the key counts in dB."
    )


def is_quantity(text: str) -> bool:
    """Whether it is a time, a frequency or decibels, with its unit."""
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match is not None and match[2] in _SECONDS | _HERTZ) or decibels(text) is not None


def _quantity(value: object, units: dict[str, float], wanted: str) -> float:
    number = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = float(value)
    elif match := _WITH_UNIT.fullmatch(str(value).strip()):
        number = float(match[1]) * units.get(match[2], math.nan)
    if not 0 <= number < 1e12:
        hint = " Write decimals with a point." if re.search(r"\d,\d", str(value)) else ""
        raise UsageError(f"expected {wanted}, not {value!r:.60}.{hint}")
    return number


def fast_length(samples: float) -> int:
    """The nearest window length of the form (8, 9, 10, 12 or 14)·2ⁿ, which transforms quickly.

    Doubling `samples` doubles the answer, so windows keep their ratios at every sample rate.
    """
    samples = max(samples, 16)
    octave = 2 ** (math.floor(math.log2(samples)) - 3)
    lengths = (multiple * octave for multiple in (8, 9, 10, 12, 14, 16))
    return min(lengths, key=lambda length: abs(math.log(length / samples)))

"""From the `stft` keys of a spec to a window, length and hop at one sample rate."""

import functools
from typing import Any, NamedTuple

from proxsep.base import units
from proxsep.errors import UsageError
from proxsep.operators.stft import tight_window
from proxsep.spec import limits
from proxsep.spec.model import Framing

Framings = tuple[Framing, ...]
"""The settings in force, from the spec's down to the innermost."""

_DEFAULT = Framing(window="hann", length="93 ms", overlap=0.75)


class _Level(NamedTuple):
    """A `Framing` that can be hashed."""

    window: Any
    length: Any
    hop: Any
    overlap: float | None


def frame_settings(framings: Framings, rate: float) -> dict[str, Any]:
    """The keywords for `STFT`. A level that changes only the length keeps the overlap."""
    levels = (
        _Level(
            tuple(f.window) if isinstance(f.window, list) else f.window, f.length, f.hop, f.overlap
        )
        for f in (_DEFAULT, *framings)
    )
    return dict(_settings(tuple(levels), rate))


def written_length(framings: Framings) -> int | str | None:
    """The length in force, as the spec has it."""
    return [each.length for each in (_DEFAULT, *framings) if each.length is not None][-1]


@functools.lru_cache(maxsize=256)
def _settings(levels: tuple[_Level, ...], rate: float) -> dict[str, Any]:
    window: Any = None
    length, spacing = 0, 0.0
    for framing in levels:
        window = framing.window or window
        if isinstance(framing.length, str):
            length = units.fast_length(units.seconds(framing.length) * rate)
        elif framing.length is not None:
            length = framing.length
        if not 2 <= length <= limits.WINDOW_SAMPLES:
            raise UsageError(f"a window has 2 to {limits.WINDOW_SAMPLES} samples, not {length}.")
        if framing.overlap is not None:
            spacing = 1 - framing.overlap
        elif isinstance(framing.hop, str):
            spacing = units.seconds(framing.hop) * rate / length
        elif framing.hop is not None:
            spacing = framing.hop / length
    if spacing * limits.OVERLAPPING_FRAMES < 1:
        raise UsageError(f"the hop must be at least 1/{limits.OVERLAPPING_FRAMES} of the window.")
    hop = max(1, round(spacing * length))
    tight_window(window, length, hop)
    return {"window": window, "length": length, "hop": hop}


def faulty_level(framings: Framings, rate: float) -> Framing:
    """Of settings that cannot work, the level from which on they fail."""
    while len(framings) > 1:
        try:
            frame_settings(framings[:-1], rate)
        except UsageError:
            framings = framings[:-1]
        else:
            break
    return framings[-1]

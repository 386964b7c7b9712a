"""Find clipping by the samples that pile up near the top of a channel's amplitudes."""

from typing import NamedTuple

import numpy as np

import proxsep
from proxsep import Array, Level, Signal

# The histogram's bins are 0.1 % wide, and span amplitudes from 0.01 to 200 times the RMS.
_STEP, _LOWEST, _BINS = 1e-3, 0.01, 9904
_WIDTHS = (2, 4, 8, 16, 32, 64, 128, 192, 256)  # of a pile, in bins
_CLEAR = 2.9  # a pile's density over that just below it. The crests of a steady sine reach 2.73
_FAINT = 1.3  # enough where a level is given, and to suggest one
_STRAYS = 0.15  # the share of a pile that may lie above it
_TAIL, _DEEPEST = 3, 0.1  # how far below a blurred pile to look: in its widths, and at the most


class Pile(NamedTuple):
    clearness: float
    low: float
    high: float


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


@proxsep.register("estimator", pool="mean")
def amplitude_histogram(*, of: Signal) -> np.ndarray:
    """The share of the samples at each amplitude, in steps of 0.1 %, shaped (2, channels, bins).

    The first half is for the samples above zero, and the second for those below.
    """
    counts = [[np.bincount(_bin(x[x > _LOWEST]), minlength=_BINS) for x in s] for s in (of, -of)]
    return np.array(counts) / of.shape[1]


@proxsep.register("estimator", pool="max")
def plateaus(*, of: Signal) -> np.ndarray:
    """Each channel's highest value, and the highest that it holds for two samples in a row.

    The same follows for the negated signal, so the shape is (2, 2, channels).
    """
    return np.array(
        [[x.max(axis=1), np.minimum(x[:, 1:], x[:, :-1]).max(axis=1, initial=0)] for x in (of, -of)]
    )


@proxsep.register("estimator")
def clipping_bounds(
    *,
    of: Signal,
    histogram: Array | None = None,
    plateaus: Array | None = None,
    level: Level | None = None,
    full_scale: Level = 1.0,
) -> Bounds:
    """Where each sample may have been before clipping: beyond a clipped one, and at any other.

    A side of a channel is clipped where its `amplitude_histogram` ends in a pile, however dither or
    lossy coding have blurred that. With `plateaus`, the extreme must be held exactly.
    With `level`, every sample at least that large counts, and so does a pile around that level.
    `full_scale` is the unit in which a level is suggested.
    """
    if histogram is None and plateaus is None:
        raise proxsep.UsageError("give 'histogram' or 'plateaus'.")
    starts, levels = np.full((2, 2, len(of)), np.inf if level is None else level)
    advice = "no sample counts as clipped. Say where it clips, as in --set level=0.5."
    advice = advice if level is None else "no sample counts as clipped: none reaches that level."
    if plateaus is None and histogram is not None:
        piles = [[_pile(shares, level) for shares in half] for half in histogram]
        for side, channel in np.ndindex(2, len(of)):
            pile, other = piles[side][channel], piles[1 - side][channel]
            least = _CLEAR if level is None else _FAINT
            if pile.clearness <= _CLEAR < other.clearness and level is None:  # most clip alike
                pile, least = _pile(histogram[side, channel], (other.low + other.high) / 2), _FAINT
            if pile.clearness > least:
                start, levels[side, channel] = _extent(-of[channel] if side else of[channel], pile)
                starts[side, channel] = min(start, starts[side, channel])
            elif pile.clearness > _FAINT:
                guess = (pile.low + pile.high) / 2 / full_scale
                advice = (
                    "no sample counts as clipped, though a few more than usual lie near the top. "
                    f"If it sounds clipped, try --set level={guess:.3g}."
                )
    elif plateaus is not None and level is None:
        highest, held = plateaus[:, 0], plateaus[:, 1]
        starts = levels = np.where((held == highest) & (held > 0), held, np.inf)
    top, bottom = starts[..., None] * (1 - 1e-6)  # a level of 0.1 means float32's 0.1 too
    above, below = of >= top, of <= -bottom
    proxsep.report_finding("clipped", above | below, unit="%", if_none=advice)
    for name, found, hit in zip(("upper", "lower"), levels, (above, below), strict=True):
        proxsep.report_finding(f"{name} level", np.where(hit.any(1), found, np.nan), unit="dBFS")
    return Bounds(np.where(below, -np.inf, of), np.where(above, np.inf, of))


def _bin(amplitude: np.ndarray) -> np.ndarray:
    position = np.log(amplitude.astype(float) / _LOWEST) / _STEP
    return np.clip(position, 0, _BINS - 1).astype(int)


def _pile(shares: np.ndarray, hint: float | None) -> Pile:
    """The amplitudes between which the samples pile up most clearly."""
    best, highest = Pile(0, 0, 0), shares[shares > 0][-12:]
    if not highest.size:
        return best
    # What one crest adds to a bin. It is more than a sample in a loop, and in audio of few bits.
    one = np.quantile(highest, 0.4, method="lower")
    over = np.append(np.cumsum(shares[::-1])[::-1], 0)
    for width in _WIDTHS:
        first = np.arange(2 * width, _BINS - width)
        strays = over[first + width]
        pile, shoulder = over[first] - strays, (over[first - 2 * width] - over[first]) / 2
        fits = strays <= _STRAYS * pile + 4 * one
        if hint is not None:
            fits &= np.abs(first + width / 2 - _bin(np.array(max(hint, _LOWEST)))) <= width + 1
        chance = 2 * np.sqrt((shoulder + one) * one)
        clearness = np.where(fits, pile / (shoulder + chance), 0)
        if clearness.max() > best.clearness:
            edges = _LOWEST * np.exp(_STEP * (first[clearness.argmax()] + np.array([0, width])))
            best = Pile(clearness.max(), *edges)
    return best


def _extent(signal: np.ndarray, pile: Pile) -> tuple[float, float]:
    """From where on a pile's samples are clipped, and its level. Unblurred, it is one value."""
    inside = signal[(signal >= pile.low * (1 - 1e-6)) & (signal <= pile.high * (1 + 1e-6))]
    if not inside.size:
        return pile.low, pile.low
    middle = float(np.quantile(inside, 0.5, method="higher"))
    values, counts = np.unique(signal[np.abs(signal / middle - 1) < 0.01], return_counts=True)
    held, beside = counts[values == middle].sum(), counts[values < middle].max(initial=0)
    if max(np.sum(inside > middle), beside - 2) <= 0.02 * held + 1 < held:
        return middle, middle
    # A blurred pile has a long tail below it, and one clipped sample that is pinned does more harm
    # than many good ones that are freed.
    return pile.low * max((pile.low / pile.high) ** _TAIL, 1 - _DEEPEST), middle

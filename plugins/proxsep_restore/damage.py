"""Estimators that find what is wrong with a recording."""

import math
import warnings
from typing import NamedTuple

import numpy as np

import proxsep
from proxsep import Array, Level, Seconds, Signal
from proxsep.operators import STFT

_DROPOUT_SECONDS = (0.0005, 0.1)  # shorter runs of zeros are chance, and longer ones are rests


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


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
    offset: int, total_samples: int, *, of: Signal, plateaus: Array, level: Level | None = None
) -> Bounds:
    """Where each sample may have been before clipping: beyond a clipped one, and at any other.

    A side of a channel counts as clipped if its extreme is held for two samples. With `level`,
    every sample at least that large does.
    """
    if level is None:
        highest, held = plateaus[:, 0], plateaus[:, 1]
        top, bottom = np.where((held == highest) & (held > 0), held, np.inf)[..., None]
    else:
        top = bottom = level * (1 - 1e-6)  # a level of 0.1 means float32's 0.1 too
    clipped = (plateaus[0, 0, :, None] >= top) | (plateaus[1, 0, :, None] >= bottom)
    if not clipped.any() and offset + of.shape[1] == total_samples:  # once, at the file's end
        message = "no sample counts as clipped. Say where it clips, as in --set level=0.5."
        warnings.warn(message, proxsep.ProxsepWarning, stacklevel=1)
    return Bounds(np.where(of <= -bottom, -np.inf, of), np.where(of >= top, np.inf, of))


@proxsep.register("estimator")
def outside_gaps(
    rate: float, offset: int, total_samples: int, *, of: Signal, gaps: list[tuple[Seconds, Seconds]]
) -> np.ndarray:
    """0 in the gaps, each a [start, end] from the beginning of the file, and 1 elsewhere.

    With an empty list, the gaps are the dropouts: runs of exact zeros, 0.5 to 100 ms long.
    """
    known = np.ones_like(of)
    for start, end in gaps:
        first, stop = round(start * rate), round(end * rate)
        if not first < stop <= total_samples:
            raise proxsep.UsageError(
                f"the gap [{start:g} s, {end:g} s] must be at least a sample long, and end after "
                "its start and within the audio."
            )
        known[:, max(0, first - offset) : max(0, stop - offset)] = 0
    if gaps:
        return known
    known = _outside_dropouts(of, rate)
    if known.all() and of.shape[1] == total_samples:  # a clean chunk says nothing of the file
        message = "there is no dropout to fill. Name the gaps, as in --set 'gaps=[[1.2, 1.205]]'."
        warnings.warn(message, proxsep.ProxsepWarning, stacklevel=1)
    return known


def _outside_dropouts(signal: np.ndarray, rate: float) -> np.ndarray:
    known = np.ones_like(signal)
    shortest, longest = (seconds * rate for seconds in _DROPOUT_SECONDS)
    for channel, row in zip(signal, known, strict=True):
        runs = np.flatnonzero(np.diff(channel == 0, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in runs[np.diff(runs)[:, 0] >= shortest]:
            if stop - first <= longest and first > 0 and stop < channel.size:
                row[first:stop] = 0
    return known


@proxsep.register("estimator", pool="mean")
def noise_floor(stft: STFT, *, of: Signal, level: Level | None = None) -> float:
    """The RMS that white noise has in one STFT bin, for noise of the RMS `level`.

    Without a level it is measured, in the bins and at the times where the signal is weakest.
    """
    if level is not None:
        return level * math.sqrt(2 * stft.hop / stft.length)
    power = np.abs(stft.apply(of)).reshape(-1, stft.bins) ** 2
    power = power[power.any(axis=1)]  # digital silence says nothing of the noise
    if not power.size:
        return 0.0
    # The power of noise is exponentially distributed, with a median of ln 2 times its mean.
    return math.sqrt(np.quantile(np.median(power, axis=0), 0.25) / math.log(2))

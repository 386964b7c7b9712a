"""Find clicks: a few samples that neither what comes before nor what follows can predict."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.signal

import proxsep
from proxsep import Positive, Signal
from proxsep_restore.gaps import beginnings, runs_of

# In seconds.
_BLOCK = 0.04  # that shares one predictor
_ORDER = 0.0007  # that the predictor looks back
_SIDE = 0.004  # before and after a sample, that say how large an error is usual there
_ATTACK = 0.01  # before and after a mark, that say whether the level has risen
_APART = 0.0005  # that lie between two marks, if they count as two clicks
_HOLD = 0.0001  # for which an error counts, since it may be small in the midst of a click

_FLOOR = 1e-5  # white noise under the predictor, so that an empty band does not rule it
_FAINTEST = 0.05  # of the level around it
_PULSES = 1.3  # times the errors on both sides: brass and voices have one in each period
_SKIRT = 0.8  # the share of the threshold down to which a click's edges are followed
_SUSPECT = 0.5  # the share that keeps a sample out of the next predictor
_CRACKLE = 25  # clicks a second. Among so many, a faint one is likely to be a click too,
_LENIENCE = 0.55  # and this share is enough
_SWELL = 3.0  # the rise of level across a mark that makes it the attack of a hit


@proxsep.register("estimator")
def outside_clicks(
    rate: float, offset: int, *, of: Signal, threshold: Positive = 9.0
) -> np.ndarray:
    """0 in clicks and crackle, and 1 elsewhere.

    A linear predictor is run forwards and backwards. In a click, both errors are `threshold` times
    what is usual before and after it. A drum hit goes on, so what follows it is no quieter.
    """
    marked = np.array([_clicks(x.astype(float), rate, offset, threshold) for x in of])
    advice = "no click was found. A lower threshold finds fainter ones, as in --set threshold=6."
    joined = _held(marked, max(1, round(_APART * rate)))
    proxsep.report_finding("clicks", beginnings(joined), combine="sum", if_none=advice)
    proxsep.report_finding("replaced", marked, unit="%")
    return ~marked


def _clicks(signal: np.ndarray, rate: float, offset: int, threshold: float) -> np.ndarray:
    block, order, side, hold = (max(1, round(s * rate)) for s in (_BLOCK, _ORDER, _SIDE, _HOLD))
    order, index = max(order, 12), np.arange(signal.size)
    level = np.sqrt(scipy.ndimage.uniform_filter1d(signal**2, block).clip(0))
    model = signal
    for left in (2, 1, 0):  # the clicks themselves spoil the first predictors
        forward, backward = np.abs(_errors(signal, model, block, order, offset))
        # The forward error shows where a click begins, and the backward one where it ends.
        error = np.minimum(_held(forward, hold), _held(backward[::-1], hold)[::-1])
        error[:order] = error[-order:] = 0  # where the signal is cut off
        typical = scipy.ndimage.median_filter(forward, side | 1) / 0.6745  # as a deviation
        limit = np.maximum(threshold * _beside(typical, side // 2).max(axis=0), _FAINTEST * level)
        if left and (sound := ~_marks(error, _SUSPECT * limit, limit)).any():
            model = np.interp(index, index[sound], signal[sound])
    peaks = _beside(scipy.ndimage.maximum_filter1d(error, 2 * side + 1), side + side // 8 + 1)
    strict = np.maximum(limit, _PULSES * peaks.min(axis=0))
    certain = beginnings(_marks(error, strict, strict)) * (rate / _CRACKLE)
    crowd = np.minimum(scipy.ndimage.uniform_filter1d(certain, round(rate)), 1)
    limit = (1 - crowd) * strict + crowd * _LENIENCE * limit
    return _without_attacks(_marks(error, limit, limit), signal, round(_ATTACK * rate))


def _beside(values: np.ndarray, distance: int) -> np.ndarray:
    """For each sample, the values at that distance before and after it."""
    padded = np.pad(values, distance, "edge")
    return np.array([padded[: values.size], padded[-values.size :]])


def _marks(error: np.ndarray, core: np.ndarray, limit: np.ndarray) -> np.ndarray:
    whole = scipy.ndimage.binary_propagation(error > core, mask=error > _SKIRT * limit)
    return scipy.ndimage.binary_dilation(whole)


def _without_attacks(marked: np.ndarray, signal: np.ndarray, side: int) -> np.ndarray:
    for first, stop in runs_of(marked):
        sides = signal[max(0, first - side) : first], signal[stop : stop + side]
        before, after = (np.sum(each**2) / max(1, each.size) for each in sides)
        marked[first:stop] = after <= _SWELL**2 * before
    return marked


def _held(values: np.ndarray, count: int) -> np.ndarray:
    """The largest of each value and the `count` before it."""
    return scipy.ndimage.maximum_filter1d(values, count + 1, origin=count // 2)


def _errors(
    signal: np.ndarray, model: np.ndarray, block: int, order: int, offset: int
) -> np.ndarray:
    """Of predicting forwards and backwards, with predictors fitted to `model` block by block."""
    lead = block + offset % block  # so that every chunk has the blocks of the whole file
    padded, fitted = (np.pad(x, (lead, 3 * block)) for x in (signal, model))
    errors, window = np.zeros((2, padded.size)), scipy.signal.get_window("hann", 2 * block)
    for first in range(block, lead + signal.size, block):
        stretch = fitted[first - block // 2 :][: 2 * block] * window
        lags = scipy.fft.irfft(np.abs(scipy.fft.rfft(stretch, 4 * block)) ** 2)[: order + 1]
        lags[0] = lags[0] * (1 + _FLOOR) + 1e-20
        taps = np.append(1, -scipy.linalg.solve_toeplitz(lags[:-1], lags[1:]))
        own = slice(first, first + block)
        errors[0, own] = np.convolve(padded[first - order : first + block], taps, "valid")
        errors[1, own] = np.correlate(padded[first : first + block + order], taps, "valid")
    return errors[:, lead : lead + signal.size]

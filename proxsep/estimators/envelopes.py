"""How loud a signal is around each entry of a spectrogram, and where it stands out in time."""

import math
from typing import Literal

import numpy as np
import scipy.signal

from proxsep.arguments import Seconds, Signal, Weights
from proxsep.operators import STFT
from proxsep.operators.base import check_fits, in_precision_of
from proxsep.registry import register
from proxsep.threads import blockwise

_FLOOR = 1e-7  # added to every power: 70 dB below the solver's level, and far above rounding
_BAND_KNEE = 200.0  # hertz; bands are evenly spaced below it, and in equal ratios above
_BAND_STEP = 0.25  # in log(1 + f / knee): about a third of an octave
_CONTRAST_BANDS = 14  # up to 5 kHz, so that the sample rate does not matter
_WIDE = 64  # bins, from which on whole frames are smoothed faster than one bin at a time


@register("estimator")
def envelope(
    stft: STFT,
    *,
    of: Signal,
    past: Seconds = 0.0,
    future: Seconds = 0.0,
    bands: bool = False,
    power: float = 1.0,
    channels: Literal["sum", "mean"] = "sum",
    weights: Weights | None = None,
) -> np.ndarray:
    """The amplitude of a signal around each frame and bin, raised to a power.

    |STFT|² is summed or averaged over the `channels`, and averaged over time with weights that fade
    exponentially into the `past` and the `future` with those time constants. `bands` also averages
    it over about a third of an octave. The result is positive, shaped (1, frames, bins), and
    multiplied by any `weights`.
    """
    of = of if channels == "sum" else of / math.sqrt(len(of))
    found = _envelope(stft, of, past, future, bands, power)
    if weights is None:
        return found
    check_fits("weights", weights, stft.dimsd)
    return found * in_precision_of(found, weights)


def _envelope(
    stft: STFT, of: np.ndarray, past: float, future: float, bands: bool, power: float
) -> np.ndarray:
    if not bands:
        energy = _smooth(stft, blockwise(_energy, stft.apply(of)), past, future)
        return blockwise(lambda block: np.exp(power / 2 * np.log(block + _FLOOR)), energy)
    triangles = _triangles(stft, of.dtype)
    energy = _smooth(stft, _band_energy(stft, of, triangles), past, future)
    return _spread(power / 2 * np.log(energy + _FLOOR), triangles)


@register("estimator")
def contrast(
    stft: STFT, *, of: Signal, past: Seconds = 0.0, future: Seconds = 0.0, power: float = 1.0
) -> np.ndarray:
    """How many times louder each frame is than its surroundings, raised to a power.

    It is the ratio of two `envelope`s in bands, without and with `past` and `future`, as a
    geometric mean over the bands up to 5 kHz. So only what happens in many bands at once counts,
    and with `past` alone it is an onset strength. The result is shaped (1, frames, 1).
    """
    energy = _band_energy(stft, of, _triangles(stft, of.dtype)[:_CONTRAST_BANDS])
    ratio = (energy + _FLOOR) / (_smooth(stft, energy, past, future) + _FLOOR)
    return np.exp(power / 2 * np.log(ratio).mean(axis=-1, keepdims=True))


def _energy(spectra: np.ndarray) -> np.ndarray:
    return np.square(np.abs(spectra)).sum(axis=0, keepdims=True)


def _triangles(stft: STFT, dtype: np.dtype) -> np.ndarray:
    """Overlapping bands, shaped (bands, bins), that add up to one in every bin."""
    position = np.log1p(stft.frequencies / _BAND_KNEE) / _BAND_STEP
    centres = np.arange(math.ceil(position[-1]) + 1)
    triangles = np.maximum(0, 1 - np.abs(position - centres[:, None]))
    return triangles[triangles.any(axis=1)].astype(dtype)


def _band_energy(stft: STFT, signal: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The mean of |STFT|² in each band, shaped (1, frames, bands)."""
    used = np.flatnonzero(triangles.any(axis=0))[-1] + 1
    means = np.ascontiguousarray((triangles / triangles.sum(axis=1, keepdims=True))[:, :used])
    # Here and below, a matrix product would wake BLAS threads, which spin beside the kernels'.
    return blockwise(
        lambda spectra: np.vecdot(_energy(spectra)[..., None, :], means),
        stft.apply(signal)[..., :used],
    )


def _spread(logarithm: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """exp(logarithm @ triangles): each bin lies between two bands."""
    lower = (triangles > 0).argmax(axis=0)
    counts = np.bincount(lower, minlength=len(triangles))
    beyond = 1 - triangles[lower, np.arange(lower.size)]
    rise = np.diff(logarithm, append=logarithm[..., -1:])
    out = np.repeat(logarithm, counts, axis=-1)
    return blockwise(
        lambda low, up: np.exp(low + beyond * np.repeat(up, counts, axis=-1)), out, rise
    )


def _smooth(stft: STFT, energy: np.ndarray, past: float, future: float) -> np.ndarray:
    """A weighted mean over the frames. One that sticks out of the signal counts for less."""
    if not (past or future):
        return energy
    behind, ahead = (stft.hop / stft.rate / time if time else math.inf for time in (past, future))
    total = _fading_sum(energy[0].copy(), behind, ahead)
    weight = _fading_sum(_share_inside(stft)[:, None], behind, ahead)
    total /= np.maximum(weight, 1e-9).astype(total.dtype)
    return total[None]


def _share_inside(stft: STFT) -> np.ndarray:
    """For each frame, the share of the window's energy that falls on the signal."""
    running = np.cumsum(np.pad(stft.window**2, (1, 0)))
    first = stft.lead - stft.hop * np.arange(stft.frames)
    low, high = (running[np.clip(n, 0, stft.length)] for n in (first, first + stft.samples))
    return (high - low) / running[-1]


def _fading_sum(frames: np.ndarray, behind: float, ahead: float) -> np.ndarray:
    """In place, the sum of all frames, each faded by exp(−behind) or exp(−ahead) per frame away.

    It is a one-pole filter run forwards, and then one run backwards. The last frame is not scaled
    between them, which stands for the tail that the first filter would have beyond the end.
    """
    _accumulate(frames, math.exp(-behind))
    frames[:-1] *= -math.expm1(-behind - ahead)
    _accumulate(frames[::-1], math.exp(-ahead))
    return frames


def _accumulate(frames: np.ndarray, keep: float) -> None:
    """y[t] = x[t] + keep·y[t − 1], in place."""
    if keep and frames.shape[1] < _WIDE:
        frames[:] = scipy.signal.lfilter([1], [1, -keep], frames, axis=0)
    elif keep:
        for t in range(1, len(frames)):
            frames[t] += keep * frames[t - 1]

"""How loud a signal is around each entry of a spectrogram, and where it stands out in time."""

import math
from typing import Literal

import numpy as np
import scipy.signal

from proxsep.base.threads import blockwise
from proxsep.estimators.bands import third_octaves
from proxsep.operators import STFT
from proxsep.operators.base import check_fits, in_precision_of
from proxsep.registry import register
from proxsep.registry.arguments import Seconds, Signal, Weights

_FLOOR = 1e-7  # added to every power: 70 dB below the solver's level, and far above rounding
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
    energy, share = stft._shared_energy(of), 1 / len(of) if channels == "mean" else 1.0
    if bands:
        layout = third_octaves(stft.length, stft.rate, energy.dtype)
        means = _smooth(stft, layout.means(energy), past, future)
        found = layout.exponential(power / 2 * np.log(share * means + _FLOOR))
    else:

        def raised(block: np.ndarray) -> np.ndarray:
            out = np.log(out := share * block + _FLOOR, out=out)
            return np.exp(np.multiply(out, power / 2, out=out), out=out)

        found = blockwise(raised, _smooth(stft, energy, past, future))
    found = found[None]
    if weights is None:
        return found
    check_fits("weights", weights, stft.dimsd)
    return found * in_precision_of(found, weights)


@register("estimator")
def contrast(
    stft: STFT, *, of: Signal, past: Seconds = 0.0, future: Seconds = 0.0, power: float = 1.0
) -> np.ndarray:
    """How many times louder each frame is than its surroundings, raised to a power.

    It is the ratio of two `envelope`s in bands, without and with `past` and `future`, as a
    geometric mean over the bands up to 5 kHz. So only what happens in many bands at once counts,
    and with `past` alone it is an onset strength. The result is shaped (1, frames, 1).
    """
    whole = stft._shared_energy(of)
    energy = third_octaves(stft.length, stft.rate, whole.dtype).means(whole, _CONTRAST_BANDS)
    ratio = (energy + _FLOOR) / (_smooth(stft, energy, past, future) + _FLOOR)
    return np.exp(power / 2 * np.log(ratio).mean(axis=-1, keepdims=True))[None]


def _smooth(stft: STFT, energy: np.ndarray, past: float, future: float) -> np.ndarray:
    """A weighted mean over the frames. One that sticks out of the signal counts for less."""
    if not (past or future):
        return energy
    behind, ahead = (stft.hop / stft.rate / time if time else math.inf for time in (past, future))
    total = _fading_sum(energy.copy(), behind, ahead)
    weight = _fading_sum(_share_inside(stft)[:, None], behind, ahead)
    total /= np.maximum(weight, 1e-9).astype(total.dtype)
    return total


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

"""How loud a signal is around each entry of a spectrogram, and where it stands out in time."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.signal

from proxsep.base.namespace import Overridable, Tensor, is_traced, is_zero, namespace
from proxsep.base.threads import parallel
from proxsep.estimators.bands import third_octaves
from proxsep.estimators.products import FLOOR, Power, multiplied
from proxsep.kernels.compiling import can_compile, falling_back
from proxsep.kernels.fading import fade
from proxsep.operators import STFT
from proxsep.operators.base import check_fits, in_precision_of
from proxsep.registry import register
from proxsep.registry.arguments import Seconds, Signal, Weights
from proxsep.registry.facts import Facts

_CONTRAST_BANDS = 14  # up to 5 kHz, so that the sample rate does not matter
_FEW_FRAMES = 200  # up to which the weights of a mean cost as much as the mean, and are kept
_STRIP = 1024  # bins that one thread smooths at a time


def _time_constants(given: Any) -> list[float]:
    """In frames. After three of them, a twentieth of the weight is left."""
    return [3 * given[key] * given["rate"] / given["stft"].hop for key in ("past", "future")]


def _degree(given: Any) -> float:
    weights = given["weights"]
    return float(given["of"].degree * given["power"] + (weights.degree if weights else 0))


_FADING = Facts(reach=0, context=_time_constants, any_rate=True, keeps_phase=False)


@register("estimator", facts=replace(_FADING, axes="1 frames bins", degree=_degree))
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
    found = multiplied([unraised(stft, of, past, future, bands, power, channels)])
    if weights is None:
        return found
    check_fits("weights", weights, stft.dimsd)
    return found * in_precision_of(found, weights)


def unraised(
    stft: STFT, of: np.ndarray, past: float, future: float, bands: bool, power: float, channels: str
) -> Power:
    """An `envelope`, as a factor for `multiplied`."""
    energy = _band_energy(stft, of) if bands else stft._shared_energy(of)
    layout = third_octaves(stft.length, stft.rate, energy.dtype) if bands else None
    share = 1 / len(of) if channels == "mean" else 1.0
    return Power(_smooth(stft, energy, past, future), share, power / 2, layout)


@register("estimator", facts=replace(_FADING, axes="1 frames 1", degree=0))
def contrast(
    stft: STFT, *, of: Signal, past: Seconds = 0.0, future: Seconds = 0.0, power: float = 1.0
) -> np.ndarray:
    """How many times louder each frame is than its surroundings, raised to a power.

    It is the ratio of two `envelope`s in bands, without and with `past` and `future`, as a
    geometric mean over the bands up to 5 kHz. So only what happens in many bands at once counts,
    and with `past` alone it is an onset strength. The result is shaped (1, frames, 1).
    """
    energy = _band_energy(stft, of)[:, :_CONTRAST_BANDS]
    ratio = (energy + FLOOR) / (_smooth(stft, energy, past, future) + FLOOR)
    xp = namespace(ratio, power)
    return xp.exp(power / 2 * xp.log(ratio).mean(axis=-1, keepdims=True))[None]


def _band_energy(stft: STFT, signal: np.ndarray) -> np.ndarray:
    def in_bands(signal: np.ndarray) -> np.ndarray:
        energy = stft._shared_energy(signal)
        return third_octaves(stft.length, stft.rate, energy.dtype).means(energy)

    return stft._once(in_bands, signal)


def _smooth(stft: STFT, energy: np.ndarray, past: float, future: float) -> np.ndarray:
    """A weighted mean over the frames. One that sticks out of the signal counts for less."""
    if is_zero(past) and is_zero(future):
        return energy
    behind, ahead = (math.inf if is_zero(t) else stft.hop / stft.rate / t for t in (past, future))

    def gains() -> np.ndarray:
        inside = _share_inside(stft)[:, None]
        weight = _fading_sum(inside, behind, ahead, np.ones(len(inside)))
        return 1 / namespace(weight).maximum(weight[:, 0], 1e-9)

    is_fixed = not is_traced(behind, ahead) and stft.frames < _FEW_FRAMES
    own = stft._remembered(("gains", behind, ahead), gains) if is_fixed else gains()
    return _fading_sum(energy, behind, ahead, own)


def _share_inside(stft: STFT) -> np.ndarray:
    """For each frame, the share of the window's energy that falls on the signal."""
    running = np.cumsum(np.pad(stft.window**2, (1, 0)))
    first = stft.lead - stft.hop * np.arange(stft.frames)
    low, high = (running[np.clip(n, 0, stft.length)] for n in (first, first + stft.samples))
    return (high - low) / running[-1]


@falling_back
def _fading_sum(frames: np.ndarray, behind: float, ahead: float, gains: np.ndarray) -> np.ndarray:
    """The sum of all frames, each faded by exp(−behind) or exp(−ahead) per frame away, times each
    frame's gain.
    """
    # One column, as of the gains in double precision, is not worth compiling a second kernel.
    if is_traced(frames, behind, ahead) or frames.shape[1] == 1 or not can_compile():
        total = frames = namespace(frames, behind, ahead).asarray(frames)
        for decay, way in ((behind, 1), (ahead, -1)):
            if decay is not math.inf:
                total = total + fading_past(frames[::way], namespace(decay).exp(-decay))[::way]
        return in_precision_of(frames, total * gains[:, None])
    source, out = np.ascontiguousarray(frames).view(), np.empty(frames.shape, frames.dtype)
    source.flags.writeable = False  # as a shared array is, so that one kernel serves both
    poles = [math.exp(-behind), -math.expm1(-behind - ahead), math.exp(-ahead)]
    factors, gains = np.array(poles, out.dtype), gains.astype(out.dtype)
    parallel(
        lambda first: fade(source, first, first + _STRIP, factors, gains, out),
        range(0, frames.shape[1], _STRIP),
    )
    return out


@Overridable
def fading_past(frames: Tensor, pole: Tensor) -> Tensor:
    """For each frame, the sum of those before it, each multiplied by `pole` per frame away."""
    return scipy.signal.lfilter([0, pole], [1, -pole], frames, axis=0)

"""A whole dual step of a term h(w ⊙ D(STFT x)), one frame at a time while it is in cache.

D is nothing, R[t]·X[t+1] − X[t] along time, or R[k]·X[k+1] − X[k] along frequency.
h is ½ Σ a·|z|², or Σ a·‖z‖ over groups of neighbouring bins.
"""

from typing import NamedTuple

import numba
import numpy as np

from proxsep.kernels.compiling import kernel
from proxsep.kernels.frames import ZERO, Framing, analyze_frame, synthesize_frame
from proxsep.kernels.shrinking import group_shrink, quadratic_shrink

NO_DIFFERENCE, ALONG_TIME, ALONG_FREQUENCY = 0, 1, 2
QUADRATIC = 0  # in place of a group size
SHARED_ROOM, ROOM_PER_CHANNEL = 4, 4  # scratch space, in spectra


class SpectralTerm(NamedTuple):
    """Arrays are (channels, frames, bins or groups); the first two axes may have length 1."""

    difference: int
    cos: np.ndarray  # R = cos − j·sin
    sin: np.ndarray
    scale: np.ndarray  # w
    group: int  # bins to a group, or QUADRATIC
    joint: bool  # whether a group spans the channels
    strength: np.ndarray  # a


@kernel
def ascend(
    first: int,
    last: int,
    work: np.ndarray,
    f: Framing,
    term: SpectralTerm,
    signal: np.ndarray,
    dual: np.ndarray,
    step: np.float32,
    relaxation: np.float32,
    pull: np.ndarray,
) -> float:
    """Update rows `first` to `last` of `dual` (channels, frames, 2, bins), add their share of
    L*y to `pull`, and return ‖ỹ − y‖². With a relaxation of 0, only L*y is computed.
    """
    channels, bins = signal.shape[0], dual.shape[3]
    shrink, power = work[3, 0, :bins], work[3, 1]
    # Per channel: y + σ·Lx; what one row hands the next; the last two frames read.
    own = work[SHARED_ROOM:]
    ascent, carry, held = own[:channels], own[channels : 2 * channels], own[2 * channels :]
    if term.difference == ALONG_TIME:
        last = min(last, dual.shape[1] - 1)
        for c in range(channels):
            analyze_frame(f, signal[c], first, work, held[2 * c + first % 2])
            carry[c] = ZERO
    change, together = 0.0, channels if term.joint else 1
    for t in range(first, last):
        for low in range(0, channels, together):
            if relaxation > 0:
                for c in range(low, low + together):
                    _forward(
                        f, term, signal[c], c, t, work, held[2 * c :], dual[c, t], step, ascent[c]
                    )
                strength = _row(term.strength, low, t)
                if term.group == QUADRATIC:
                    quadratic_shrink(strength, step, shrink)
                else:
                    group_shrink(ascent[low : low + together], term.group, strength, power, shrink)
                for c in range(low, low + together):
                    change += _relax(dual[c, t], ascent[c], shrink, relaxation)
            for c in range(low, low + together):
                _backward(f, term, dual[c, t], c, t, work, carry[c], pull[c])
    if term.difference == ALONG_TIME:
        for c in range(channels):
            synthesize_frame(f, carry[c], last, work, pull[c])
    return change


@numba.njit(inline="always")  # pasted in as source, since a kernel cannot return a slice
def _row(array: np.ndarray, channel: int, frame: int) -> np.ndarray:
    return array[min(channel, array.shape[0] - 1), min(frame, array.shape[1] - 1)]


@kernel
def _forward(
    f: Framing,
    term: SpectralTerm,
    signal: np.ndarray,
    c: int,
    t: int,
    work: np.ndarray,
    held: np.ndarray,
    y: np.ndarray,
    step: np.float32,
    out: np.ndarray,
) -> None:
    """out = y + σ·w·D(STFT x), for row t. `held` has the spectra of an even and an odd frame."""
    cos, sin, scale = _row(term.cos, c, t), _row(term.sin, c, t), _row(term.scale, c, t)
    x = held[t % 2]
    yr, yi, xr, xi, outr, outi = y[0], y[1], x[0], x[1], out[0], out[1]
    if term.difference == ALONG_TIME:
        analyze_frame(f, signal, t + 1, work, held[1 - t % 2])
        nextr, nexti = held[1 - t % 2, 0], held[1 - t % 2, 1]
    else:
        analyze_frame(f, signal, t, work, x)
        nextr, nexti = xr[1:], xi[1:]
    if term.difference == NO_DIFFERENCE:
        for k in range(scale.size):
            factor = step * scale[k]
            outr[k], outi[k] = yr[k] + factor * xr[k], yi[k] + factor * xi[k]
        return
    for k in range(scale.size):
        real = cos[k] * nextr[k] + sin[k] * nexti[k] - xr[k]
        imag = cos[k] * nexti[k] - sin[k] * nextr[k] - xi[k]
        factor = step * scale[k]
        outr[k], outi[k] = yr[k] + factor * real, yi[k] + factor * imag
    if term.difference == ALONG_FREQUENCY:
        outr[scale.size - 1] = outi[scale.size - 1] = ZERO


@kernel
def _backward(
    f: Framing,
    term: SpectralTerm,
    y: np.ndarray,
    c: int,
    t: int,
    work: np.ndarray,
    carry: np.ndarray,
    pull: np.ndarray,
) -> None:
    """Add frame t of STFT*(D*(u)) to `pull`, for u = w·y.

    Each entry of u goes to its own place with a minus sign, and as conj(R)·u to the next frame
    or bin, by way of `carry`.
    """
    cos, sin, scale = _row(term.cos, c, t), _row(term.sin, c, t), _row(term.scale, c, t)
    x = work[2]
    yr, yi, xr, xi, carryr, carryi = y[0], y[1], x[0], x[1], carry[0], carry[1]
    if term.difference == NO_DIFFERENCE:
        for k in range(scale.size):
            xr[k], xi[k] = scale[k] * yr[k], scale[k] * yi[k]
    elif term.difference == ALONG_TIME:
        for k in range(scale.size):
            ur, ui, cosine, sine = scale[k] * yr[k], scale[k] * yi[k], cos[k], sin[k]
            xr[k], xi[k] = carryr[k] - ur, carryi[k] - ui
            carryr[k], carryi[k] = cosine * ur - sine * ui, cosine * ui + sine * ur
    else:
        carryr[0] = carryi[0] = ZERO
        for k in range(scale.size):
            ur, ui, cosine, sine = scale[k] * yr[k], scale[k] * yi[k], cos[k], sin[k]
            carryr[k + 1], carryi[k + 1] = cosine * ur - sine * ui, cosine * ui + sine * ur
        for k in range(scale.size):
            xr[k], xi[k] = carryr[k] - scale[k] * yr[k], carryi[k] - scale[k] * yi[k]
    synthesize_frame(f, x, t, work, pull)


@kernel
def _relax(y: np.ndarray, z: np.ndarray, shrink: np.ndarray, relaxation: np.float32) -> np.float32:
    """Move y towards ỹ = shrink·z, and return ‖ỹ − y‖²."""
    change = ZERO
    for part in range(2):
        old, new = y[part], z[part]
        for k in range(shrink.size):
            move = shrink[k] * new[k] - old[k]
            old[k] += relaxation * move
            change += move * move
    return change

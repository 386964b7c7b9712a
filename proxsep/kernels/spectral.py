"""A whole dual step of a term h(w ⊙ D(STFT x)), one frame at a time while it is in cache.

D is nothing, R[t]·X[t+1] − X[t] along time, or R[k]·X[k+1] − X[k] along frequency.
h is ½ Σ a·|z|², or Σ a·‖z‖ over groups of neighbouring bins.
"""

from typing import NamedTuple

import numpy as np

from proxsep.kernels.compiling import inline, kernel
from proxsep.kernels.frames import ZERO, Framing, analyze_frame, synthesize_frame
from proxsep.kernels.shrinking import group_shrink, quadratic_shrink

NO_DIFFERENCE, ALONG_TIME, ALONG_FREQUENCY = 0, 1, 2
QUADRATIC = 0  # in place of a group size
SHARED_ROOM, ROOM_PER_CHANNEL = 5, 3  # scratch space, in spectra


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
    shrink, power = work[4, 0, :bins], work[4, 1]
    # Per channel: y + σ·Lx; the spectrum of the last frame read; what one row hands the next.
    own = work[SHARED_ROOM:]
    ascent, held, carry = own[:channels], own[channels : 2 * channels], own[2 * channels :]
    if term.difference == ALONG_TIME:
        last = min(last, dual.shape[1] - 1)
        for c in range(channels):
            analyze_frame(f, signal[c], first, work, held[c])
            carry[c] = ZERO
    change, together = 0.0, channels if term.joint else 1
    for t in range(first, last):
        for low in range(0, channels, together):
            if relaxation > 0:
                for c in range(low, low + together):
                    _forward(f, term, signal[c], c, t, work, held[c], ascent[c])
                    _add_to_dual(dual[c, t], step, _row(term.scale, c, t), ascent[c])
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


@inline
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
    out: np.ndarray,
) -> None:
    """out = row t of D(STFT x)."""
    cos, sin, x = _row(term.cos, c, t), _row(term.sin, c, t), work[2]
    if term.difference == ALONG_TIME:
        analyze_frame(f, signal, t + 1, work, x)
        _turn_and_subtract(cos, sin, x[0], x[1], held, out)
        _copy(x[0], held[0])
        _copy(x[1], held[1])
    elif term.difference == ALONG_FREQUENCY:
        analyze_frame(f, signal, t, work, x)
        _turn_and_subtract(cos, sin, x[0, 1:], x[1, 1:], x, out)
        out[0, cos.size - 1] = out[1, cos.size - 1] = ZERO
    else:
        analyze_frame(f, signal, t, work, out)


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
    """Add frame t of STFT*(D*(w ⊙ y)) to `pull`."""
    cos, sin, scale = _row(term.cos, c, t), _row(term.sin, c, t), _row(term.scale, c, t)
    u, x = work[2], work[3]
    for part in range(2):
        source, target = y[part], u[part]
        for k in range(scale.size):
            target[k] = scale[k] * source[k]
    if term.difference == ALONG_TIME:
        _subtract(carry, u, x)
        _turn_back(cos, sin, u, carry[0], carry[1])
    elif term.difference == ALONG_FREQUENCY:
        carry[0, 0] = carry[1, 0] = ZERO
        _turn_back(cos, sin, u, carry[0, 1:], carry[1, 1:])
        _subtract(carry, u, x)
    else:
        x = u
    synthesize_frame(f, x, t, work, pull)


@kernel
def _turn_and_subtract(
    cos: np.ndarray, sin: np.ndarray, xr: np.ndarray, xi: np.ndarray, b: np.ndarray, out: np.ndarray
) -> None:
    """out = R·x − b."""
    br, bi, outr, outi = b[0], b[1], out[0], out[1]
    for k in range(cos.size):
        real = cos[k] * xr[k] + sin[k] * xi[k] - br[k]
        imag = cos[k] * xi[k] - sin[k] * xr[k] - bi[k]
        outr[k], outi[k] = real, imag


@kernel
def _turn_back(
    cos: np.ndarray, sin: np.ndarray, u: np.ndarray, outr: np.ndarray, outi: np.ndarray
) -> None:
    """out = conj(R)·u."""
    ur, ui = u[0], u[1]
    for k in range(cos.size):
        outr[k], outi[k] = cos[k] * ur[k] - sin[k] * ui[k], cos[k] * ui[k] + sin[k] * ur[k]


@kernel
def _subtract(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for part in range(2):
        left, right, target = a[part], b[part], out[part]
        for k in range(target.size):
            target[k] = left[k] - right[k]


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(source.size):
        target[k] = source[k]


@kernel
def _add_to_dual(y: np.ndarray, step: np.float32, scale: np.ndarray, z: np.ndarray) -> None:
    """z ← y + σ·w·z."""
    yr, yi, zr, zi = y[0], y[1], z[0], z[1]
    for k in range(scale.size):
        factor = step * scale[k]
        zr[k], zi[k] = yr[k] + factor * zr[k], yi[k] + factor * zi[k]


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

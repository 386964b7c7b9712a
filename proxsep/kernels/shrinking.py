"""The fraction of each entry that a prior's prox takes away.

By Moreau's identity, that fraction of y + σ·Lx is the new dual variable.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from proxsep.kernels.compiling import inline, intrinsics, kernel
from proxsep.kernels.constants import ZERO

ABSENT, FIXED = 0, 1  # in place of an address: no shrinkage; the weights are the fractions


class Stage(NamedTuple):
    """One shrinkage, for one size of step. See `rules._row`."""

    address: int
    weights: np.ndarray  # (channels, frames, bins or groups); the first two may have length 1
    scale: float
    step: float
    own: np.ndarray


@partial(inline, as_source=True)
def row_of(array: np.ndarray, channel: int, frame: int) -> np.ndarray:
    return array[min(channel, array.shape[0] - 1), min(frame, array.shape[1] - 1)]


@kernel
def to_fractions(stage: Stage, weights: np.ndarray, power: np.ndarray) -> None:
    """Replace squared moduli by fractions."""
    if stage.address == FIXED:
        for k in range(power.size):
            power[k] = weights[k]
        return
    places = power.ctypes.data, weights.ctypes.data
    own = stage.own.ctypes.data
    if not intrinsics.call(
        stage.address, places[0], places[1], power.size, stage.scale, stage.step, own
    ):
        power[:] = np.nan


@kernel
def to_group_fractions(
    stage: Stage, weights: np.ndarray, size: int, power: np.ndarray, spare: np.ndarray
) -> None:
    """The same, for groups of `size` neighbours. The last group may be smaller."""
    if size == 1:
        to_fractions(stage, weights, power)
        return
    whole = power.size // size
    # Short groups vectorise only when the compiler sees their size as a constant.
    if size == 2:
        _add_up(power, 2, whole, spare)
    elif size == 4:
        _add_up(power, 4, whole, spare)
    elif size == 8:
        _add_up(power, 8, whole, spare)
    else:
        _add_up(power, size, whole, spare)
    rest = power[whole * size :]
    _add_up(rest, rest.size, 1, spare[whole:])
    to_fractions(stage, weights, spare[: weights.size])
    if size == 2:
        _repeat(spare, 2, whole, power)
    elif size == 4:
        _repeat(spare, 4, whole, power)
    elif size == 8:
        _repeat(spare, 8, whole, power)
    else:
        _repeat(spare, size, whole, power)
    rest[:] = spare[whole]


@inline
def _add_up(entries: np.ndarray, size: int, count: int, groups: np.ndarray) -> None:
    for g in range(count):
        total = ZERO
        for k in range(size):
            total += entries[np.uint64(g * size + k)]
        groups[g] = total


@inline
def _repeat(groups: np.ndarray, size: int, count: int, entries: np.ndarray) -> None:
    for g in range(count):
        value = groups[g]
        for k in range(size):
            entries[np.uint64(g * size + k)] = value


@inline
def relax(y: np.ndarray, z: np.ndarray, fraction: np.ndarray, relaxation: np.float32) -> np.float32:
    """Move y towards ỹ = fraction·z, and return ‖ỹ − y‖²."""
    change = ZERO
    for k in range(y.size):
        move = fraction[k] * z[k] - y[k]
        y[k] += relaxation * move
        change += move * move
    return change


@inline
def to_entry_fractions(
    stage: Stage, weights: np.ndarray, squares: np.ndarray, spare: np.ndarray
) -> None:
    """From the squares of real numbers, or of the interleaved parts of complex ones."""
    to_group_fractions(stage, weights, squares.size // weights.size, squares, spare)

"""The steps that treat each entry on its own, for one block of flat arrays and in place.

Complex arrays come viewed as floats, and then have one weight for each pair.
"""

import numpy as np

from proxsep.kernels.compiling import kernel
from proxsep.kernels.constants import ZERO
from proxsep.kernels.shrinking import Stage, relax, to_entry_shares

_PIECE = 1024  # weights at a time, so that the scratch rows stay in the first-level cache
WIDTH = 2 * _PIECE


@kernel
def ascend(
    work: np.ndarray,
    stage: Stage,
    weights: np.ndarray,
    image: np.ndarray,
    dual: np.ndarray,
    step: np.float32,
    relaxation: np.float32,
) -> float:
    """Update `dual`, given L(2x̃ − x), and return ‖ỹ − y‖². `work` is room for two spectra."""
    change, parts = 0.0, dual.size // weights.size
    for first in range(0, weights.size, _PIECE):
        y, seen = dual[parts * first : parts * (first + _PIECE)], image[parts * first :]
        z, share = work[0, 0], work[0, 1, : y.size]
        for k in range(y.size):
            z[k] = value = y[k] + step * seen[k]
            share[k] = value * value
        to_entry_shares(stage, weights[first : first + _PIECE], share, work[1, 0])
        change += relax(y, z, share, relaxation)
    return change


@kernel
def shrink(work: np.ndarray, stage: Stage, weights: np.ndarray, values: np.ndarray) -> None:
    """The prox."""
    parts = values.size // weights.size
    for first in range(0, weights.size, _PIECE):
        x = values[parts * first : parts * (first + _PIECE)]
        share = work[0, 1, : x.size]
        for k in range(x.size):
            share[k] = x[k] * x[k]
        to_entry_shares(stage, weights[first : first + _PIECE], share, work[1, 0])
        for k in range(x.size):
            x[k] -= share[k] * x[k]


@kernel
def descend(x: np.ndarray, pull: np.ndarray, step: np.float32, new: np.ndarray) -> bool:
    """new = x − τ·pull. Clears the pull, and returns whether all is finite."""
    probe = ZERO
    for n in range(x.size):
        new[n] = value = x[n] - step * pull[n]
        probe += value * ZERO
    pull[:] = ZERO
    return probe == ZERO


@kernel
def clip(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    for n in range(values.size):
        value, low, high = values[n], lower[n], upper[n]
        value = low if value < low else value
        values[n] = high if value > high else value


@kernel
def settle(x: np.ndarray, new: np.ndarray, relaxation: np.float32, ahead: np.ndarray) -> np.float32:
    """With x̃ = `new`: write 2x̃ − x, relax x, and return ‖x̃ − x‖²."""
    change = ZERO
    for n in range(x.size):
        move = new[n] - x[n]
        ahead[n] = new[n] + move
        x[n] += relaxation * move
        change += move * move
    return change

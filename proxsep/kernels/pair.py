"""The primal step for two variables that must add up to a given signal."""

import numpy as np

from proxsep.kernels.compiling import kernel
from proxsep.kernels.constants import ZERO


@kernel
def descend(
    total: np.ndarray,
    first: np.ndarray,
    first_pull: np.ndarray,
    second_pull: np.ndarray,
    first_ahead: np.ndarray,
    second_ahead: np.ndarray,
    step: np.float32,
    relaxation: np.float32,
) -> np.float32:
    """Step `first` along the constraint; the second variable is `total − first`.

    Writes 2x̃ − x for both, clears the pulls, and returns ‖x̃ − x‖² of the first.
    """
    change, half_step = ZERO, step / np.float32(2)
    for n in range(total.size):
        move = half_step * (second_pull[n] - first_pull[n])
        ahead = first[n] + move + move
        first[n] += relaxation * move
        first_ahead[n], second_ahead[n] = ahead, total[n] - ahead
        change += move * move
    first_pull[:] = ZERO
    second_pull[:] = ZERO
    return change

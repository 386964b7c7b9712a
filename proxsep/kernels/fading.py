"""Smoothing along time with weights that fade exponentially to both sides."""

import numpy as np

from proxsep.kernels.compiling import kernel


@kernel
def fade(
    frames: np.ndarray, low: int, high: int, factors: np.ndarray, gains: np.ndarray, out: np.ndarray
) -> None:
    """For the bins from `low` to `high`: a one-pole filter forwards, and then one backwards.

    `factors` are the first pole, the scale between the two, and the second pole. The last frame is
    not scaled, which stands for the tail that the first filter would have beyond the end.
    """
    behind, scale, ahead = factors[0], factors[1], factors[2]
    for t in range(len(frames)):
        new, row, before = frames[t, low:high], out[t, low:high], out[max(t - 1, 0), low:high]
        for k in range(row.size):
            row[k] = new[k] + behind * before[k] if t else new[k]
    for t in range(len(frames) - 1, 0, -1):
        row, later, gain = out[t - 1, low:high], out[t, low:high], gains[t]
        for k in range(row.size):
            row[k] = scale * row[k] + ahead * later[k]
            later[k] *= gain
    first = out[0, low:high]
    for k in range(first.size):
        first[k] *= gains[0]

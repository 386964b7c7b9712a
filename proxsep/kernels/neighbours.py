"""The dual step of overlapping groups, without the shifted copies of the spectrogram."""

import numpy as np

from proxsep.kernels.compiling import inline, kernel
from proxsep.kernels.constants import ZERO
from proxsep.kernels.shrinking import Stage, relax, row_of, to_entry_fractions


@kernel
def ascend(
    first: int,
    last: int,
    scratch: np.ndarray,
    shifts: np.ndarray,
    stage: Stage,
    image: np.ndarray,
    dual: np.ndarray,
    step: np.float32,
    relaxation: np.float32,
    adjoints: np.ndarray,
) -> float:
    """As `spectral.ascend`, for `dual` (copies, channels, frames, floats).

    `image` and `adjoints` are spectrograms viewed as floats. `shifts` has, for each copy, how many
    frames and floats further on it reads. `scratch` holds one spectrum more than there are copies.
    """
    copies, channels, frames, width = dual.shape
    scale, fraction, change = np.float32(1 / np.sqrt(copies)), scratch[copies, 0, :width], 0.0
    for c in range(channels):
        for t in range(first, last):
            fraction[:] = ZERO
            for copy in range(copies):
                y, z, (down, up) = dual[copy, c, t], scratch[copy, 0], shifts[copy]
                for k in range(width):
                    z[k] = y[k]
                if 0 <= t + down < frames:
                    _add(z[max(0, -up) : width], step * scale, image[c, t + down, max(0, up) :])
                for k in range(width):
                    fraction[k] += z[k] * z[k]
            to_entry_fractions(
                stage, row_of(stage.weights, 0, c * frames + t), fraction, scratch[copies, 1]
            )
            for copy in range(copies):
                y, (down, up) = dual[copy, c, t], shifts[copy]
                change += relax(y, scratch[copy, 0], fraction, relaxation)
                if 0 <= t + down < frames:
                    _add(adjoints[c, t + down, max(0, up) :], scale, y[max(0, -up) :])
    return change


@inline
def _add(target: np.ndarray, factor: np.float32, source: np.ndarray) -> None:
    for k in range(min(target.size, source.size)):
        target[k] += factor * source[k]

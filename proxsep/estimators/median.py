"""Median filtering along one axis of a spectrogram."""

import numpy as np
import scipy.ndimage

from proxsep.errors import UsageError
from proxsep.kernels import median
from proxsep.threads import parallel

_LONGEST_SWEEP = 512  # the kernel's cost grows with the size, SciPy's with its logarithm


def sliding_median(values: np.ndarray, size: int, *, axis: int) -> np.ndarray:
    """The median of `size` neighbours along `axis` of a real array (..., frames, bins).

    `axis` is -2 for time or -1 for frequency. The result is that of
    `scipy.ndimage.median_filter` with mode "reflect", many times faster.

    >>> sliding_median(np.array([[1.0, 9.0, 2.0, 3.0]]), 3, axis=-1).tolist()
    [[1.0, 2.0, 3.0, 3.0]]
    """
    if size < 1 or axis not in (-1, -2) or values.ndim < 2 or values.dtype.kind != "f":
        raise UsageError("sliding_median takes real (..., frames, bins), size ≥ 1, axis -2 or -1.")
    count, before = values.shape[axis], size // 2
    rows = np.pad(np.arange(count), (before, size - 1 - before), "symmetric")
    if size > _LONGEST_SWEEP:
        return np.apply_along_axis(
            lambda line: scipy.ndimage.median_filter(line[rows], size)[before : before + count],
            axis,
            values,
        )
    planes = np.require(values, requirements=["C", "W"]).reshape(-1, *values.shape[-2:])
    out = np.empty_like(planes)
    lines = values.shape[-3 - axis]

    def sweep(job: tuple[int, int]) -> None:
        plane, first = job
        recent = np.empty((size + 1, median.LANES), values.dtype)
        ranked = np.empty((2, size + 2, median.LANES), values.dtype)
        median.slide(planes[plane], axis == -2, first, rows, recent, ranked, out[plane])

    parallel(
        sweep, [(p, first) for p in range(len(planes)) for first in range(0, lines, median.LANES)]
    )
    return out.reshape(values.shape)

"""A sliding median without branches, for many columns at once.

Each column keeps its window sorted. Moving on by one row drops the oldest value and inserts the
newest in a single sweep of comparisons, which is the same for every column and so vectorises.
"""

import numpy as np

from proxsep.kernels.compiling import kernel

LANES = 64  # columns swept together


@kernel
def slide(values: np.ndarray, rows: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """out[i] = median of values[rows[i : i + size]], for up to LANES columns.

    `work` is (size + 4, LANES). The arrays may be views with any strides.
    """
    size, columns = work.shape[0] - 4, values.shape[1]
    old, new, below = work[size + 1], work[size + 2], work[size + 3]
    work[:] = np.inf
    for i in range(rows.size):
        for lane in range(columns):
            new[lane] = values[rows[i], lane]
        if i >= size:
            for lane in range(columns):
                old[lane] = values[rows[i - size], lane]
        below[:] = -np.inf
        for rank in range(size):
            for lane in range(LANES):
                here, above = work[rank, lane], work[rank + 1, lane]
                kept = here if here < old[lane] else above
                lower = kept if kept < new[lane] else new[lane]
                work[rank, lane] = lower if lower > below[lane] else below[lane]
                below[lane] = kept
        if i >= size - 1:
            for lane in range(columns):
                out[i - size + 1, lane] = work[size // 2, lane]

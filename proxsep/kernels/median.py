"""A sliding median without branches, for many lines at once.

Each line keeps its window sorted. Moving on drops the oldest value and inserts the newest in a
single sweep of comparisons, which is the same for every line and so vectorises.
"""

import numpy as np

from proxsep.kernels.compiling import inline, kernel

LANES = 64  # lines swept together


@kernel
def slide(
    values: np.ndarray,
    down: bool,
    first: int,
    order: np.ndarray,
    recent: np.ndarray,
    ranked: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter up to LANES columns (if `down`) or rows of `values`, from `first` on.

    Output i of a line is the median of its entries `order[i : i + size]`. The scratch arrays are
    `recent` (size + 1, LANES) and `ranked` (2, size + 2, LANES).
    """
    size = recent.shape[0] - 1
    lanes = min(LANES, values.shape[1 if down else 0] - first)
    for rank in range(size + 2):  # assignments to whole slices take longer to compile
        end = np.inf if rank else -np.inf
        for lane in range(recent.shape[1]):
            ranked[0, rank, lane] = ranked[1, rank, lane] = end
    for rank in range(size + 1):
        for lane in range(recent.shape[1]):
            recent[rank, lane] = np.inf
    for i in range(order.size):
        new, old = recent[i % (size + 1)], recent[(i + 1) % (size + 1)]
        if down:
            row = values[order[i], first:]
            for lane in range(lanes):
                new[lane] = row[lane]
        else:
            column = values[first:, order[i]]
            for lane in range(lanes):
                new[lane] = column[lane]
        after = ranked[1 - i % 2]
        _replace(ranked[i % 2], old, new, after)
        middle, done = after[size // 2 + 1], i - size + 1
        if done >= 0 and down:
            row = out[done, first:]
            for lane in range(lanes):
                row[lane] = middle[lane]
        elif done >= 0:
            column = out[first:, done]
            for lane in range(lanes):
                column[lane] = middle[lane]


@inline
def _replace(before: np.ndarray, old: np.ndarray, new: np.ndarray, after: np.ndarray) -> None:
    """Copy sorted columns, with `old` taken out and `new` put in. The end rows hold ∓∞."""
    for rank in range(1, before.shape[0] - 1):
        lower, same, upper, out = before[rank - 1], before[rank], before[rank + 1], after[rank]
        for lane in range(out.size):
            a, b, c, gone, value = lower[lane], same[lane], upper[lane], old[lane], new[lane]
            floor = a if a < gone else b
            ceiling = b if b < gone else c
            value = value if value < ceiling else ceiling
            out[lane] = value if value > floor else floor

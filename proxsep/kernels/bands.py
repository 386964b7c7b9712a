"""Products with a matrix of bands, each of which is zero outside one run of bins.

BLAS would multiply by all the zeros, and wake threads that then spin beside the kernels'.
"""

import numpy as np

from proxsep.kernels.compiling import kernel


@kernel
def pool(values: np.ndarray, bands: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """out = values @ bands.T, where `runs` has each band's first and last bin."""
    for t in range(values.shape[0]):
        for band in range(bands.shape[0]):
            first, stop = runs[band]
            row, weights = values[t, first:stop], bands[band, first:stop]
            total = row[0] * weights[0]
            for k in range(np.uint64(1), np.uint64(row.size)):
                total += row[k] * weights[k]
            out[t, band] = total


@kernel
def spread(values: np.ndarray, bands: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """out = values @ bands."""
    for t in range(values.shape[0]):
        out[t] = 0
        for band in range(bands.shape[0]):
            first, stop = runs[band]
            row, weights, value = out[t, first:stop], bands[band, first:stop], values[t, band]
            for k in range(row.size):
                row[k] += value * weights[k]

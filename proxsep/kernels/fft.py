"""A complex FFT that stays in the first-level cache and vectorises at every pass.

The permissively licensed FFT libraries ship built for the oldest processors, and interleave
real and imaginary parts. This one is compiled for the processor at hand and keeps the parts in
separate rows, as the dual updates want them.

It is Pease's constant-geometry form of decimation in frequency. Every pass reads the input as
equal contiguous parts and interleaves its outputs, so there is one long loop per pass. What is
left after the factors 4 and 2 is a small DFT by its definition. The bins come out shuffled.
"""

from typing import NamedTuple

import numpy as np

from proxsep.kernels.compiling import kernel

LARGEST_ODD_FACTOR = 63  # the cost of the closing DFT grows with its size


class FFTTables(NamedTuple):
    radices: np.ndarray  # (passes,), each 4 or 2
    twiddles: np.ndarray  # (passes, 2, size // 2): real and imaginary parts
    closing: np.ndarray  # (2, odd, odd): the DFT matrix of the odd factor
    position: np.ndarray  # (size,): where each bin ends up


def odd_factor(size: int) -> int:
    return size // (size & -size)


def fft_tables(size: int) -> FFTTables:
    odd = odd_factor(size)
    twos = (size // odd).bit_length() - 1
    radices = [4] * (twos // 2) + [2] * (twos % 2)
    twiddles = np.zeros((len(radices), 2, size // 2), np.float32)
    bins = np.zeros(1, int)  # the lowest bin of each interleaved sub-transform
    for twiddle, radix in zip(twiddles, radices, strict=True):
        count = bins.size
        angle = -2 * np.pi * (np.arange(size // radix) // count) * count / size
        twiddle[:, : angle.size] = np.cos(angle), np.sin(angle)
        bins = (bins[:, None] + count * np.arange(radix)).ravel()
    bins = (bins + bins.size * np.arange(odd)[:, None]).ravel()
    angle = -2 * np.pi * np.outer(np.arange(odd), np.arange(odd)) / odd
    closing = np.array([np.cos(angle), np.sin(angle)], np.float32)
    position = np.argsort(bins).astype(np.uint32)
    return FFTTables(np.array(radices, np.int64), twiddles, closing, position)


@kernel
def fft(tables: FFTTables, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Transform the rows (real, imaginary) of `x`, with `y` as the other buffer.

    Returns the two buffers, the one that holds the shuffled result first.
    """
    size = tables.position.size
    for index in range(tables.radices.size):
        if tables.radices[index] == 4:
            _radix_4(x[0, :size], x[1, :size], y[0], y[1], tables.twiddles[index])
        else:
            _radix_2(x[0, :size], x[1, :size], y[0], y[1], tables.twiddles[index])
        x, y = y, x
    if tables.closing.shape[1] > 1:
        _closing_dft(x[0, :size], x[1, :size], y[0], y[1], tables.closing)
        x, y = y, x
    return x, y


@kernel
def _radix_4(xr: np.ndarray, xi: np.ndarray, yr: np.ndarray, yi: np.ndarray, w: np.ndarray) -> None:
    m = xr.size // 4
    for p in range(m):
        ar, br, cr, dr = xr[p], xr[p + m], xr[p + 2 * m], xr[p + 3 * m]
        ai, bi, ci, di = xi[p], xi[p + m], xi[p + 2 * m], xi[p + 3 * m]
        sr, si, tr, ti = ar + cr, ai + ci, ar - cr, ai - ci
        ur, ui, vr, vi = br + dr, bi + di, bi - di, dr - br
        w1r, w1i = w[0, p], w[1, p]
        w2r, w2i = w1r * w1r - w1i * w1i, w1r * w1i + w1i * w1r
        w3r, w3i = w2r * w1r - w2i * w1i, w2r * w1i + w2i * w1r
        yr[4 * p] = sr + ur
        yr[4 * p + 1] = (tr + vr) * w1r - (ti + vi) * w1i
        yr[4 * p + 2] = (sr - ur) * w2r - (si - ui) * w2i
        yr[4 * p + 3] = (tr - vr) * w3r - (ti - vi) * w3i
        yi[4 * p] = si + ui
        yi[4 * p + 1] = (tr + vr) * w1i + (ti + vi) * w1r
        yi[4 * p + 2] = (sr - ur) * w2i + (si - ui) * w2r
        yi[4 * p + 3] = (tr - vr) * w3i + (ti - vi) * w3r


@kernel
def _radix_2(xr: np.ndarray, xi: np.ndarray, yr: np.ndarray, yi: np.ndarray, w: np.ndarray) -> None:
    m = xr.size // 2
    for p in range(m):
        ar, br, ai, bi = xr[p], xr[p + m], xi[p], xi[p + m]
        wr, wi = w[0, p], w[1, p]
        yr[2 * p] = ar + br
        yr[2 * p + 1] = (ar - br) * wr - (ai - bi) * wi
        yi[2 * p] = ai + bi
        yi[2 * p + 1] = (ar - br) * wi + (ai - bi) * wr


@kernel
def _closing_dft(
    xr: np.ndarray, xi: np.ndarray, yr: np.ndarray, yi: np.ndarray, matrix: np.ndarray
) -> None:
    odd = matrix.shape[1]
    m = xr.size // odd
    for row in range(odd):
        outr, outi = yr[row * m :], yi[row * m :]
        for p in range(m):
            outr[p], outi[p] = xr[p], xi[p]
        for column in range(1, odd):
            wr, wi = matrix[0, row, column], matrix[1, row, column]
            inr, ini = xr[column * m :], xi[column * m :]
            for p in range(m):
                ar, ai = inr[p], ini[p]
                outr[p] += ar * wr - ai * wi
                outi[p] += ar * wi + ai * wr

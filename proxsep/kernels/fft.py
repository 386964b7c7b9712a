"""A complex FFT that stays in the first-level cache and works on eight numbers at every step.

The permissively licensed FFT libraries ship built for the oldest processors, and interleave
real and imaginary parts. This one is compiled for the processor at hand and keeps the parts
apart, as the dual updates want them.

Read the input as M rows of 8 lanes. With w = exp(−2πj / size), the DFT splits into two:

    Z[k + M·q] = Σ_lane w^(M·q·lane) · w^(k·lane) · Σ_row w^(8·k·row) · z[8·row + lane]

The inner sum is an FFT down the rows, the same in every lane. It runs in place, by decimation in
frequency, and leaves the rows shuffled. The outer sum is a DFT of size 8 across the lanes.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from proxsep.kernels.compiling import inline, kernel
from proxsep.kernels.complex_lanes import (
    Complex,
    get,
    minus,
    minus_j,
    plus,
    plus_j,
    put,
    scaled,
    times,
)
from proxsep.kernels.lanes import LANES, load, spread, transposed


class FFTTables(NamedTuple):
    size: int
    radices: np.ndarray  # (passes,), each 4 or 2
    twiddles: np.ndarray  # (passes, rows / 2, 6): w, w² and w³, as real and imaginary parts
    odd: np.ndarray  # (odd, odd, 2): the DFT matrix of the odd factor
    position: np.ndarray  # (blocks of eight k, 8): where the row of each k starts, in the end
    turns: np.ndarray  # (blocks, 8·2·8): w^(k·lane), by lane, part and k


def has_fft(size: int, largest_odd_factor: int) -> bool:
    """The odd factor is done by the definition of the DFT, whose cost grows with it."""
    return size % LANES == 0 and _odd_factor(size) <= largest_odd_factor


def _odd_factor(size: int) -> int:
    return size // (size & -size)


def fft_tables(size: int) -> FFTTables:
    rows, odd = size // LANES, _odd_factor(size)
    twos = (rows // odd).bit_length() - 1
    radices = [2] * (twos % 2) + [4] * (twos // 2)
    twiddles = np.zeros((len(radices), rows // 2, 3), np.complex64)
    lowest = np.zeros(1, int)  # the lowest k of each sub-transform
    for twiddle, radix in zip(twiddles, radices, strict=True):
        span = rows // lowest.size
        twiddle[: span // radix] = _roots(np.arange(span // radix), np.arange(1, 4), span)
        lowest = (lowest[:, None] + lowest.size * np.arange(radix)).ravel()
    order = (lowest[:, None] + lowest.size * np.arange(odd)).ravel()
    k = np.arange(rows + -rows % LANES)
    turns = _roots(k, np.arange(LANES), size).reshape(-1, LANES, LANES).swapaxes(1, 2)
    return FFTTables(
        size,
        np.array(radices, np.int64),
        twiddles.view(np.float32),
        _roots(np.arange(odd), np.arange(odd), odd)[..., None].view(np.float32),
        LANES * np.argsort(order)[k % rows].reshape(-1, LANES),
        np.stack([turns.real, turns.imag], axis=2).reshape(len(turns), -1),
    )


def _roots(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(rows, columns) / size).astype(np.complex64)


@partial(kernel, inlined=True)  # for a short frame, a call costs a tenth of the time
def fft(tables: FFTTables, x: np.ndarray, out: np.ndarray) -> None:
    """Transform `x`, whose two rows are the real and the imaginary parts, and spoil it.

    `out` needs room for 8 numbers past the size.
    """
    span = tables.size
    for index in range(tables.radices.size):
        if tables.radices[index] == 4:
            _radix_4(x, tables.size, span, tables.twiddles[index])
        else:
            _radix_2(x, tables.size, tables.twiddles[index])
        span //= tables.radices[index]
    if span > LANES:
        _odd_dft(x, tables.size, tables.odd, out)
    _across_lanes(x, tables, out)


@inline
def _radix_2(x: np.ndarray, size: int, twiddles: np.ndarray) -> None:
    half = size // 2
    for row in range(half // LANES):
        n = LANES * row
        a, b = get(x, n), get(x, n + half)
        put(x, n, plus(a, b))
        put(x, n + half, times(minus(a, b), _constant(twiddles[row], 0)))


@inline
def _radix_4(x: np.ndarray, size: int, span: int, twiddles: np.ndarray) -> None:
    """Split each transform of `span` numbers into four."""
    step = span // 4
    for start in range(0, size, span):
        for row in range(step // LANES):
            n, w = start + LANES * row, twiddles[row]
            a, b, c, d = _dft_4(
                get(x, n), get(x, n + step), get(x, n + 2 * step), get(x, n + 3 * step)
            )
            if row:
                b, c = times(b, _constant(w, 0)), times(c, _constant(w, 2))
                d = times(d, _constant(w, 4))
            put(x, n, a)
            put(x, n + step, b)
            put(x, n + 2 * step, c)
            put(x, n + 3 * step, d)


@inline
def _odd_dft(x: np.ndarray, size: int, matrix: np.ndarray, scratch: np.ndarray) -> None:
    """Outputs k and odd − k share their sums over the cosines and over the sines."""
    odd, zero = matrix.shape[0], spread(0.0)
    for start in range(0, size, LANES * odd):
        for row in range(odd):
            put(scratch, LANES * row, get(x, start + LANES * row))
        for k in range(odd // 2 + 1):
            even, uneven = get(scratch, 0), (zero, zero)
            for row in range(1, odd // 2 + 1):
                a, b = get(scratch, LANES * row), get(scratch, LANES * (odd - row))
                cos, sin = _constant(matrix[k, row], 0)
                even = plus(even, scaled(cos, plus(a, b)))
                uneven = plus(uneven, scaled(sin, minus(a, b)))
            put(x, start + LANES * k, plus_j(even, uneven))
            if k:
                put(x, start + LANES * (odd - k), minus_j(even, uneven))


@inline
def _across_lanes(x: np.ndarray, tables: FFTTables, out: np.ndarray) -> None:
    """The outer sum, for eight k at a time."""
    rows = tables.size // LANES
    root = spread(np.sqrt(0.5))
    # Backwards, so that what a last block of fewer than eight writes in excess is overwritten.
    for block in range(tables.turns.shape[0] - 1, -1, -1):
        k, w = LANES * block, tables.turns[block]
        starts = tables.position[block]
        real, imag = transposed(x[0], starts), transposed(x[1], starts)
        e0, e1, e2, e3 = _dft_4(
            (real[0], imag[0]),
            _turned(real, imag, w, 2),
            _turned(real, imag, w, 4),
            _turned(real, imag, w, 6),
        )
        o0, o1, o2, o3 = _dft_4(
            _turned(real, imag, w, 1),
            _turned(real, imag, w, 3),
            _turned(real, imag, w, 5),
            _turned(real, imag, w, 7),
        )
        o1, o3 = scaled(root, minus_j(o1, o1)), scaled(root, minus_j(o3, o3))  # times exp(−jπ/4)
        put(out, k, plus(e0, o0))
        put(out, k + rows, plus(e1, o1))
        put(out, k + 2 * rows, minus_j(e2, o2))
        put(out, k + 3 * rows, minus_j(e3, o3))
        put(out, k + 4 * rows, minus(e0, o0))
        put(out, k + 5 * rows, minus(e1, o1))
        put(out, k + 6 * rows, plus_j(e2, o2))
        put(out, k + 7 * rows, plus_j(e3, o3))


@inline
def _dft_4(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, ...]:
    s, t, u, v = plus(a, c), minus(a, c), plus(b, d), minus(b, d)
    return plus(s, u), minus_j(t, v), minus(s, u), plus_j(t, v)


@inline
def _turned(real: Any, imag: Any, turns: np.ndarray, lane: int) -> Complex:
    first = 2 * LANES * lane
    return times((real[lane], imag[lane]), (load(turns, first), load(turns, first + LANES)))


@inline
def _constant(parts: np.ndarray, index: int) -> Complex:
    return spread(parts[index]), spread(parts[index + 1])

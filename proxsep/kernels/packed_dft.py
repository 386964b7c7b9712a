"""The DFT of a real frame whose half has an FFT: the usual and the fastest case.

N real samples are transformed as M = N/2 complex ones, z = even + j·odd, and then untangled.
With a = Z[k], b = conj(Z[M − k]) and T = −j·exp(−2πj·k/N),

    2·X[k] = (a + b) + T·(a − b)   and   2·conj(X[M − k]) = (a + b) − T·(a − b).

The adjoint is the same step with conj(T), and then the FFT backwards.
"""

import functools
from typing import NamedTuple

import numpy as np

from proxsep.kernels.compiling import inline
from proxsep.kernels.complex_lanes import Complex, get, minus, mirrored, plus, put, times
from proxsep.kernels.constants import ROOT_HALF
from proxsep.kernels.fft import FFTTables, fft, fft_tables, has_fft
from proxsep.kernels.lanes import LANES, load, store, unzipped, zipped

_LARGEST_ODD_FACTOR = 31  # beyond it, two matrices are faster


class PackedTables(NamedTuple):
    turns: np.ndarray  # (2, 2, M/2 + 8): T and conj(T), each as a real and an imaginary row
    fft: FFTTables


def suits(length: int) -> bool:
    return length % 2 == 0 and has_fft(length // 2, _LARGEST_ODD_FACTOR)


@functools.lru_cache(maxsize=32)
def tables(length: int) -> PackedTables:
    turn = -1j * np.exp(-2j * np.pi * np.arange(length // 4 + LANES) / length)
    turns = np.array([[turn.real, turn.imag], [turn.real, -turn.imag]], np.float32)
    return PackedTables(turns, fft_tables(length // 2))


@inline
def analyze(
    t: PackedTables, window: np.ndarray, samples: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`window` is scaled by half the factor of the inner bins, here and below."""
    half, z = t.fft.size, scratch[0]
    for n in range(0, half, LANES):
        a, b = 2 * n, 2 * n + LANES
        put(z, n, unzipped(load(samples, a) * load(window, a), load(samples, b) * load(window, b)))
    fft(t.fft, z, scratch[1])
    z = scratch[1]
    z[0, half], z[1, half] = z[0, 0], z[1, 0]
    for k in range(0, half // 2 + 1, LANES):
        low, high = _untangled(z, t.turns[0], k, half)
        put(out, k, low)
        put(out, half - k - LANES + 1, high)
    out[0, 0] *= ROOT_HALF
    out[0, half] *= ROOT_HALF


@inline
def synthesize(
    t: PackedTables,
    window: np.ndarray,
    spectrum: np.ndarray,
    scratch: np.ndarray,
    samples: np.ndarray,
) -> None:
    # Swapping real and imaginary parts before and after turns the FFT into its adjoint.
    half, z = t.fft.size, scratch[0]
    for k in range(0, half // 2 + 1, LANES):
        low, high = _untangled(spectrum, t.turns[1], k, half)
        put(z, k, (low[1], low[0]))
        put(z, half - k - LANES + 1, (high[1], high[0]))
    first, last = spectrum[0, 0] / ROOT_HALF, spectrum[0, half] / ROOT_HALF
    z[1, 0], z[0, 0] = first + last, first - last
    fft(t.fft, z, scratch[1])
    z = scratch[1]
    for n in range(0, half, LANES):
        a, b = 2 * n, 2 * n + LANES
        first, second = zipped(load(z[1], n), load(z[0], n))
        store(samples, a, load(samples, a) + first * load(window, a))
        store(samples, b, load(samples, b) + second * load(window, b))


@inline
def _untangled(z: np.ndarray, turns: np.ndarray, k: int, half: int) -> tuple[Complex, Complex]:
    """Eight bins from k up, and the eight from M − k down."""
    a, b = get(z, k), mirrored(get(z, half - k - LANES + 1))
    both, turned = plus(a, b), times(minus(a, b), get(turns, k))
    return plus(both, turned), mirrored(minus(both, turned))

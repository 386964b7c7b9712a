"""Analysis and synthesis of single STFT frames, and of runs of them.

A spectrum here is two rows, real and imaginary. A real frame of N samples is transformed as
N/2 complex ones, z = even + j·odd, and untangled: X[k] = A[k]·Z[k] + B[k]·conj(Z[N/2 − k]).
Synthesis is the adjoint of each of those steps in reverse.
"""

from typing import NamedTuple

import numpy as np

from proxsep.kernels.compiling import kernel
from proxsep.kernels.fft import FFTTables, fft, fft_tables, has_fft

ZERO, ONE = np.float32(0), np.float32(1)


class Framing(NamedTuple):
    window: np.ndarray  # (N,)
    hop: int
    lead: int  # how many samples before the signal the first frame starts
    untangle: np.ndarray  # (4, bins): A and B, with the scale of each bin folded in
    fft: FFTTables


def has_kernel(length: int) -> bool:
    """Whether frames of this length can be transformed here."""
    return length % 2 == 0 and has_fft(length // 2)


def framing(window: np.ndarray, hop: int, lead: int, bin_scale: np.ndarray) -> Framing:
    turn = 1j * np.exp(-2j * np.pi * np.arange(bin_scale.size) / window.size)
    a, b = bin_scale * (1 - turn) / 2, bin_scale * (1 + turn) / 2
    untangle = np.array([a.real, a.imag, b.real, b.imag], np.float32)
    return Framing(window.astype(np.float32), hop, lead, untangle, fft_tables(window.size // 2))


def spectra(*shape: int, bins: int) -> np.ndarray:
    """Room for an array of spectra. Rows are padded, and each starts on a cache line."""
    width = (bins // 16 + 3) * 16
    size = int(np.prod(shape)) * 2 * width
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(*shape, 2, width)


@kernel
def analyze_frame(
    f: Framing, signal: np.ndarray, frame: int, work: np.ndarray, out: np.ndarray
) -> None:
    """Write the spectrum of one frame of `signal` to `out`. `work` is room for two spectra."""
    window, half, start = f.window, f.window.size // 2, frame * f.hop - f.lead
    z = work[0]
    if start >= 0 and start + 2 * half <= signal.size:
        samples = signal[start:]
        for n in range(half):
            even, odd = samples[2 * n] * window[2 * n], samples[2 * n + 1] * window[2 * n + 1]
            z[0, n], z[1, n] = even, odd
    else:
        for n in range(2 * half):
            inside = 0 <= start + n < signal.size
            z[n % 2, n // 2] = signal[start + n] * window[n] if inside else ZERO
    fft(f.fft, z, work[1])
    z = work[1]
    z[0, half], z[1, half] = z[0, 0], z[1, 0]
    ar, ai, br, bi = f.untangle[0], f.untangle[1], f.untangle[2], f.untangle[3]
    zr, zi, outr, outi = z[0], z[1], out[0], out[1]
    for k in range(half + 1):
        m = np.uint64(half - k)  # unsigned, or numba tests every index for being negative
        real = ar[k] * zr[k] - ai[k] * zi[k] + br[k] * zr[m] + bi[k] * zi[m]
        imag = ar[k] * zi[k] + ai[k] * zr[k] - br[k] * zi[m] + bi[k] * zr[m]
        outr[k], outi[k] = real, imag


@kernel
def synthesize_frame(
    f: Framing, spectrum: np.ndarray, frame: int, work: np.ndarray, signal: np.ndarray
) -> None:
    """Add the adjoint of `analyze_frame`, applied to `spectrum`, to `signal`."""
    window, half, start = f.window, f.window.size // 2, frame * f.hop - f.lead
    ar, ai, br, bi = f.untangle[0], f.untangle[1], f.untangle[2], f.untangle[3]
    # Swapping real and imaginary parts before and after turns the FFT into its adjoint.
    xr, xi, zr, zi = spectrum[0], spectrum[1], work[0, 1], work[0, 0]
    for k in range(half + 1):
        m = np.uint64(half - k)
        real = ar[k] * xr[k] + ai[k] * xi[k] + br[m] * xr[m] + bi[m] * xi[m]
        imag = ar[k] * xi[k] - ai[k] * xr[k] - br[m] * xi[m] + bi[m] * xr[m]
        zr[k], zi[k] = real, imag
    zr[0] += zr[half]
    zi[0] += zi[half]
    fft(f.fft, work[0], work[1])
    z = work[1]
    if start >= 0 and start + 2 * half <= signal.size:
        samples = signal[start:]
        for n in range(half):
            even, odd = z[1, n] * window[2 * n], z[0, n] * window[2 * n + 1]
            samples[2 * n] += even
            samples[2 * n + 1] += odd
    else:
        for n in range(max(0, -start), min(2 * half, signal.size - start)):
            signal[start + n] += z[1 - n % 2, n // 2] * window[n]


@kernel
def analyze(
    first: int, last: int, work: np.ndarray, f: Framing, signal: np.ndarray, out: np.ndarray
) -> None:
    """Frames `first` to `last` of the STFT. `out` is a complex array viewed as floats."""
    spectrum = work[2]
    for channel in range(signal.shape[0]):
        for frame in range(first, last):
            analyze_frame(f, signal[channel], frame, work, spectrum)
            row = out[channel, frame]
            for k in range(row.size // 2):
                row[2 * k], row[2 * k + 1] = spectrum[0, k], spectrum[1, k]


@kernel
def synthesize(
    first: int, last: int, work: np.ndarray, f: Framing, spectrogram: np.ndarray, out: np.ndarray
) -> None:
    """The adjoint of `analyze`, added to the signal `out`."""
    spectrum = work[2]
    for channel in range(out.shape[0]):
        for frame in range(first, last):
            row = spectrogram[channel, frame]
            for k in range(row.size // 2):
                spectrum[0, k], spectrum[1, k] = row[2 * k], row[2 * k + 1]
            synthesize_frame(f, spectrum, frame, work, out[channel])

"""Analysis and synthesis of a real frame of any length, from a plain real DFT.

Synthesis needs no transform of its own. Lay the real parts of a spectrum out symmetrically and
the imaginary parts antisymmetrically. The DFT of their sum has the cosine series as its real part,
and the sine series as its imaginary part.
"""

from typing import Any

import numpy as np

from proxsep.kernels import chirp_dft, matrix_dft
from proxsep.kernels.compiling import by_tables, inline, kernel
from proxsep.kernels.constants import ROOT_HALF

SCRATCH_SIZE = 6  # scratch space, in spectra

_real_dft = by_tables(
    {matrix_dft.MatrixTables: matrix_dft.real_dft, chirp_dft.ChirpTables: chirp_dft.real_dft}
)


@inline
def analyze(
    t: Any, window: np.ndarray, samples: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`window` is scaled by half the factor of the inner bins, here and below."""
    frame = scratch[4, 0]
    for n in range(window.size):
        frame[n] = samples[n] * (window[n] + window[n])
    _real_dft(t, frame, scratch, out)
    out[0, 0] *= ROOT_HALF
    if window.size % 2 == 0:
        out[0, window.size // 2] *= ROOT_HALF


@kernel  # inlined, it runs a tenth slower
def synthesize(
    t: Any, window: np.ndarray, spectrum: np.ndarray, scratch: np.ndarray, samples: np.ndarray
) -> None:
    length, frame, real, imag = window.size, scratch[4, 0], spectrum[0], spectrum[1]
    # Indices are unsigned, or numba tests each for being negative. Loops that write both
    # upwards and downwards do not vectorise, so there are two.
    half, one = np.uint64((length + 1) // 2), np.uint64(1)
    for k in range(one, half):
        frame[k] = real[k] + imag[k]
    for k in range(one, half):
        frame[np.uint64(length) - k] = real[k] - imag[k]
    frame[0] = real[0] / ROOT_HALF
    if length % 2 == 0:
        frame[half] = real[half] / ROOT_HALF
    _real_dft(t, frame, scratch, scratch[5])
    cosines, sines = scratch[5, 0], scratch[5, 1]
    for n in range(length // 2 + 1):
        samples[n] += (cosines[n] + sines[n]) * window[n]
    for n in range(one, half):
        far = np.uint64(length) - n
        samples[far] += (cosines[n] - sines[n]) * window[far]

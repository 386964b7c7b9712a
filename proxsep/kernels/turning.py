"""The direction in which each bin of a spectrogram turns from frame to frame."""

import numpy as np

from proxsep.kernels.compiling import kernel
from proxsep.kernels.constants import ONE, ZERO


@kernel
def turn(spectra: np.ndarray, reach: int, silence: float, out: np.ndarray) -> None:
    """`operators.phase.measured_advance` for one channel. Both arrays are viewed as floats."""
    last, bins = len(spectra) - 1, spectra.shape[1] // 2
    for t in range(len(spectra)):
        row = out[t]
        row[:] = ZERO
        for near in range(max(0, t - reach), min(last, t + reach + 1) if t < last else 0):
            now, later = spectra[near], spectra[near + 1]
            for k in range(bins):
                row[2 * k] += later[2 * k] * now[2 * k] + later[2 * k + 1] * now[2 * k + 1]
                row[2 * k + 1] += later[2 * k + 1] * now[2 * k] - later[2 * k] * now[2 * k + 1]
        for k in range(bins):  # the squares may lie beyond single precision
            real, imag = np.float64(row[2 * k]), np.float64(row[2 * k + 1])
            size = np.sqrt(real * real + imag * imag)
            scale = 1 / size
            row[2 * k] = ONE if size <= silence else np.float32(real * scale)
            row[2 * k + 1] = ZERO if size <= silence else np.float32(imag * scale)

"""Dual proxes that scale each bin of a frame by a factor between 0 and 1."""

import numpy as np

from proxsep.kernels.compiling import inline, kernel
from proxsep.kernels.frames import ONE, ZERO


@kernel
def quadratic_shrink(strength: np.ndarray, step: np.float32, shrink: np.ndarray) -> None:
    """For ½·a·|z|², the factor is a / (a + σ)."""
    for k in range(shrink.size):
        shrink[k] = strength[k] / (strength[k] + step)


@kernel
def group_shrink(
    spectra: np.ndarray, group: int, radius: np.ndarray, power: np.ndarray, shrink: np.ndarray
) -> None:
    """For a·‖z‖, the factor projects each group of bins onto the ball of radius a."""
    for k in range(shrink.size):
        power[k] = ZERO
    for channel in range(spectra.shape[0]):
        real, imag = spectra[channel, 0], spectra[channel, 1]
        for k in range(shrink.size):
            power[k] += real[k] * real[k] + imag[k] * imag[k]
    whole = shrink.size // group
    # Short groups vectorise only when the compiler sees their size as a constant.
    if group == 1:
        _project(power, 1, whole, radius, shrink)
    elif group == 2:
        _project(power, 2, whole, radius, shrink)
    elif group == 4:
        _project(power, 4, whole, radius, shrink)
    elif group == 8:
        _project(power, 8, whole, radius, shrink)
    else:
        _project(power, group, whole, radius, shrink)
    done = whole * group
    if done < shrink.size:
        _project(power[done:], shrink.size - done, 1, radius[whole:], shrink[done:])


@inline
def _project(
    power: np.ndarray, group: int, count: int, radius: np.ndarray, shrink: np.ndarray
) -> None:
    for g in range(count):
        total = ZERO
        for k in range(group):
            total += power[np.uint64(g * group + k)]
        norm = np.sqrt(total)
        factor = radius[g] / norm if norm > radius[g] else ONE
        for k in range(group):
            shrink[np.uint64(g * group + k)] = factor

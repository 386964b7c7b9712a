"""Overlapping bands of about a third of an octave, from bins and back."""

import functools
import math

import numpy as np

from proxsep.base.namespace import is_traced
from proxsep.base.threads import parallel
from proxsep.kernels import bands
from proxsep.kernels.compiling import can_compile, falling_back

_KNEE = 200.0  # hertz; bands are evenly spaced below it, and in equal ratios above
_STEP = 0.25  # in log(1 + f / knee)
_BLOCK = 131072  # entries


class Bands:
    def __init__(self, triangles: np.ndarray) -> None:
        """`triangles` is shaped (bands, bins), and adds up to one in every bin."""
        self.triangles = triangles
        self.averages = triangles / triangles.sum(axis=1, keepdims=True)
        self.runs = np.array([np.flatnonzero(band)[[0, -1]] + np.arange(2) for band in triangles])

    @falling_back
    def means(self, values: np.ndarray) -> np.ndarray:
        """From (frames, bins) to the mean in each band."""
        if is_traced(values) or not can_compile():
            return values @ self.averages.T
        out = np.empty((len(values), len(self.averages)), values.dtype)
        layout = self.averages, self.runs
        parallel(lambda t: bands.pool(values[t], *layout, out[t]), self._blocks(out))
        return out

    @falling_back
    def spread(self, values: np.ndarray) -> np.ndarray:
        """From (frames, bands) to bins, each of which lies between two bands."""
        if is_traced(values) or not can_compile():
            return values @ self.triangles
        out = np.empty((len(values), self.triangles.shape[1]), values.dtype)
        bands.spread(np.array(values, order="C"), self.triangles, self.runs, out)
        return out

    def _blocks(self, frames: np.ndarray) -> list[slice]:
        step = max(1, _BLOCK // self.triangles.shape[1])
        return [slice(first, first + step) for first in range(0, len(frames), step)]


@functools.lru_cache(maxsize=16)
def third_octaves(length: int, rate: float, dtype: np.dtype) -> Bands:
    """For a window of `length` samples."""
    position = np.log1p(np.arange(length // 2 + 1) * rate / length / _KNEE) / _STEP
    centres = np.arange(math.ceil(position[-1]) + 1)
    triangles = np.maximum(0, 1 - np.abs(position - centres[:, None])).astype(dtype)
    return Bands(triangles[triangles.any(axis=1)])

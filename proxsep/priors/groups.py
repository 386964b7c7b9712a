"""Ways to cut a spectrogram into groups of entries."""

import math
from typing import Literal

import numpy as np

from proxsep.errors import UsageError
from proxsep.operators.base import Shape, as_shape

Group = Literal["frame", "bin", "band", "patch", "channels"]

_SIZES_NEEDED = {"band": ("bins",), "patch": ("frames", "bins")}
_FEW = 8  # entries in a row, up to which adding strided views is faster than reduceat


class Groups:
    """Tiles of `sizes` entries along (channels, frames, bins). The last tile may be smaller."""

    def __init__(
        self, shape: Shape, group: Group, frames: int | None, bins: int | None, join_channels: bool
    ) -> None:
        shape = as_shape(shape)
        if len(shape) not in (2, 3):
            raise UsageError(
                f"groups need (frames, bins) or (channels, frames, bins), not {shape}."
            )
        for name, size in (("frames", frames), ("bins", bins)):
            needed = name in _SIZES_NEEDED.get(group, ())
            if needed != (size is not None):
                verb = "needs" if needed else "does not take"
                raise UsageError(f"the group '{group}' {verb} '{name}'.")
        self.shape = (1, *shape)[-3:]
        channels, all_frames, all_bins = self.shape
        wanted = (
            channels if join_channels or group == "channels" else 1,
            all_frames if group == "bin" else frames or 1,
            all_bins if group == "frame" else bins or 1,
        )
        self.sizes = tuple(map(min, wanted, self.shape))
        self.counts = tuple(math.ceil(n / k) for n, k in zip(self.shape, self.sizes, strict=True))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """One sum per group, shaped `counts`."""
        values = values.reshape(self.shape)
        for axis in range(3):
            values = self._sum_along(values, axis)
        return values

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each group's value at all of its entries."""
        for axis, size in enumerate(self.sizes):
            if size > 1:
                values = np.repeat(values, self._lengths(axis), axis)
        return values

    def weights(self, given: np.ndarray | float) -> np.ndarray:
        """One weight per group, broadcastable. Weights given per entry are averaged."""
        weights = np.array(given, ndmin=3, copy=None)
        fits = zip(weights.shape, self.counts, self.shape, strict=False)
        if weights.ndim > 3 or any(size not in (1, *valid) for size, *valid in fits):
            raise UsageError(
                f"the shape of 'weights', {np.shape(given)}, fits neither the groups "
                f"{self.counts} nor the entries {self.shape}."
            )
        for axis in range(3):
            if weights.shape[axis] not in (1, self.counts[axis]):
                lengths = self._lengths(axis).reshape((-1,) + (1,) * (2 - axis))
                weights = self._sum_along(weights, axis) / lengths.astype(np.float32)
        return weights

    def _starts(self, axis: int) -> np.ndarray:
        return np.arange(0, self.shape[axis], self.sizes[axis])

    def _lengths(self, axis: int) -> np.ndarray:
        return np.diff(self._starts(axis), append=self.shape[axis])

    def _sum_along(self, values: np.ndarray, axis: int) -> np.ndarray:
        size = self.sizes[axis]
        if size == 1:
            return values
        if size > _FEW:
            return np.add.reduceat(values, self._starts(axis), axis)
        along = values.swapaxes(axis, 0)
        total = along[::size].astype(np.result_type(values, np.float32))
        for rest in (along[first::size] for first in range(1, size)):
            total[: len(rest)] += rest
        return total.swapaxes(0, axis)

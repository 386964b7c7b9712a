"""Share the frames of an STFT between threads, so that no two add to the same place."""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from proxsep.base.threads import parallel
from proxsep.kernels.frames import spectra

_FRAMES_PER_SEGMENT = 48
_LEAST_WORK = 3 * 65536  # samples of all its frames, that make a run worth a call


class Segments:
    """Runs a kernel over runs of frames: first the even runs, then the odd ones.

    The cut depends on the frames alone, so any number of threads gives the same bits.
    """

    def __init__(
        self, frames: int, *, reach: int, scratch_size: int, width: int, unit: int = 1
    ) -> None:
        """A frame touches what `reach` later ones do. The kernel needs `scratch_size` spectra of
        this `width` as scratch space, and runs that start on a multiple of `unit`.
        """
        shortest = max(_LEAST_WORK // width, reach + 2) + unit - 1
        count = max(1, frames // max(shortest, _FRAMES_PER_SEGMENT), min(4, frames // shortest))
        if count > 4:
            count -= count % 4  # each half divides evenly between two cores
        starts = (frames * index // count // unit * unit for index in range(count))
        self._runs = list(pairwise([*starts, frames]))
        self._scratch_size, self._width = scratch_size, width
        self._local = threading.local()

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call `kernel(first, last, scratch, *arguments)` for every run, and list the answers."""
        if len(self._runs) == 1:
            return [kernel(*self._runs[0], self._scratch(), *arguments)]

        def one(run: tuple[int, int]) -> Any:
            return kernel(*run, self._scratch(), *arguments)

        return parallel(one, self._runs[0::2]) + parallel(one, self._runs[1::2])

    def _scratch(self) -> np.ndarray:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = spectra(self._scratch_size, bins=self._width)
        return self._local.scratch

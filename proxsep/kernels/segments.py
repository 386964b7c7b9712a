"""Share the frames of an STFT between threads, so that no two add to the same samples."""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from proxsep.kernels.frames import spectra
from proxsep.threads import parallel

_FRAMES_PER_SEGMENT = 48


class Segments:
    """Runs a kernel over runs of frames: first the even runs, then the odd ones.

    The cut depends on the frames alone, so any number of threads gives the same bits.
    """

    def __init__(self, frames: int, length: int, hop: int, *, room: int) -> None:
        """`room` is how many spectra of scratch space the kernel needs."""
        shortest = max(_FRAMES_PER_SEGMENT, 65536 // length * 3, length // hop + 2)
        count = max(1, frames // shortest)
        if count > 4:
            count -= count % 4  # each half divides evenly between two cores
        self._runs = list(pairwise(frames * index // count for index in range(count + 1)))
        self._room, self._bins = room, length // 2 + 1
        self._local = threading.local()

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call `kernel(first, last, work, *arguments)` for every run, and collect the answers."""

        def one(run: tuple[int, int]) -> Any:
            return kernel(*run, self._work(), *arguments)

        return parallel(one, self._runs[0::2]) + parallel(one, self._runs[1::2])

    def _work(self) -> np.ndarray:
        if not hasattr(self._local, "work"):
            self._local.work = spectra(self._room, bins=self._bins)
        return self._local.work

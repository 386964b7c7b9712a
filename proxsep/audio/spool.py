"""Audio that one stage leaves for the next."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from proxsep.errors import ProxsepError

_IN_MEMORY = 2**27  # bytes, which is six minutes of stereo. More goes to a temporary file


class Spool:
    """Written once, block by block, and then an `AudioSource`."""

    def __init__(self, offset: int, total_samples: int) -> None:
        self.offset, self.total_samples = offset, total_samples
        self.channels = self.samples = 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (`close` does that)
        self._dtype = np.dtype(np.float32)

    def write(self, block: np.ndarray) -> None:
        self.channels, self._dtype = len(block), block.dtype
        self.samples += block.shape[1]
        try:
            self._file.write(block.T.tobytes())
            self._file.flush()
        except OSError as error:
            # Python has chosen a folder by now, unless none would take a file.
            where = f"the temporary folder '{tempfile.tempdir}'" if tempfile.tempdir else "a file"
            raise ProxsepError(
                f"Could not write the audio between two stages to {where}: {error.strerror}. "
                "Free some space there, or name another folder in the environment variable TMPDIR."
            ) from error

    def read(self, first: int, count: int) -> np.ndarray:
        width = self.channels * self._dtype.itemsize
        self._file.seek(first * width)
        frames = np.frombuffer(self._file.read(count * width), self._dtype)
        return frames.reshape(-1, self.channels).T.copy()

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        return (self.read(first, size) for first in range(0, self.samples, size))

    def close(self) -> None:
        with suppress(OSError):  # after a failed write, closing tries that write again
            self._file.close()

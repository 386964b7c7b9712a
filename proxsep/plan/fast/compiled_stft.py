"""The STFT operator on the compiled kernels."""

from typing import Any

import numpy as np

from proxsep.kernels import frames
from proxsep.kernels.compiling import can_compile, falling_back
from proxsep.kernels.segments import Segments
from proxsep.operators import STFT


class CompiledSTFT(STFT):
    """The same transform, without the padded and windowed copies. Single precision only."""

    @falling_back
    def apply(self, x: np.ndarray) -> np.ndarray:
        x = self._fitted(x, (self.samples,))
        if x.dtype != np.float32 or not can_compile():
            return super().apply(x)
        out = np.empty((*x.shape[:-1], self.frames, self.bins), np.complex64)
        self._run(frames.analyze, dense(x).reshape(-1, self.samples), self._as_floats(out))
        return out

    @falling_back
    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        y = self._fitted(y, (self.frames, self.bins))
        if y.dtype != np.complex64 or not can_compile():
            return super().apply_adjoint(y)
        out = np.zeros((*y.shape[:-2], self.samples), np.float32)
        self._run(frames.synthesize, self._as_floats(dense(y)), out.reshape(-1, self.samples))
        return out

    @falling_back
    def _energy(self, x: np.ndarray) -> np.ndarray:
        x = self._fitted(x, (self.samples,))
        if x.dtype != np.float32 or not can_compile():
            return super()._energy(x)
        out = np.zeros((self.frames, self.bins), np.float32)
        self._run(frames.add_energy, dense(x).reshape(-1, self.samples), out)
        return out

    def _as_floats(self, spectrogram: np.ndarray) -> np.ndarray:
        return spectrogram.reshape(-1, self.frames, self.bins).view(np.float32)

    def _run(self, kernel: Any, source: np.ndarray, target: np.ndarray) -> None:
        tables = tables_of(self)
        segments(self, frames.SCRATCH_SIZE + 1, tables.width).run(kernel, tables, source, target)


def tables_of(stft: STFT) -> frames.FrameTables:
    return stft._remembered("tables", lambda: frames.frame_tables(stft.window, stft.hop, stft.lead))


def segments(stft: STFT, scratch_size: int, width: int, unit: int = 1) -> Segments:
    """They are kept, with their scratch space."""
    sizes = {"scratch_size": scratch_size, "width": width, "unit": unit}
    return stft._remembered(
        (scratch_size, width, unit),
        lambda: Segments(stft.frames, reach=stft.length // stft.hop, **sizes),
    )


def dense(array: np.ndarray) -> np.ndarray:
    """Contiguous and writable, since numba would compile once more for any other array."""
    return array if array.flags.carray else np.array(array, order="C")

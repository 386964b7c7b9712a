"""Plain samples as bytes."""

from typing import NamedTuple

import numpy as np

# By FFmpeg's names: WAV's format tag, and the bytes of a sample.
ENCODINGS = {"u8": (1, 1), "s16le": (1, 2), "s24le": (1, 3), "s32le": (1, 4)}
ENCODINGS |= {"f32le": (3, 4), "f64le": (3, 8)}


class Pcm(NamedTuple):
    """`encoding` is one of `ENCODINGS`, its twin that ends in "be", or "s8".

    `padding` counts the bits at the top of an integer that are no part of the sample.
    """

    encoding: str
    rate: int
    channels: int
    padding: int = 0

    @property
    def is_float(self) -> bool:
        return self.encoding[0] == "f"

    @property
    def bits(self) -> int:
        """Of one sample, with its padding."""
        return int(self.encoding.strip("usflbe"))

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.bits // 8

    def decode(self, data: bytes) -> np.ndarray:
        """Whole frames, as (channels, samples) in float32."""
        if self.is_float:
            with np.errstate(over="ignore", invalid="ignore"):
                samples = np.frombuffer(data, self._float).astype(np.float32)
        else:
            samples = as_floats(self.words(data), self.padding)
        return samples.reshape(-1, self.channels).T

    def words(self, data: bytes) -> np.ndarray:
        """Each integer with its padding, at the top of 32 bits."""
        size = self.bits // 8
        wide = np.zeros((len(data) // size, 4), np.uint8)
        wide[:, 4 - size :] = self._swapped(np.frombuffer(data, np.uint8).reshape(-1, size))
        return wide.view("<i4")[:, 0]

    def encode(self, audio: np.ndarray) -> bytes:
        """Integers are clipped at full scale."""
        if self.is_float:
            return audio.T.astype(self._float).tobytes()
        top = 2 ** (self.bits - self.padding - 1)
        steps = np.rint(audio.T.astype(np.float64) * top).clip(-top, top - 1)
        wide = steps.astype("<i4").ravel().view(np.uint8).reshape(-1, 4)
        return self._swapped(wide[:, : self.bits // 8]).tobytes()

    @property
    def _float(self) -> str:
        return f"{'>' if self.encoding.endswith('be') else '<'}f{self.bits // 8}"

    def _swapped(self, samples: np.ndarray) -> np.ndarray:
        """Rows of bytes, between this encoding and signed little-endian, in either direction."""
        if self.encoding == "u8":
            return samples ^ 128
        return samples[:, ::-1] if self.encoding.endswith("be") else samples


def as_floats(words: np.ndarray, padding: int) -> np.ndarray:
    """32-bit integers from -1 to 1, without the `padding` bits at their top."""
    return ((words << padding) / 2**31).astype(np.float32)

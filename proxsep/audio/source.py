"""What the decoders have in common: their interface and their messages."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from proxsep.errors import AudioError


class Source(Protocol):
    """A decoder for one file. It holds nothing open between passes."""

    rate: int
    channels: int
    samples: int

    def pieces(self, offset: int) -> Iterator[np.ndarray]:
        """Decode from sample `offset` to the end, as (n, channels) float32 pieces of any size."""


def skip(pieces: Iterator[np.ndarray], samples: int) -> Iterator[np.ndarray]:
    """Drop the first `samples` samples. In a lossy stream this is the only exact way to seek."""
    for piece in pieces:
        if samples < len(piece):
            yield piece[samples:]
        samples = max(0, samples - len(piece))


def truncated(path: Path, evidence: str) -> AudioError:
    return AudioError(
        f"'{path}' is truncated or damaged: {evidence}. Copy or export it again. "
        "To use what is left of it, save that as a new file with an audio editor."
    )


def not_audio(path: Path, advice: str = "") -> AudioError:
    return AudioError(
        f"'{path}' is not audio in a format that proxsep reads, or its header is damaged. "
        f"Give a WAV, FLAC, AIFF, Ogg, Opus, MP3, M4A or video file.{advice}"
    )

"""What the decoders have in common: their interface and their messages."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from proxsep.audio.metadata import Metadata
from proxsep.errors import AudioError, ProxsepWarning


class OpenFile(Protocol):
    """A decoder for one file. It holds nothing open between passes."""

    rate: int
    channels: int
    samples: int

    def pieces(self, offset: int) -> Iterator[np.ndarray]:
        """Decode from sample `offset` to the end, as (n, channels) float32 pieces of any size."""

    def metadata(self) -> Metadata: ...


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


def warn_of_partial_frame(path: Path) -> None:
    """For a file that states no length, so that it cannot be told from one that is cut short."""
    warnings.warn(
        f"'{path}' ends in a partial frame, which is left out. That is usual for a recorded "
        "stream. Any other file is truncated: check that it is as long as it should be.",
        ProxsepWarning,
        stacklevel=2,
    )


def not_audio(path: Path, advice: str = "") -> AudioError:
    return AudioError(
        f"'{path}' is not audio in a format that proxsep reads, or its header is damaged. "
        f"Give a WAV, FLAC, AIFF, Ogg, Opus, MP3, M4A or video file.{advice}"
    )

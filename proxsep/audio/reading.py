"""Reading audio files, whole or block by block."""

import math
import os
import stat
import warnings
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
import soundfile

from proxsep.audio import headers
from proxsep.audio.mpeg import mpeg_parts
from proxsep.audio.sndfile_source import SndfileSource
from proxsep.audio.source import Source, not_audio, truncated
from proxsep.errors import AudioError, ProxsepWarning

#: Lower-case suffixes to look for in a folder. A file itself is recognised by its content.
AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf"}
    | {".ogg", ".oga", ".opus", ".mp2", ".mp3", ".m4a", ".m4b", ".aac", ".wma", ".wv", ".mka"}
    | {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi"}
)
_SNDFILE_KINDS = ("wav", "w64", "aiff", "au", "caf", "flac", "ogg")
_INSTALL_AV = "pip install 'proxsep[av]'"


class AudioReader:
    """An excerpt of an audio file that can be streamed any number of times; see `open_audio`.

    Attributes
    ----------
    path, rate, channels
        The file, its sample rate in hertz and its number of channels.
    offset, samples
        The first sample of the excerpt within the file, and the excerpt's exact length.
    total_samples
        The length of the whole file.
    """

    def __init__(self, path: Path, source: Source, offset: int, samples: int) -> None:
        self.path = path
        self.rate = source.rate
        self.channels = source.channels
        self.total_samples = source.samples
        self.offset = offset
        self.samples = samples
        self._source = source

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Nothing is left to close: each pass opens the file for itself."""

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        """The excerpt from its beginning, as new (channels, size) float32 arrays.

        Only the last block may be shorter.
        """
        if size < 1:
            raise AudioError(f"A block must have at least one sample, not {size}.")
        pieces = self._source.pieces(self.offset)
        piece = np.empty((0, self.channels), np.float32)
        for first in range(0, self.samples, size):
            block = np.empty((self.channels, min(size, self.samples - first)), np.float32)
            filled = 0
            while filled < block.shape[1]:
                if not len(piece):
                    piece = self._next_piece(pieces, self.offset + first + filled)
                count = min(len(piece), block.shape[1] - filled)
                block[:, filled : filled + count] = piece[:count].T
                piece, filled = piece[count:], filled + count
            self._require_finite(block, self.offset + first)
            yield block

    def _next_piece(self, pieces: Iterator[np.ndarray], position: int) -> np.ndarray:
        try:
            return next(pieces)
        except StopIteration:
            found, stated = position / self.rate, self.total_samples / self.rate
            evidence = f"its audio ends at {found:.3f} s instead of {stated:.3f} s"
            raise truncated(self.path, evidence) from None
        except (OSError, soundfile.LibsndfileError) as error:
            raise AudioError(
                f"'{self.path}' can no longer be read. Leave it in place and try again."
            ) from error

    def _require_finite(self, block: np.ndarray, position: int) -> None:
        finite = np.isfinite(block)
        if not finite.all():
            sample = position + int(np.argmin(finite.all(axis=0)))
            raise AudioError(
                f"'{self.path}' holds NaN or infinity at {sample / self.rate:.3f} s (sample "
                f"{sample}). Export it again, or choose an excerpt that leaves this place out."
            )


def open_audio(
    path: str | os.PathLike[str], *, start: float = 0.0, duration: float | None = None
) -> AudioReader:
    """Open `duration` seconds of a file from `start` seconds on; by default all of it.

    Raises `AudioError` for a file that cannot be used. NaN, and damage in the middle of a file,
    show only when `blocks` gets there.
    """
    path = Path(path)
    if not (isinstance(start, Real) and 0 <= start < math.inf):
        raise AudioError(f"The start in '{path}' must be 0 or more seconds, not {start!r}.")
    if duration is not None and not (isinstance(duration, Real) and 0 < duration < math.inf):
        raise AudioError(
            f"The duration for '{path}' must be more than 0 seconds, not {duration!r}. "
            "Leave it out to read to the end."
        )
    source = _open_source(path)
    if source.samples == 0:
        raise AudioError(f"'{path}' has a header but no samples. Record or export it again.")
    return AudioReader(path, source, *_excerpt(path, source, start, duration))


def read_audio(
    path: str | os.PathLike[str], *, start: float = 0.0, duration: float | None = None
) -> tuple[np.ndarray, int]:
    """A file, or an excerpt of it, as a (channels, samples) float32 array and its sample rate."""
    with open_audio(path, start=start, duration=duration) as reader:
        (audio,) = reader.blocks(reader.samples)
        return audio, reader.rate


def _excerpt(path: Path, source: Source, start: float, duration: float | None) -> tuple[int, int]:
    """The first sample and the length of an excerpt that is given in seconds."""
    length = source.samples / source.rate
    offset = round(min(start, length) * source.rate)
    left = source.samples - offset
    if left <= 0:
        raise AudioError(
            f"The start, {start:g} s, is past the end of '{path}', which is {length:g} s long. "
            "Choose an earlier start."
        )
    if duration is None:
        return offset, left
    wanted = max(1, round(min(duration, length + 1) * source.rate))
    if wanted > left + 1:  # One sample too many comes from rounding start and duration.
        warnings.warn(
            f"'{path}' ends at {length:g} s, so the excerpt lasts {left / source.rate:g} s "
            f"instead of {duration:g} s.",
            ProxsepWarning,
            stacklevel=3,
        )
    return offset, min(wanted, left)


def _open_source(path: Path) -> Source:
    try:
        size = _file_size(path)
        with path.open("rb") as file:
            return _choose_decoder(path, file, size)
    except (FileNotFoundError, NotADirectoryError):
        raise AudioError(f"'{path}' does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise AudioError(
            f"'{path}' cannot be read: {error.strerror}. Check its name and its permissions."
        ) from error


def _file_size(path: Path) -> int:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise AudioError(f"'{path}' is a folder. Give an audio file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise AudioError(
            f"'{path}' is a pipe or a device, and the input is read more than once. "
            "Save the audio to a file first."
        )
    if status.st_size == 0:
        raise AudioError(f"'{path}' is empty (0 bytes). Copy or export it again.")
    return status.st_size


def _choose_decoder(path: Path, file: BinaryIO, size: int) -> Source:
    start = headers.after_id3_tags(file)
    kind = headers.identify(headers.read_at(file, start, 1024))
    headers.require_size(path, size, start or headers.stated_size(file, kind, size))
    if kind is None:
        parts = mpeg_parts(path, file, size)
    elif start:
        parts = [headers.Part(start, size)] if kind == "flac" else []
    elif kind == "wav":
        parts = headers.repaired_wav(path, file, size)
    else:
        parts = headers.ogg_links(path, file, size) if kind == "ogg" else []
    if parts or kind in _SNDFILE_KINDS:
        try:
            return SndfileSource(path, parts)
        except soundfile.LibsndfileError:
            pass  # A familiar container can hold an encoding that only FFmpeg knows.
    return _open_with_av(path, is_container=kind not in (None, *_SNDFILE_KINDS))


def _open_with_av(path: Path, *, is_container: bool) -> Source:
    try:
        from proxsep.audio.av_source import AvSource
    except ImportError:
        if is_container:
            raise AudioError(
                f"'{path}' is an M4A, AAC, video or similar file, and reading those needs the "
                f"extra 'av'. Install it with {_INSTALL_AV}, or convert the file to WAV."
            ) from None
        raise not_audio(path, f" M4A, video and rare encodings need {_INSTALL_AV}.") from None
    return AvSource(path)

"""Decoding with libsndfile: WAV, FLAC, AIFF, Ogg, Opus and MP3."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from proxsep.audio.descriptors import lent
from proxsep.audio.headers import Part, read_at
from proxsep.audio.interrupts import interrupts_deferred
from proxsep.audio.metadata import Metadata
from proxsep.audio.pcm import as_floats
from proxsep.audio.sndfile_metadata import sndfile_metadata
from proxsep.audio.source import skip, truncated
from proxsep.errors import AudioError

_PIECE = 1 << 16
_UNKNOWN_LENGTH = 2**63 - 1
# Vorbis and Opus put the centre between left and right, and the subwoofer last. WAV does not.
_FROM_VORBIS_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}


class SndfileSource:
    """The whole file, or the given `parts` of it one after another.

    Raises `soundfile.LibsndfileError` if libsndfile does not know the encoding.
    """

    def __init__(self, path: Path, parts: list[Part]) -> None:
        self._path = path
        self._parts: list[Part | None] = [*parts] or [None]
        self._seeks = False
        self.samples = 0
        layouts = set()
        for part in self._parts:
            with self._open(part) as sound:
                layouts.add((sound.samplerate, sound.channels))
                self.samples += self._measure(sound, part)
        if len(layouts) > 1:
            raise AudioError(
                f"'{path}' joins recordings of different sample rates or channel counts. "
                "Split it, or convert it to WAV with an audio editor."
            )
        self.rate, self.channels = layouts.pop()

    def pieces(self, offset: int) -> Iterator[np.ndarray]:
        return self._decode(offset) if self._seeks else skip(self._decode(0), offset)

    def metadata(self) -> Metadata:
        with (
            self._path.open("rb") as file,
            self._open(self._parts[0]) as sound,
            interrupts_deferred(),
        ):
            found, kind = sndfile_metadata(file, sound), sound.format
        # Only FFmpeg reads MP3 chapters, FLAC cue sheets, and all of Apple's layouts.
        lacks_layout = kind in ("AIFF", "CAF") and self.channels > 2 and not found.speakers
        if lacks_layout or (kind in ("MP3", "FLAC") and not found.cues):
            with suppress(ImportError, AudioError):
                from proxsep.audio.av_source import read_metadata

                more = read_metadata(self._path)
                if lacks_layout:
                    return replace(found, speakers=more.speakers)
                return replace(found, cues=more.cues)
        return found

    def _decode(self, offset: int) -> Iterator[np.ndarray]:
        for part in self._parts:
            with self._open(part) as sound:
                order = _FROM_VORBIS_ORDER.get(sound.channels) if sound.format == "OGG" else None
                for piece in self._read(sound, offset, part.padding if part else 0):
                    yield piece[:, order] if order else piece

    def _measure(self, sound: soundfile.SoundFile, part: Part | None) -> int:
        if sound.frames == _UNKNOWN_LENGTH or (part and not part.states_length):
            # Its errors pass: FFmpeg may do better, and can tell a partial frame from damage.
            return sum(len(piece) for piece in _read(sound, 0))
        self._seeks = sound.subtype.startswith(("PCM", "FLOAT", "DOUBLE"))
        if sound.format == "FLAC" and not any(map(len, self._read(sound, sound.frames - 1))):
            raise truncated(self._path, "its last sample is missing")
        return sound.frames

    def _read(
        self, sound: soundfile.SoundFile, offset: int, padding: int = 0
    ) -> Iterator[np.ndarray]:
        try:
            yield from _read(sound, offset, padding)
        except soundfile.LibsndfileError as error:
            raise truncated(self._path, "it cannot be decoded to its end") from error

    @contextmanager
    def _open(self, part: Part | None) -> Iterator[soundfile.SoundFile]:
        # libsndfile never sees the name, so neither its suffix nor its script can matter.
        with ExitStack() as stack:
            file = stack.enter_context(self._path.open("rb"))
            # An exception inside libsndfile's calls to a _View would be lost, Ctrl-C included.
            with interrupts_deferred():
                opened = _ForwardFile(_View(file, part)) if part else lent(file, _ForwardFile)
                sound = stack.enter_context(opened)
            yield sound


def _read(sound: soundfile.SoundFile, offset: int, padding: int = 0) -> Iterator[np.ndarray]:
    if offset:
        with interrupts_deferred():
            sound.seek(offset)
    # Stop at the stated length: the decoder would stumble over a tag that follows.
    while (count := min(_PIECE, sound.frames - offset)) > 0:
        with interrupts_deferred():
            piece = sound.read(count, dtype="int32" if padding else "float32", always_2d=True)
        if not len(piece):
            return
        offset += len(piece)
        yield as_floats(piece, padding) if padding else piece


def has_sample(file: BinaryIO, part: Part, position: int) -> bool:
    with (
        suppress(soundfile.LibsndfileError),
        interrupts_deferred(),
        _ForwardFile(_View(file, part)) as sound,
    ):
        sound.seek(position)
        return len(sound.read(1)) > 0
    return False


class _ForwardFile(soundfile.SoundFile):
    """Keeps soundfile from seeking after every read, which garbles MP3 and fails on piped FLAC."""

    def seekable(self) -> bool:
        return False


class _View:
    """A `Part` as a file of its own."""

    def __init__(self, file: BinaryIO, part: Part) -> None:
        self._file, self._part, self._position = file, part, 0
        self._size = len(part.header) + part.end - part.start
        # libsndfile stops at a length that it guesses from the size and the first frame. Bit
        # rates differ by a factor of 20 at most, so this size makes the guess long enough.
        self._claimed_size = self._size * (1 if part.states_length else 21)

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, self._claimed_size)[whence] + offset)
        return self._position

    def read(self, count: int) -> bytes:
        header, start = self._part.header, self._position
        if self._size < start < self._claimed_size:
            data = bytes(min(count, self._claimed_size - start))  # the look for a final tag
        else:
            count = max(0, min(count, self._size - start))
            data = header[start : start + count]
            at = self._part.start + max(0, start - len(header))
            data += read_at(self._file, at, count - len(data))
        self._position += len(data)
        return data

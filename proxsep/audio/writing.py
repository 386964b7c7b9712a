"""Writing audio files block by block, without ever changing the signal silently."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import soundfile

from proxsep.audio.headers import chunks
from proxsep.audio.reading import open_audio
from proxsep.errors import AudioError, ProxsepError, UsageError, suggest

# The depths of each format, its default first.
_DEPTHS: dict[str, tuple[str, ...]] = {
    "wav": ("float", "16", "24", "32"),
    "flac": ("24", "16"),
    "aiff": ("24", "16", "32", "float"),
    "mp3": (),
}
_SUBTYPES = {"float": "FLOAT", "16": "PCM_16", "24": "PCM_24", "32": "PCM_32"}
_MOST_CHANNELS = {"wav": 1024, "flac": 8, "aiff": 1024, "mp3": 2}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
# The most bytes of samples that a header can count, with room left for the header itself.
_WAV_LIMIT = 2**32 - 2**16
_AIFF_LIMIT = 2**31 - 2**16
_PIECE = 1 << 16


@dataclass(frozen=True)
class OutputFormat:
    """A file format (wav, flac, aiff or mp3) and a bit depth ("float", "16", "24" or "32").

    The depth defaults to "float" for WAV and to "24" for FLAC and AIFF. MP3 has none.
    """

    format: str = "wav"
    depth: str | None = None

    def __post_init__(self) -> None:
        name = str(self.format).lower()
        if name not in _DEPTHS:
            raise UsageError(f"'{self.format}' is not an output format. {suggest(name, _DEPTHS)}")
        depths = _DEPTHS[name]
        depth = next(iter(depths), None) if self.depth is None else str(self.depth).lower()
        if depth is not None and depth not in depths:
            advice = f"Choose from: {', '.join(depths)}." if depths else "Leave the depth out."
            raise UsageError(f"{name.upper()} has no bit depth '{depth}'. {advice}")
        object.__setattr__(self, "format", name)
        object.__setattr__(self, "depth", depth)

    @property
    def suffix(self) -> str:
        return f".{self.format}"

    def check(self, rate: int, channels: int, samples: int = 0) -> None:
        """Raise `UsageError` if the format cannot hold such audio."""
        if rate < 1 or channels < 1:
            raise UsageError(f"Rate and channels must be positive, not {rate} and {channels}.")
        if channels > _MOST_CHANNELS[self.format]:
            problem = f"{channels} channels (at most {_MOST_CHANNELS[self.format]})"
        elif (self.format == "mp3" and rate not in _MP3_RATES) or (
            self.format == "flac" and rate > 65535 and (rate % 10 or rate > 655350)
        ):
            problem = f"a sample rate of {rate} Hz"
        elif self.format == "aiff" and _bytes(self, channels, samples) > _AIFF_LIMIT:
            problem = "more than 2 GB of audio"
        else:
            return
        raise UsageError(f"{self.format.upper()} cannot hold {problem}. Write WAV instead.")


def _bytes(format: OutputFormat, channels: int, samples: int) -> int:
    return channels * samples * {"16": 2, "24": 3}.get(format.depth or "", 4)


class AudioWriter:
    """A context manager that streams exactly `samples` samples to exactly `path`.

    `label` names the audio in messages. After an error the file is incomplete, so write into
    `atomic_file` or `atomic_folder`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        rate: int,
        channels: int,
        samples: int,
        format: OutputFormat,
        label: str,
    ) -> None:
        format.check(rate, channels, samples)
        self.path = Path(path)
        self._rate, self._channels, self._samples = rate, channels, samples
        self._format, self._label = format, label
        self._written = 0

    def __enter__(self) -> Self:
        container = self._format.format.upper()
        if container == "WAV" and _bytes(self._format, self._channels, self._samples) > _WAV_LIMIT:
            container = "RF64"
        subtype = _SUBTYPES.get(self._format.depth or "")
        quality = 0.0 if container == "MP3" else None  # the best variable bit rate
        try:
            with self.path.open("w+b") as file:
                self._sound = soundfile.SoundFile(
                    os.dup(file.fileno()),
                    "w",
                    self._rate,
                    self._channels,
                    subtype,
                    format=container,
                    compression_level=quality,
                )
        except OSError as error:
            raise self._failure(error.strerror) from error
        except soundfile.LibsndfileError as error:
            raise self._failure() from error
        return self

    def write(self, block: np.ndarray) -> None:
        """Append a (channels, n) block."""
        if block.ndim != 2 or len(block) != self._channels:
            raise ProxsepError(
                f"A block of {self._label} has shape {block.shape}, not ({self._channels}, n)."
            )
        if self._written + block.shape[1] > self._samples:
            raise ProxsepError(f"{self._label} is longer than the {self._samples} samples planned.")
        if block.size:
            self._require_in_range(block)
        for first in range(0, block.shape[1], _PIECE):
            frames = self._encode(block[:, first : first + _PIECE].T)
            try:
                self._sound.write(frames)
            except (soundfile.LibsndfileError, AssertionError) as error:
                raise self._failure() from error  # soundfile asserts that a write was whole.
        self._written += block.shape[1]

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not None:
            with suppress(soundfile.LibsndfileError, OSError):
                self._sound.close()
            return
        try:
            self._sound.close()
            self._verify()
            self._make_reproducible_and_sync()
        except OSError as error:
            raise self._failure(error.strerror) from error
        except (soundfile.LibsndfileError, AudioError) as error:
            raise self._failure() from error

    def _require_in_range(self, block: np.ndarray) -> None:
        peak = max(float(block.max()), -float(block.min()))
        if not peak <= float(np.finfo(np.float32).max):
            raise ProxsepError(f"{self._label} holds NaN or infinity, so it is not written.")
        depth = self._format.depth
        if depth != "float" and peak >= 1 + 2.0 ** (1 - int(depth or 16)):
            channel, sample = np.unravel_index(np.abs(block).argmax(), block.shape)
            target = f"{depth}-bit {self._format.format.upper()}" if depth else "MP3"
            raise UsageError(
                f"{self._label} has a peak of {peak:.7g} ({20 * np.log10(peak):+.2f} dBFS) at "
                f"{(self._written + sample) / self._rate:.3f} s in channel {channel + 1}, which "
                f"{target} would clip. Write float WAV, the default, or turn the input down."
            )

    def _encode(self, frames: np.ndarray) -> np.ndarray:
        """Float32, or integers rounded to the depth and aligned to the top of an int32."""
        if self._format.depth in ("float", None):
            return np.ascontiguousarray(frames, dtype=np.float32)
        bits = int(self._format.depth or 0)
        full_scale = 2.0 ** (bits - 1)
        steps = np.rint(frames.astype(np.float64, order="C") * full_scale)
        return np.clip(steps, -full_scale, full_scale - 1).astype(np.int32) << (32 - bits)

    def _verify(self) -> None:
        """Open the file as a reader would: libsndfile does not report a failed last write."""
        if self._written != self._samples:
            raise ProxsepError(
                f"{self._label} ended after {self._written} of {self._samples} samples."
            )
        if open_audio(self.path).samples != self._samples:
            raise self._failure()

    def _make_reproducible_and_sync(self) -> None:
        with self.path.open("r+b") as file:
            if self._format.depth == "float":
                for name, start, _ in chunks(file, "little" if self._is_wav else "big"):
                    if name in (b"data", b"SSND"):
                        break
                    if name == b"PEAK":  # Its second field is the time of writing.
                        file.seek(start + 4)
                        file.write(bytes(4))
            file.flush()
            os.fsync(file.fileno())

    @property
    def _is_wav(self) -> bool:
        return self._format.format == "wav"

    def _failure(self, cause: str | None = None) -> ProxsepError:
        return ProxsepError(
            f"Could not write {self._label} to '{self.path}': "
            f"{cause or 'the disk is full, or the file reached a size limit'}. "
            "Free some space or choose another output folder."
        )

"""Writing the outputs of one input, all at one gain so that they keep their balance."""

import io
import math
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from proxsep.audio.chunks import Signals
from proxsep.audio.formats import OutputFormat
from proxsep.audio.metadata import Metadata
from proxsep.audio.reading import AudioReader, open_audio
from proxsep.audio.writing import AudioWriter
from proxsep.errors import ProxsepWarning

_BLOCK = 1 << 18
_LOSSY_MARGIN = 0.05  # dB; at another level, the encoder overshoots a little differently


@dataclass(frozen=True)
class Stems:
    """The files, by output name, that get the duration and the metadata of `source`."""

    paths: dict[str, Path]
    format: OutputFormat
    source: AudioReader
    metadata: Metadata
    rates: Mapping[str, float]
    """It may be filled as late as the first block is made, which also shows the channels."""
    channels: dict[str, int] = field(default_factory=dict)

    def write(self, blocks: Iterable[Signals], gain: float | None) -> float:
        """Write at `gain` dB, or for None as loud as fits up to 0 dB. Returns the gain."""
        for path in self.paths.values():  # so that a name which cannot be had fails before the work
            path.touch()
        blocks = self._noting_channels(blocks)
        if gain is None and self.format.depth != "float" and self.paths:
            return self._write_to_fit(blocks)
        self._write_at(blocks, gain or 0.0)
        if self.format.clips(peak := self._lossy_peak()):
            warnings.warn(
                f"the MP3s of '{self.source.path}' decode to a peak of {_decibels(peak):+.2f} "
                "dBFS, which a player may clip. Without --gain, they are turned down to fit.",
                ProxsepWarning,
                stacklevel=2,
            )
        return gain or 0.0

    def _noting_channels(self, blocks: Iterable[Signals]) -> Iterator[Signals]:
        for block in blocks:
            self.channels.update({name: len(signal) for name, signal in block.items()})
            yield block

    def _write_to_fit(self, blocks: Iterable[Signals]) -> float:
        """The last chunk may hold the peak, so all wait on disk until it is known."""
        with tempfile.TemporaryFile(dir=next(iter(self.paths.values())).parent) as spool:
            peak = 0.0
            for block in blocks:
                for name in self.paths:
                    peak = max(peak, _peak(block[name]))
                    # If NumPy wrote to the disk itself, its error would not say that it is full.
                    np.save(packed := io.BytesIO(), block[name].astype(np.float32, copy=False))
                    spool.write(packed.getbuffer())
            gain = _rounded_down(-_decibels(peak)) if self.format.clips(peak) else 0.0
            self._write_at(self._replay(spool), gain)
            margin = _LOSSY_MARGIN
            while self.format.clips(peak := self._lossy_peak()):
                gain, margin = _rounded_down(gain - _decibels(peak) - margin), 2 * margin
                self._write_at(self._replay(spool), gain)
        if gain:
            warnings.warn(
                f"all outputs of '{self.source.path}' are turned down by {-gain:.2f} dB, or "
                f"{self.format} would clip. Float WAV keeps the level, and --gain sets it.",
                ProxsepWarning,
                stacklevel=3,
            )
        return gain

    def _replay(self, spool: IO[bytes]) -> Iterator[Signals]:
        end = spool.seek(0, os.SEEK_END)
        spool.seek(0)
        while spool.tell() < end:
            yield {name: np.load(spool) for name in self.paths}

    def _write_at(self, blocks: Iterable[Signals], gain: float) -> None:
        factor, writers = np.float64(10 ** (gain / 20)), dict[str, AudioWriter]()
        with ExitStack() as stack:
            for block in blocks:
                writers = writers or {n: stack.enter_context(self._writer(n)) for n in self.paths}
                for name, writer in writers.items():
                    writer.write(block[name] * factor if gain else block[name])

    def _writer(self, name: str) -> AudioWriter:
        rate, channels, source = int(self.rates[name]), self.channels[name], self.source
        own = self.metadata.converted(rate / source.rate, same_channels=channels == source.channels)
        return AudioWriter(
            self.paths[name],
            rate=rate,
            channels=channels,
            samples=-(-source.samples * rate // source.rate),
            format=self.format,
            label=f"'{name}' of '{source.path}'",
            metadata=own.of_stem(name),
        )

    def _lossy_peak(self) -> float:
        """The peak that the written files decode to, if that can be above their samples'."""
        lossy = self.paths.values() if self.format.depth is None else ()
        return max((_peak(x) for path in lossy for x in open_audio(path).blocks(_BLOCK)), default=0)


def _peak(audio: np.ndarray) -> float:
    return float(np.abs(audio).max(initial=0))


def _decibels(ratio: float) -> float:
    return 20 * math.log10(ratio)


def _rounded_down(gain: float) -> float:
    """To hundredths of a decibel, so that the figure that is printed is the one applied."""
    return math.floor(100 * gain) / 100

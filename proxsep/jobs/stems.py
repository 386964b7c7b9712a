"""Writing the outputs of one recording, all at one gain so that they keep their balance."""

import io
import itertools
import math
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from proxsep.audio.chunks import Signals, windows
from proxsep.audio.limiter import true_peaks
from proxsep.audio.loudness import block_powers, gated
from proxsep.audio.metadata import speakers_in
from proxsep.errors import ProxsepWarning, UsageError
from proxsep.jobs.files import Files
from proxsep.jobs.mastering import TOLERANCE, Mastering
from proxsep.jobs.record import Record

_BLOCK = 1 << 18
_LOSSY_MARGIN = 0.05  # dB; at another level, the encoder overshoots a little differently
_FULL_SCALE = 1.001  # with room for the rounding of stems that add up to it
_CEILING = -1.0  # dBTP, as in EBU R 128
_MET = 2 * TOLERANCE  # LU
_MOST_CORRECTIONS = 3  # of the loudness that an encoder takes or adds


@dataclass(frozen=True)
class Level:
    """A gain in dB or a loudness in LUFS. With neither it is 0 dB, or what it takes not to clip."""

    gain: float | None = None
    loudness: float | None = None

    def describe(self) -> Record:
        return {key: value for key, value in vars(self).items() if value is not None}


class Stems:
    """It is given each block and then finished. `cleanup` closes what an error leaves open."""

    def __init__(self, files: Files, level: Level, cleanup: ExitStack) -> None:
        self.files, self.level, self._format = files, level, files.format
        self._peak, self._samples, self._spool = 0.0, 0, None
        paths = [path for part in files.parts for path in part.paths.values()]
        for path in paths:  # so that a name which cannot be had fails before the work
            path.touch()
        self._open = cleanup.enter_context(ExitStack())
        must_fit = level.gain is None and self._format.depth != "float"
        if paths and (must_fit or level.loudness is not None):
            # The last chunk may hold the peak, so all wait on disk until it is known.
            self._spool = self._open.enter_context(tempfile.TemporaryFile(dir=paths[0].parent))  # noqa: SIM115
        else:
            self._write = self._open.enter_context(files.writing())
        first, more = files.parts[0].source.path, len(files.parts) - 1
        self._subject = f"{'the outputs' if files.are_stems else 'the mix'} of '{first}'"
        self._subject += f" and the {more} after it" if more else ""

    def add(self, block: Signals) -> None:
        names = self.files.names
        self.files.channels.update({name: len(block[name]) for name in names})
        if self.level.loudness is not None:
            require_alike(block, names, self.files.rates, "--loudness measures their sum")
        block = _amplified(block, self.level.gain or 0.0)  # with a spool, there is no gain yet
        if self._spool or not self.files.are_stems:  # else nothing asks for the peak
            self._peak = max([self._peak, *(_peak(block[name]) for name in names)])
        if not self._spool:
            self._write(block)
            return
        self._samples += block[names[0]].shape[1]
        for name in names:
            # If NumPy wrote to the disk itself, its error would not say that it is full.
            np.save(packed := io.BytesIO(), block[name].astype(np.float32, copy=False))
            self._spool.write(packed.getbuffer())

    def finish(self) -> Record:
        """Returns the gain that was applied, and for a loudness what came of it."""
        with self._open:
            if self._spool:
                return self._write_at_loudness() or {"gain": self._write_to_fit()}
        if self._format.clips(peak := self._lossy_peak()):
            self._warn(
                f"once decoded, the peak of {self._subject} is {_decibels(peak):+.2f} dBFS, which "
                "a player may clip. Without --gain, it is turned down to fit."
            )
        elif not self.files.are_stems and self._peak > _FULL_SCALE:
            self._warn(
                f"{self._subject} peaks at {_decibels(self._peak):+.2f} dBFS. A float file keeps "
                "that, but a player clips it. Give --loudness, or --depth 24 without --gain."
            )
        return {"gain": self.level.gain or 0.0}

    def _write_to_fit(self) -> float:
        gain = _rounded_down(-_decibels(self._peak)) if self._format.clips(self._peak) else 0.0
        margin = _LOSSY_MARGIN
        while True:
            self._write_all(_amplified(block, gain) for block in self._replay())
            if not self._format.clips(peak := self._lossy_peak()):
                break
            gain, margin = _rounded_down(gain - _decibels(peak) - margin), 2 * margin
        if gain:
            self._warn(
                f"{self._subject} {'are' if self.files.are_stems else 'is'} turned down by "
                f"{-gain:.2f} dB, or {self._format} would clip. Float WAV keeps the level, and "
                "--gain or --loudness sets it."
            )
        return gain

    def _write_at_loudness(self) -> Record | None:
        """None if no loudness is asked for, or there is none to measure."""
        if (target := self.level.loudness) is None:
            return None
        files, names = self.files, self.files.names
        rate, channels = int(files.rates[names[0]]), files.channels[names[0]]
        metadata = files.metadata(files.parts[0], rate, channels)
        mastering = Mastering(
            lambda: (np.concatenate([*block.values()]) for block in self._replay()),
            channels=channels,
            samples=self._samples,
            rate=rate,
            speakers=metadata.speakers,
        )
        if not mastering.has_loudness:
            self._warn(
                f"--loudness is not applied to {self._subject}: silence has no loudness, nor has a "
                "sound of under 0.4 s."
            )
            return None
        aim, ceiling, margin, corrections = target, _CEILING, 4 * _LOSSY_MARGIN, 0
        while True:
            gain, loudness = mastering.find_gain(aim, ceiling)
            stacked = (np.split(block, len(names)) for block in mastering.blocks(gain, ceiling))
            self._write_all(dict(zip(names, block, strict=True)) for block in stacked)
            if self._format.depth:
                break
            is_reached = abs(loudness - aim) <= _MET
            loudness, peak = self._decoded(speakers_in(metadata.mask))
            is_off = is_reached and _MET < abs(loudness - target) < math.inf
            if is_off := is_off and corrections < _MOST_CORRECTIONS:
                aim, corrections = aim + target - loudness, corrections + 1
            if peak > 1:
                ceiling, margin = ceiling - _decibels(peak) - margin, 2 * margin
            elif not is_off:
                break
        if abs(loudness - target) > _MET:
            self._warn(
                f"the loudness of {self._subject} is {loudness:.1f} LUFS and not {target:g}, which "
                "the limiter cannot reach without clipping. Choose a lower --loudness."
            )
        return {
            "gain": gain,
            "loudness": round(loudness, 2),
            "limited": round(mastering.deepest, 2),
        }

    def _replay(self) -> Iterator[Signals]:
        assert self._spool
        end = self._spool.seek(0, os.SEEK_END)
        self._spool.seek(0)
        while self._spool.tell() < end:
            yield {name: np.load(self._spool) for name in self.files.names}

    def _write_all(self, blocks: Iterable[Signals]) -> None:
        with self.files.writing() as write:
            for block in blocks:
                write(block)

    def _lossy_peak(self) -> float:
        """The peak that the written files decode to, if that can be above their samples'."""
        lossy = map(self.files.read_back, self.files.names if self._format.depth is None else ())
        return max((_peak(block) for each in lossy for block in each.blocks(_BLOCK)), default=0)

    def _decoded(self, speakers: tuple[str, ...]) -> tuple[float, float]:
        """The loudness of the sum of the written files, and the true peak of any if it clips."""
        readers, peaks = [*map(self.files.read_back, self.files.names)], [0.0]
        samples, rate = readers[0].samples, readers[0].rate

        def sums() -> Iterator[np.ndarray]:
            each = (windows(reader.blocks(_BLOCK), samples, _BLOCK, 64) for reader in readers)
            for found in zip(*each, strict=True):
                peaks.extend(true_peaks(window, above=1)[own].max() for window, own in found)
                yield np.sum([window[:, own] for window, own in found], axis=0)

        return gated(block_powers(sums(), samples, rate, speakers)), float(max(peaks))

    def _warn(self, message: str) -> None:
        warnings.warn(message, ProxsepWarning, stacklevel=2)


def require_alike(block: Signals, names: list[str], rates: Mapping[str, float], why: str) -> None:
    for first, name in itertools.pairwise(names):
        if (len(block[name]), rates[name]) != (len(block[first]), rates[first]):
            raise UsageError(
                f"'{first}' and '{name}' differ in their channels or rates, and {why}."
            )


def _amplified(block: Signals, gain: float) -> Signals:
    return (
        {n: signal * np.float64(10 ** (gain / 20)) for n, signal in block.items()}
        if gain
        else block
    )


def _peak(audio: np.ndarray) -> float:
    return float(np.abs(audio).max(initial=0))


def _decibels(ratio: float) -> float:
    return 20 * math.log10(ratio)


def _rounded_down(gain: float) -> float:
    """To hundredths of a decibel, so that the figure that is printed is the one applied."""
    return math.floor(100 * gain) / 100

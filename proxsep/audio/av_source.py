"""Decoding with PyAV: M4A, AAC and the sound of videos."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np

from proxsep.audio.source import not_audio, skip, truncated
from proxsep.errors import AudioError

# Only formats that hold their own audio, and no protocol at all: a playlist must not be able to
# make FFmpeg open another file or an address.
_SELF_CONTAINED = {
    "format_whitelist": "mov,matroska,aac,avi,mpegts,mpeg,flv,asf,ogg,wav,aiff,caf,ac3,eac3,wv,ape",
    "protocol_whitelist": "none",
}


class AvSource:
    """The main audio track of a file. It is decoded once on opening, to count its samples."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.rate = self.channels = self._last_packet_end = 0
        with self._open() as stream:
            self.samples = sum(frame.samples for frame in self._frames(stream))
            if self.samples and "mp4" in stream.container.format.name:
                self.samples = self._without_padding(stream)

    def pieces(self, offset: int) -> Iterator[np.ndarray]:
        return skip(self._decode(), offset)

    def _decode(self) -> Iterator[np.ndarray]:
        to_float = av.AudioResampler(format="flt")
        with self._open() as stream:
            for frame in self._frames(stream):
                for converted in to_float.resample(frame):
                    yield converted.to_ndarray().reshape(-1, self.channels)

    def _frames(self, stream: Any) -> Iterator[Any]:
        done = last_size = 0
        # Raw AC-3 has frames of one size, to two bytes, and FFmpeg conceals one that is cut.
        even = stream.container.format.name in ("ac3", "eac3")
        try:
            for packet in stream.container.demux(stream):
                if packet.is_corrupt or (even and 0 < packet.size < last_size - 2):
                    raise truncated(self._path, f"a packet after sample {done:,} is incomplete")
                last_size = packet.size
                if packet.pts is not None and packet.duration:
                    self._last_packet_end = packet.pts + packet.duration
                for frame in packet.decode():
                    self._require_same_layout(frame)
                    done += frame.samples
                    yield frame
        except av.FFmpegError as error:
            raise truncated(self._path, f"it cannot be decoded past sample {done:,}") from error

    def _require_same_layout(self, frame: Any) -> None:
        layout = frame.sample_rate, frame.layout.nb_channels
        if self.rate and layout != (self.rate, self.channels):
            raise AudioError(
                f"'{self._path}' changes its sample rate or channel count midway. "
                "Convert it to WAV with an audio editor."
            )
        self.rate, self.channels = layout

    def _without_padding(self, stream: Any) -> int:
        """The length that an MP4 file states. FFmpeg drops the priming but keeps the padding."""
        stated = []
        gapless = stream.container.metadata.get("iTunSMPB", "").split()
        if len(gapless) > 3 and not gapless[3].strip("0123456789abcdefABCDEF"):
            stated.append(int(gapless[3], 16))
        if stream.duration:
            start = stream.start_time or 0
            by_track, by_packets = (
                round(ticks * stream.time_base * self.rate)
                for ticks in (stream.duration, self._last_packet_end - start)
            )
            # The track's duration is often rounded to 1/600 or 1/1000 s; the packets' is not.
            rounded = abs(by_track - by_packets) <= self.rate / 600
            stated.append(by_packets if rounded else by_track)
        # Padding is a packet or two. A larger difference means that the statement is wrong.
        return next((n for n in stated if n > 0 and 0 <= self.samples - n <= 8192), self.samples)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        # Opening by descriptor hides the name, so that FFmpeg goes by the content alone.
        with self._path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as file:
            try:
                container = av.open(
                    file, "r", container_options=dict(_SELF_CONTAINED), metadata_errors="ignore"
                )
            except (av.FFmpegError, OSError) as error:
                raise not_audio(self._path) from error
            with container:
                tracks = container.streams.audio
                if not tracks:
                    raise AudioError(f"'{self._path}' has no audio track. Give a file with sound.")
                default = av.stream.Disposition.default
                yield next((track for track in tracks if track.disposition & default), tracks[0])

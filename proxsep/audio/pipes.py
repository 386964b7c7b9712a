"""Audio on a pipe, which has no length and cannot seek: raw samples, WAV and AU."""

import io
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, Self, cast

import numpy as np

from proxsep.audio import headers
from proxsep.audio.containers import chunk, format_chunk
from proxsep.audio.metadata import Metadata
from proxsep.audio.pcm import ENCODINGS, Pcm
from proxsep.audio.wav import ENDLESS, data_chunk, is_chunk, long_wav_header
from proxsep.audio.wav_format import Alignment, WavFormat, wav_format
from proxsep.errors import AudioError, ProxsepWarning

_LONGEST_HEADER = 2**26
_PIECE = 2**16
_UNKNOWN, _UNKNOWN_TO_SOX = 0xFFFFFFFF, 0x7FFFF000
_AU_ENCODINGS = {2: "s8", 3: "s16be", 4: "s24be", 5: "s32be", 6: "f32be", 7: "f64be"}
_DECODE_FIRST = "Decode first, as with: ffmpeg -i IN -f wav -"


@dataclass(frozen=True)
class Header:
    """What stands before the samples.

    Attributes
    ----------
    mark : the first four bytes, or none for raw samples. RF64 that needs no 64 bits has RIFF's.
    size : the bytes of the samples, if they are known.
    unknown : the size that a WAV header of ours gives instead.
    wav : a WAV's format chunk.
    """

    pcm: Pcm
    mark: bytes = b""
    size: int | None = None
    unknown: int = _UNKNOWN
    wav: WavFormat | None = None

    @property
    def name(self) -> str:
        return "WAV" if self.wav else "AU"

    def answer(self, channels: list[int]) -> Self:
        """One of the same kind for outputs with so many channels each, side by side."""
        # A mask names each speaker once, so it cannot describe several outputs.
        keeps_places = channels == [self.pcm.channels]
        wav = self.wav
        if wav and not keeps_places:
            wav = wav._replace(places=Metadata())
        is_long = (self.size or 0) * sum(channels) > _UNKNOWN_TO_SOX * self.pcm.channels
        pcm, unknown = (
            self.pcm._replace(channels=sum(channels)),
            _UNKNOWN if is_long else self.unknown,
        )
        return replace(self, pcm=pcm, size=None, unknown=unknown, wav=wav)

    @property
    def limit(self) -> int | None:
        """The bytes after which a reader stops if it takes `unknown` for a size."""
        return self.unknown if self.mark == b"RIFF" else None

    def __bytes__(self) -> bytes:
        """For samples of unknown length."""
        pcm = self.pcm
        if self.wav:
            code = ENCODINGS[pcm.encoding][0]
            content = format_chunk(self.wav.places, code, pcm.rate, pcm.channels, pcm.bits)
            layout = chunk(b"fmt ", content)
            if self.mark != b"RIFF":
                return long_wav_header(layout, ENDLESS)
            total = min(self.unknown + len(layout) + 12, _UNKNOWN)
            opening = struct.pack("<4sI4s", b"RIFF", total, b"WAVE")
            return opening + layout + struct.pack("<4sI", b"data", self.unknown)
        if not self.mark:
            return b""
        [code] = (n for n, name in _AU_ENCODINGS.items() if name[:3] == pcm.encoding[:3])
        fields = 32, _UNKNOWN, code, pcm.rate, pcm.channels
        return self.mark + struct.pack(f"{headers.AU_ORDERS[self.mark]}5I8x", *fields)


class Pipe:
    """Its beginning can be read like a file, which waits for no more bytes than are asked for.

    `receive` gives up to so many bytes, as soon as there are any, and none at the end.
    """

    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self._receive, self._held, self._position = receive, bytearray(), 0

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, count: int) -> bytes:
        start, end = self._position, self._position + count
        while len(self._held) < end <= _LONGEST_HEADER and (data := self._receive(_PIECE)):
            self._held += data
        data = bytes(self._held[start:end])
        self._position += len(data)
        return data

    def header(self) -> Header | None:
        """None for raw samples. This leaves the pipe at the first sample.

        An MP3 or AAC stream that begins in the middle of a frame passes for raw samples.
        """
        file = cast(BinaryIO, self)
        kind, mark = headers.identify(file), headers.read_at(file, 0, 4)
        self.seek(0)
        if kind is None:
            return None
        if mark in headers.AU_ORDERS:
            return _au_header(file)
        if kind == "wav" and mark in (b"RIFF", b"RF64", b"BW64"):
            return _wav_header(file, mark)
        name = "big-endian WAV" if mark == b"RIFX" else headers.NAMES.get(kind, kind.upper())
        name += " with an ID3 tag" * mark.startswith(b"ID3")
        raise AudioError(f"the input is {name}, and not WAV, AU or raw samples. {_DECODE_FIRST}")

    def frames(self, header: Header, most: int) -> Iterator[bytes]:
        """Whole frames, up to `most` at a time, without waiting for more than have arrived."""
        self._held, early = bytearray(), io.BytesIO(self._held[self._position :])
        frame, held, count = header.pcm.frame_bytes, b"", 0
        while header.size is None or count < header.size:
            wanted = min(most * frame, (header.size or ENDLESS) - count)
            if not (data := early.read(wanted) or self._receive(wanted)):
                break
            held, count = held + data, count + len(data)
            if whole := len(held) - len(held) % frame:
                yield held[:whole]
                held = held[whole:]
        if header.size and count < header.size:
            second = frame * header.pcm.rate
            _warn(
                f"the input is cut short: it ends after {count / second:.3f} s of the "
                f"{header.size / second:.3f} s that its {header.name} header announces."
            )
        elif held:
            advice = "" if header.mark else " Check --encoding and --channels."
            _warn(f"the input ends in the middle of a sample.{advice}")


def decoder(header: Header) -> Callable[[bytes], np.ndarray]:
    """Turns each run of whole frames into (channels, samples)."""
    if (stated := header.wav) is None:
        return header.pcm.decode
    alignment, has_sounded = Alignment(stated), False

    def decode(data: bytes) -> np.ndarray:
        nonlocal has_sounded
        before = alignment.pcm
        alignment.see(data)
        if not alignment.is_sound:
            raise AudioError(
                f"the WAV header says {stated.claim}, but the samples do not fit that. "
                "Save the input and give it to `proxsep run`, or record it as S32_LE."
            )
        if has_sounded and (change := before.padding - alignment.pcm.padding):
            _warn(
                f"the samples lie at the {'top' if change > 0 else 'bottom'} of their bytes, which "
                f"only now shows. What came before was {6.02 * abs(change):.0f} dB too "
                f"{'loud' if change > 0 else 'quiet'}."
            )
        has_sounded = has_sounded or any(data)
        return alignment.pcm.decode(data)

    return decode


def _wav_header(file: BinaryIO, mark: bytes) -> Header:
    found = data_chunk(file)
    if found is None or not found.layout:
        raise AudioError("the WAV header on standard input is incomplete.")
    if (stated := wav_format(found.layout[8:])) is None:
        raise AudioError(
            f"the WAV must hold plain samples: {', '.join(ENCODINGS)}. {_DECODE_FIRST}"
        )
    size = found.size if found.is_known else None
    total = int.from_bytes(headers.read_at(file, 4, 4), "little")
    announces_more = found.start < total and not headers.is_filler(total)
    if found.size == 0 and announces_more and is_chunk(file, found.start, 8 + total):
        size = 0
    file.seek(found.start)
    if size is not None and size < 2**31:  # More programs read this than RF64.
        mark = b"RIFF"
    # sox reads on without end only after its own mark, and FFmpeg only after the largest size.
    unknown = _UNKNOWN if found.size == _UNKNOWN else _UNKNOWN_TO_SOX
    return Header(stated.pcm, mark, size, unknown, stated)


def _au_header(file: BinaryIO) -> Header:
    head = file.read(24)
    sign = headers.AU_ORDERS[head[:4]]
    start, size, code, rate, channels = struct.unpack(f"{sign}4x5I", head.ljust(24, b"\0"))
    if start < 24 or not (rate and 0 < channels < 2**16) or len(file.read(start - 24)) < start - 24:
        raise AudioError("the AU header on standard input is incomplete.")
    if code not in _AU_ENCODINGS:
        raise AudioError(f"the AU must hold plain integers or floats. {_DECODE_FIRST}")
    encoding = _AU_ENCODINGS[code].replace("be", "be" if sign == ">" else "le")
    is_known = size and not headers.is_filler(size)
    return Header(Pcm(encoding, rate, channels), head[:4], size if is_known else None)


def _warn(message: str) -> None:
    warnings.warn(message, ProxsepWarning, stacklevel=1)

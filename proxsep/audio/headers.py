"""Telling formats apart, and finding out from their framing whether a file is whole.

Decoders are forgiving: given half a file, most return half the audio and say nothing.
"""

import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

from proxsep.audio.source import truncated
from proxsep.errors import ProxsepWarning

_SIGNATURES = {
    "wav": (b"RIFF", b"RIFX", b"RF64", b"BW64"),
    "w64": (b"riff",),
    "aiff": (b"FORM",),
    "au": (b".snd",),
    "caf": (b"caff",),
    "flac": (b"fLaC",),
    "ogg": (b"OggS",),
    "matroska": (b"\x1a\x45\xdf\xa3",),
    "other container": (b"FLV\x01", b"\x30\x26\xb2\x75", b"\x00\x00\x01\xba", b"wvpk", b"\x0b\x77"),
}


@dataclass(frozen=True)
class Part:
    """A stream for the decoder: `header`, followed by bytes `start` to `end` of the file."""

    start: int
    end: int
    header: bytes = b""
    states_length: bool = True


def read_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def after_id3_tags(file: BinaryIO, position: int = 0) -> int:
    """The position after any ID3v2 tags, which hold titles and cover art."""
    while len(tag := read_at(file, position, 10)) == 10 and tag[:3] == b"ID3" and tag[3] < 5:
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(tag[6:])))
        position += size + (20 if tag[5] & 0x10 else 10)
    return position


def identify(head: bytes) -> str | None:
    """The format that the first kilobyte announces. MP3 announces nothing and gives None."""
    if head[:4] == b"RIFF" and head[8:12] == b"AVI ":
        return "avi"
    if head[:4] == b"RIFF" and head[12:16] == b"fmt " and head[20:22] == b"\x55\0":
        return None  # an MP3 in a WAV wrapper
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide"):
        return "mp4"
    if len(head) > 1 and head[0] == 0xFF and head[1] & 0xF6 == 0xF0:
        return "aac"
    if head[0:752:188] == b"GGGG" or head[4:772:192] == b"GGGG":
        return "ts"
    return next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)


def chunks(file: BinaryIO, order: Literal["little", "big"]) -> Iterator[tuple[bytes, int, int]]:
    """The name, content position and stated size of each chunk of a WAV or AIFF file."""
    position = 12
    while len(head := read_at(file, position, 8)) == 8 and any(head):
        size = int.from_bytes(head[4:], order)
        yield head[:4], position + 8, size
        position += 8 + size + size % 2


def require_size(path: Path, size: int, stated: int) -> None:
    if stated > size:
        raise truncated(path, f"it has {size:,} bytes, but its headers announce {stated:,}")


def stated_size(file: BinaryIO, kind: str | None, size: int) -> int:
    """The least size in bytes that the framing calls for, or 0 where it does not say."""
    head = read_at(file, 0, 1024).ljust(1024, b"\0")
    if kind == "aiff":
        ends = (at + n for name, at, n in chunks(file, "big") if name == b"SSND" and not _filler(n))
        return next(ends, 0)
    if kind == "au":
        start, length = struct.unpack(">II", head[4:12])
        return 0 if _filler(length) else start + length
    if kind in ("w64", "avi"):
        stated = int.from_bytes(head[16:24] if kind == "w64" else head[4:8], "little")
        return 0 if _filler(stated) or stated >= 2**63 - 1 else stated + 8 * (kind == "avi")
    if kind == "ts":
        packet = 188 if head[0:752:188] == b"GGGG" else 192
        return size + -size % packet
    if kind == "caf":
        return _caf_size(file, size)
    if kind == "mp4":
        return _mp4_size(file, size)
    return _matroska_size(head) if kind == "matroska" else 0


def _filler(size: int) -> bool:
    """Whether this is one of the sizes that programs write when they cannot know the real one."""
    return 0x7EFFFF00 <= size <= 0x7F000008 or any(
        limit - 0x10100 <= size <= limit for limit in (2**31, 2**32)
    )


def _caf_size(file: BinaryIO, size: int) -> int:
    position = 8
    while position < size and len(head := read_at(file, position, 12)) == 12:
        length = int.from_bytes(head[4:], "big", signed=True)
        if length < 0:
            return 0
        position += 12 + length
    return position


def _mp4_size(file: BinaryIO, size: int) -> int:
    position = 0
    while position < size and len(head := read_at(file, position, 16)) >= 8:
        length = int.from_bytes(head[:4], "big")
        if length == 1:
            length = int.from_bytes(head[8:], "big")
        if length < 8 or (position + length > size and head[4:8] not in b"mdat moov moof"):
            break  # a box that runs to the end of the file, or a trailer that is no box
        position += length
    return position


def _matroska_size(head: bytes) -> int:
    position = head.find(b"\x18\x53\x80\x67", 0, 1000) + 4  # the segment, which holds everything
    width = 9 - head[position].bit_length()
    unknown = 2 ** (7 * width) - 1
    length = int.from_bytes(head[position : position + width], "big") & unknown
    return 0 if position < 4 or length == unknown else position + width + length


def repaired_wav(path: Path, file: BinaryIO, size: int) -> list[Part]:
    """Check a WAV file. If its header lacks the length, as from a pipe, supply one that has it."""
    head = read_at(file, 0, 36)
    order: Literal["little", "big"] = "big" if head[:4] == b"RIFX" else "little"
    layout = b""
    for name, start, stated in chunks(file, order):
        if name == b"fmt " and stated < 4096:
            layout = read_at(file, start - 8, 8 + stated + stated % 2)
        if name == b"data":
            break
    else:
        return []
    present = size - start
    if head[12:16] == b"ds64":
        stated = int.from_bytes(head[28:36], "little")
        unknown = stated == 0 or stated >= 2**63 - 1
    else:
        # Past 4 GB, the size in a plain WAV header has overflowed.
        unknown = stated == 0 or _filler(stated) or present >= 2**32
    if stated == 0 and _is_chunk(file, start, size):
        return []
    if unknown:
        return [Part(start, size, _wav_header(layout, present, order))]
    require_size(path, size, start + stated)
    end = start + stated
    if size - end > 4096 and not any(_is_chunk(file, at, size) for at in (end, end + 1)):
        _warn_of_surplus(path, read_at(file, end, 4096), size - end)
    if head[:4] == b"BW64":
        return [Part(start, end, _wav_header(layout, stated, order))]
    return []


def _is_chunk(file: BinaryIO, position: int, size: int) -> bool:
    head = read_at(file, position, 8)
    fits = position + 8 + int.from_bytes(head[4:], "little") <= size
    return head[:3] == b"ID3" or (fits and head[:4].strip(b" _").isalnum())


def _warn_of_surplus(path: Path, sample: bytes, surplus: int) -> None:
    if any(sample):
        warnings.warn(
            f"'{path}' goes on for {surplus:,} bytes after the audio that its header announces. "
            "They are left out. If the recording should be longer, repair it in an audio editor.",
            ProxsepWarning,
            stacklevel=2,
        )


def _wav_header(layout: bytes, data: int, order: Literal["little", "big"]) -> bytes:
    """A header for `data` bytes of samples, around the existing format chunk `layout`."""
    total = len(layout) + 12 + data
    if total < 2**31:
        riff = (b"RIFF" if order == "little" else b"RIFX") + total.to_bytes(4, order)
        return riff + b"WAVE" + layout + b"data" + data.to_bytes(4, order)
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, total + 36, data, 0, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + layout + b"data\xff\xff\xff\xff"


def ogg_links(path: Path, file: BinaryIO, size: int) -> list[Part]:
    """Check the pages of an Ogg file, and list its streams if several follow one another."""
    starts, position, unfinished = [], 0, set[bytes]()
    while (page := read_at(file, position, 27 + 255)) and b"OggS".startswith(page[:4]):
        require_size(path, size, position + 27)
        flags, stream, segments = page[5], page[14:18], page[26]
        if flags & 2:
            if not unfinished:
                starts.append(position)
            unfinished.add(stream)
        if flags & 4:
            unfinished.discard(stream)
        position += 27 + segments + sum(page[27 : 27 + segments])
        require_size(path, size, position)
    if unfinished and position < size:
        raise truncated(path, f"its Ogg stream breaks off at byte {position:,}")
    if unfinished:  # Some recorders never write the mark, so this proves nothing.
        warnings.warn(
            f"'{path}' may be truncated: it lacks the mark that ends an Ogg stream. "
            "Check that it is as long as it should be.",
            ProxsepWarning,
            stacklevel=2,
        )
    if len(starts) < 2:
        return []
    return [Part(start, end) for start, end in zip(starts, [*starts[1:], position], strict=True)]

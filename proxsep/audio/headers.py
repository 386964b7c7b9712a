"""Telling formats apart, and finding out from their framing whether a file is whole.

Decoders are forgiving: given half a file, most return half the audio and say nothing.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

from proxsep.audio.source import truncated

_SIGNATURES = {
    "wav": (b"RIFF", b"RIFX", b"RF64", b"BW64"),
    "w64": (b"riff",),
    "aiff": (b"FORM",),
    "au": (b".snd",),
    "caf": (b"caff",),
    "flac": (b"fLaC",),
    "ogg": (b"OggS",),
    "matroska": (b"\x1a\x45\xdf\xa3",),
    "asf": (b"\x30\x26\xb2\x75",),
    "other container": (
        *(b"FLV\x01", b"\x00\x00\x01\xba", b"\x06\x0e\x2b\x34", b".RMF", b"nut/"),  # video
        *(b"\x0b\x77", b"\x7f\xfe\x80\x01", b"#!AMR", b"MPCK", b"MP+"),  # AC-3, DTS, AMR, Musepack
        *(b"wvpk", b"MAC ", b"TTA1", b"tBaK", b"ajkg", b"DSD ", b"FRM8"),  # lossless, and DSD
    ),
}
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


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
    if ts_packet_size(head):
        return "ts"
    return next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)


def ts_packet_size(head: bytes) -> int:
    """The bytes in each packet of an MPEG transport stream, or 0 for anything else."""
    return next((size for size in (188, 192) if head[size - 188 :: size][:4] == b"GGGG"), 0)


def chunks(
    file: BinaryIO, order: Literal["little", "big"], position: int = 12
) -> Iterator[tuple[bytes, int, int]]:
    """The name, content position and stated size of each chunk of a WAV or AIFF file."""
    long_data = None
    while len(head := read_at(file, position, 8)) == 8 and any(head):
        size = int.from_bytes(head[4:], order)
        if head[:4] == b"ds64":
            long_data = int.from_bytes(read_at(file, position + 16, 8), order)
        elif head[:4] == b"data" and long_data is not None:
            size = long_data
        yield head[:4], position + 8, size
        position += 8 + size + size % 2
        if position >= 2**62:  # the size of a stream that had not ended
            return


def require_size(path: Path, size: int, stated: int) -> None:
    if stated > size:
        raise truncated(path, f"it has {size:,} bytes, but its headers announce {stated:,}")


def stated_size(file: BinaryIO, kind: str | None, size: int) -> int:
    """The least size in bytes that the framing calls for, or 0 where it does not say."""
    head = read_at(file, 0, 1024).ljust(1024, b"\0")
    if kind == "aiff":
        ends = (
            at + n for name, at, n in chunks(file, "big") if name == b"SSND" and not is_filler(n)
        )
        return next(ends, 0)
    if kind == "au":
        start, length = struct.unpack(">II", head[4:12])
        return 0 if is_filler(length) else start + length
    if kind in ("w64", "avi"):
        stated = int.from_bytes(head[16:24] if kind == "w64" else head[4:8], "little")
        return 0 if is_filler(stated) or stated >= 2**63 - 1 else stated + 8 * (kind == "avi")
    if kind == "asf":
        at = head.find(_ASF_PROPERTIES)
        is_live = at < 0 or at > 900 or head[at + 88] & 1
        return 0 if is_live else int.from_bytes(head[at + 40 : at + 48], "little")
    if kind == "caf":
        return max((start + length for _, start, length in caf_chunks(file, size)), default=0)
    if kind == "mp4":
        return _mp4_size(file, size)
    return _matroska_size(head) if kind == "matroska" else 0


def is_filler(size: int) -> bool:
    """Whether this is one of the sizes that programs write when they cannot know the real one."""
    return 0x7EFFFF00 <= size <= 0x7F000008 or any(
        limit - 0x10100 <= size <= limit for limit in (2**31, 2**32)
    )


def caf_chunks(file: BinaryIO, size: int) -> Iterator[tuple[bytes, int, int]]:
    position = 8
    while position < size and len(head := read_at(file, position, 12)) == 12:
        if (length := int.from_bytes(head[4:], "big", signed=True)) < 0:
            return
        yield head[:4], position + 12, length
        position += 12 + length


def caf_samples(file: BinaryIO, size: int) -> range | None:
    """The decoded samples between priming and padding, if a CAF file's packet table says."""
    starts = {name: start for name, start, length in caf_chunks(file, size) if length >= 24}
    if b"pakt" not in starts or b"desc" not in starts:
        return None
    packets, valid, priming, _ = struct.unpack(">QQII", read_at(file, starts[b"pakt"], 24))
    packet = int.from_bytes(read_at(file, starts[b"desc"] + 20, 4), "big")
    # Some writers count only whole packets, so the last one may be shorter than they say.
    is_rough = valid == packets * packet or not 0 < valid < 2**62
    return None if is_rough else range(priming, priming + valid)


def aiff_samples(file: BinaryIO) -> int:
    """The length that an AIFF file announces, or 0."""
    found = {name: (start, size) for name, start, size in chunks(file, "big")}
    if b"COMM" not in found or is_filler(found.get(b"SSND", (0, 0))[1]):
        return 0
    return int.from_bytes(read_at(file, found[b"COMM"][0] + 2, 4), "big")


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

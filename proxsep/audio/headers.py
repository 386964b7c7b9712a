"""Telling formats apart, and finding out from their framing whether a file is whole.

Decoders are forgiving: given half a file, most return half the audio and say nothing.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

from proxsep.audio.frames import aac_size, ac3_size, mpeg_size
from proxsep.audio.source import truncated

#: The byte order of an AU file by its first bytes, as `struct` writes it.
AU_ORDERS = {b".snd": ">", b"dns.": "<"}
#: What a message calls the kinds that are not just their names in capitals.
NAMES = {
    **{"w64": "Wave64", "ogg": "Ogg", "matroska": "Matroska", "ac3": "AC-3"},
    **{"ts": "an MPEG transport stream", "other container": "in another format"},
}
_SIGNATURES = {
    "wav": (b"RIFF", b"RIFX", b"RF64", b"BW64"),
    "w64": (b"riff",),
    "aiff": (b"FORM",),
    "au": tuple(AU_ORDERS),
    "caf": (b"caff",),
    "flac": (b"fLaC",),
    "ogg": (b"OggS",),
    "matroska": (b"\x1a\x45\xdf\xa3",),
    "asf": (b"\x30\x26\xb2\x75",),
    "other container": (
        *(b"FLV\x01", b"\x00\x00\x01\xba", b"\x06\x0e\x2b\x34", b".RMF", b"nut/"),  # video
        *(b"\x7f\xfe\x80\x01", b"DTSHDHDR", b"#!AMR", b"MPCK", b"MP+"),  # DTS, AMR, Musepack
        *(b"Creative", b"NIST_1A", b".SoX", b"XoS.", b"\x64\xa3\x01\0", b"\x64\xa3\x02\0"),
        *(b"wvpk", b"MAC ", b"TTA1", b"tBaK", b"ajkg", b"DSD ", b"FRM8"),  # lossless, and DSD
    ),
}
_FRAMES: dict[str, Callable[[bytes], int]] = {"mp3": mpeg_size, "aac": aac_size, "ac3": ac3_size}
_TRUEHD = (b"\xf8\x72\x6f\xba", b"\xf8\x72\x6f\xbb")
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


@dataclass(frozen=True)
class Part:
    """A stream for the decoder: `header`, followed by bytes `start` to `end` of the file."""

    start: int
    end: int
    header: bytes = b""
    states_length: bool = True
    padding: int = 0  # the bits at the top of each integer that are no part of the sample


def read_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def after_id3_tags(file: BinaryIO, position: int = 0) -> int:
    """The position after any ID3v2 tags, which hold titles and cover art."""
    while len(tag := read_at(file, position, 10)) == 10 and tag[:3] == b"ID3" and tag[3] < 5:
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(tag[6:])))
        position += size + (20 if tag[5] & 0x10 else 10)
    return position


def identify(file: BinaryIO) -> str | None:
    """The format of a file or a pipe, after any tags. Raw samples have none.

    This reads past the first 12 bytes only if they could begin one, so it seldom waits for a pipe.
    """
    start = after_id3_tags(file)
    head = read_at(file, start, 12)
    if head[:4] == b"RIFF" and head[8:12] == b"AVI ":
        return "avi"
    layout = read_at(file, start + 12, 10) if head[:4] == b"RIFF" else b""
    if layout[:4] == b"fmt " and layout[8:] == b"\x55\0":
        return "mp3"  # in a WAV wrapper
    if head[4:8] in (b"ftyp", b"styp", b"moov", b"moof", b"mdat", b"wide"):
        return "mp4"
    if head[4:8] in _TRUEHD:
        return "other container"
    for kind, marks in _SIGNATURES.items():
        if head.startswith(marks):
            return kind
    for kind, size_of in _FRAMES.items():
        if _is_run_of_frames(file, start, size_of):
            return kind
    if ts_packet_size(file, start):
        return "ts"
    return "mp3" if start else None


def _is_run_of_frames(file: BinaryIO, position: int, size_of: Callable[[bytes], int]) -> bool:
    """Samples often look like the start of one frame, but not like several, each at its place."""
    first = read_at(file, position, 6)
    if first in read_at(file, position + 1, size_of(first)):  # a constant, or a steady tone
        return False
    for count in range(6):
        if len(header := read_at(file, position, 6)) < 6:
            return count > 1
        if not (size := size_of(header)):
            return count > 1 and header[:3] in (b"TAG", b"APE", b"ID3")
        position += size
    return True


def ts_packet_size(file: BinaryIO, start: int = 0) -> int:
    """The bytes in each packet of an MPEG transport stream, or 0 for anything else."""
    for size in (188, 192):
        places = range(start + size - 188, start + 4 * size, size)
        # Packets are numbered, which tells them from samples that repeat.
        is_marked = all(read_at(file, at, 1) == b"G" for at in places)
        if is_marked and len({read_at(file, at, 4) for at in places}) > 1:
            return size
    return 0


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


def w64_chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """As `chunks`, for Wave64. A name is the start of the chunk's GUID."""
    position = 40
    while position < 2**62 and len(head := read_at(file, position, 24)) == 24:
        if (size := int.from_bytes(head[16:], "little")) < 24:
            return
        yield head[:4], position + 24, size - 24
        position += size + -size % 8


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
        start, length = struct.unpack(f"{AU_ORDERS[head[:4]]}II", head[4:12])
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

"""The frames of an MP3 file, which alone tell its true length.

libsndfile believes the optional Xing header and otherwise guesses from the first frame's bit
rate. It stops at that length even when the audio goes on.
"""

from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from proxsep.audio.headers import Part, after_id3_tags, read_at
from proxsep.audio.source import truncated, warn_of_partial_frame

# Kilobits per second by (is MPEG-1, layer), for the bit rate codes 1 to 14.
_LOW_RATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_BIT_RATES = {
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 2): _LOW_RATES,
    (False, 3): _LOW_RATES,
}
_SEARCH_BYTES = 1 << 17


def mpeg_parts(path: Path, file: BinaryIO, size: int) -> list[Part]:
    """The runs of frames in a file, without tags: usually one, and none if it is no MP3."""
    parts = []
    position = 0
    while (start := _find_frames(file, after_id3_tags(file, position))) is not None:
        part = _run_of_frames(path, file, start, size)
        parts.append(part)
        position = part.end
    return parts


def starts_with_frames(file: BinaryIO) -> bool:
    return bool(_frame_size(read_at(file, 0, 3))) and _find_frames(file, 0) == 0


def _run_of_frames(path: Path, file: BinaryIO, start: int, size: int) -> Part:
    stated = _stated_frames(file, start)
    position = start + _frame_size(read_at(file, start, 3))
    frames = 0
    while length := _frame_size(read_at(file, position, 3)):
        if frames == stated and _stated_frames(file, position):
            break  # Another file has been appended.
        if position + length > size:
            break
        position += length
        frames += 1
    rest = read_at(file, position, 3)
    if position + _frame_size(rest) > size or (len(rest) < 3 and rest.startswith(b"\xff")):
        if stated and frames < stated:
            raise truncated(path, "it ends in the middle of an MP3 frame")
        warn_of_partial_frame(path)
    # Some encoders count the frame that holds the header, and some do not.
    if stated and frames + 1 < stated:
        raise truncated(path, f"it has {frames:,} MP3 frames, but its header announces {stated:,}")
    if stated and frames > stated:  # The decoder would stop at the count, so correct it.
        first = bytearray(read_at(file, start, 64))
        at = _count_position(first)
        first[at : at + 4] = frames.to_bytes(4, "big")
        return Part(start + len(first), position, bytes(first), states_length=False)
    is_xing = b"VBRI" not in read_at(file, start, 40)
    return Part(start, position, states_length=frames == stated and is_xing)


def _stated_frames(file: BinaryIO, start: int) -> int | None:
    """The number of frames according to a Xing, Info or VBRI header in the first one."""
    frame = read_at(file, start, 64)
    at = _count_position(frame)
    return (int.from_bytes(frame[at : at + 4], "big") or None) if at else None


def _count_position(frame: bytes | bytearray) -> int:
    """Where in a frame the header's count stands, or 0 if there is none."""
    for at in (13, 21, 36):
        has_count = int.from_bytes(frame[at + 4 : at + 8], "big") & 1
        if frame[at : at + 4] in (b"Xing", b"Info") and has_count:
            return at + 8
    return 50 if frame[36:40] == b"VBRI" else 0


def _find_frames(file: BinaryIO, position: int) -> int | None:
    """The first place from `position` on where several frames follow one another."""
    window = read_at(file, position, _SEARCH_BYTES)
    at = window.find(b"\xff")
    while at >= 0:
        end, frames = position + at, 0
        while frames < 8 and (length := _frame_size(read_at(file, end, 3))):
            end, frames = end + length, frames + 1
        if frames == 8 or (at == 0 and frames > 1):
            return position + at
        at = window.find(b"\xff", at + 1)
    return None


@lru_cache(maxsize=1024)
def _frame_size(header: bytes) -> int:
    """The size in bytes of the layer II or III frame that starts with `header`, or 0 if none."""
    if len(header) < 3 or header[0] != 0xFF or header[1] < 0xE0:
        return 0
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    bit_code, rate_code, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version == 1 or layer not in (2, 3) or bit_code in (0, 15) or rate_code == 3:
        return 0
    rate = (44100, 48000, 32000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    samples = 576 if layer == 3 and version != 3 else 1152
    return samples * 125 * _BIT_RATES[version == 3, layer][bit_code - 1] // rate + padding

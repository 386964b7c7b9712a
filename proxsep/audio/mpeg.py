"""The frames of an MP3 file, which alone tell its true length.

libsndfile believes the optional Xing header and otherwise guesses from the first frame's bit
rate. It stops at that length even when the audio goes on.
"""

from pathlib import Path
from typing import BinaryIO

from proxsep.audio.frames import mpeg_size
from proxsep.audio.headers import Part, after_id3_tags, read_at
from proxsep.audio.source import truncated, warn_of_partial_frame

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


def _run_of_frames(path: Path, file: BinaryIO, start: int, size: int) -> Part:
    stated = _stated_frames(file, start)
    position = start + mpeg_size(read_at(file, start, 3))
    frames = 0
    while length := mpeg_size(read_at(file, position, 3)):
        if frames == stated and _stated_frames(file, position):
            break  # Another file has been appended.
        if position + length > size:
            break
        position += length
        frames += 1
    rest = read_at(file, position, 3)
    if position + mpeg_size(rest) > size or (len(rest) < 3 and rest.startswith(b"\xff")):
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
        while frames < 8 and (length := mpeg_size(read_at(file, end, 3))):
            end, frames = end + length, frames + 1
        if frames == 8 or (at == 0 and frames > 1):
            return position + at
        at = window.find(b"\xff", at + 1)
    return None

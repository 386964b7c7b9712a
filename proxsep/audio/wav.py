"""Checking a WAV file's length, and supplying it where the header has none."""

import struct
import warnings
from pathlib import Path
from typing import BinaryIO, Literal

from proxsep.audio.headers import Part, chunks, is_filler, read_at, require_size
from proxsep.errors import ProxsepWarning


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
        unknown = stated == 0 or stated >= 2**63 - 1
    else:
        # Past 4 GB, the size in a plain WAV header has overflowed.
        unknown = stated == 0 or is_filler(stated) or present >= 2**32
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

"""Checking a WAV file's header, and supplying a better one where it would mislead the decoder."""

import struct
import warnings
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

import numpy as np

from proxsep.audio.containers import chunk
from proxsep.audio.headers import Part, chunks, is_filler, read_at, require_size, w64_chunks
from proxsep.audio.pcm import Pcm
from proxsep.audio.wav_format import EXTENSIBLE, Alignment, WavFormat, wav_format
from proxsep.errors import AudioError, ProxsepWarning

#: An RF64 size that stands for no end. It is no larger because readers count its bits in 64 bits.
ENDLESS = 2**56
_FRAMES = 1 << 15  # that are looked at together


class DataChunk(NamedTuple):
    """`layout` is the whole format chunk before it. `size` is as stated, be it known or not."""

    layout: bytes
    order: Literal["little", "big"]
    start: int
    size: int
    is_long: bool

    @property
    def is_known(self) -> bool:
        return 0 < self.size < ENDLESS and (self.is_long or not is_filler(self.size))


def data_chunk(file: BinaryIO) -> DataChunk | None:
    """This reads nothing after the chunk's own header."""
    mark = read_at(file, 0, 4)
    order: Literal["little", "big"] = "big" if mark == b"RIFX" else "little"
    layout, is_long = b"", mark == b"riff"
    for name, start, size in w64_chunks(file) if mark == b"riff" else chunks(file, order):
        is_long = is_long or name == b"ds64"
        if name == b"fmt " and size < 4096:
            layout = chunk(name, read_at(file, start, size), order)
        if name == b"data":
            return DataChunk(layout, order, start, size, is_long)
    return None


def repaired_wav(path: Path, file: BinaryIO, size: int) -> list[Part]:
    """Check a WAV file. Supply a header if its own lacks the length, or misstates the samples."""
    data = data_chunk(file)
    if data is None or (data.size == 0 and is_chunk(file, data.start, size)):
        return []
    # Past 4 GB, the size in a plain WAV header has overflowed.
    is_known = data.is_known and (data.is_long or size - data.start < 2**32)
    end = data.start + data.size if is_known else size
    require_size(path, size, end)
    if size - end > 4096 and not any(is_chunk(file, at, size) for at in (end, end + 1)):
        _warn_of_surplus(path, read_at(file, end, 4096), size - end)
    pcm = _true_samples(path, file, data, end)
    if is_known and pcm is None and read_at(file, 0, 4) != b"BW64":
        return []
    return [_part(data, end, pcm)]


def repaired_w64(path: Path, file: BinaryIO, size: int) -> list[Part]:
    """Supply a header if its own misstates the samples."""
    if (data := data_chunk(file)) is None:
        return []
    end = min(data.start + data.size, size) if data.is_known else size
    pcm = _true_samples(path, file, data, end)
    return [_part(data, end, pcm)] if pcm else []


def _part(data: DataChunk, end: int, pcm: Pcm | None) -> Part:
    layout = _relabelled(data, pcm) if pcm else data.layout
    header = _wav_header(layout, end - data.start, data.order)
    return Part(data.start, end, header, padding=pcm.padding if pcm else 0)


def _true_samples(path: Path, file: BinaryIO, data: DataChunk, end: int) -> Pcm | None:
    """What the samples are, if they have bytes to spare. libsndfile would guess, and badly."""
    stated = wav_format(data.layout[8:], data.order)
    if stated is None or stated.spare < 8:
        return None
    alignment, frame = Alignment(stated), stated.pcm.frame_bytes
    for at in range(data.start, end, _FRAMES * frame):
        piece = read_at(file, at, min(_FRAMES, (end - at) // frame) * frame)
        alignment.see(piece)
        if not alignment.is_sound:
            return _smoothest(path, stated, piece, at - data.start)
        if alignment.is_settled:
            break
    return alignment.pcm


def _smoothest(path: Path, stated: WavFormat, piece: bytes, offset: int) -> Pcm:
    """The way to read samples that do not fit their header. The wrong ways give noise.

    They may lie under a stray byte, fill all their bytes, be floats, or have no spare bytes.
    """
    wide, order = stated.pcm, stated.pcm.encoding[-2:]
    floats = wide._replace(encoding=f"f32{order}")
    packed = wide._replace(encoding=f"s{wide.bits - stated.spare // 8 * 8}{order}")

    def roughness(pcm: Pcm) -> float:
        rest = piece[-offset % pcm.frame_bytes :]
        audio = pcm.decode(rest[: len(rest) - len(rest) % pcm.frame_bytes])
        if not (audio.size and np.all(np.abs(audio) < 1e3) and (power := audio.var()) > 1e-12):
            return np.inf
        return np.sum(np.diff(audio) ** 2) / audio.size / power

    # White noise has 2. Read as integers, floats are a square wave, which is smooth as well.
    if roughness(floats) < 1:
        return floats
    best = min((packed, wide._replace(padding=stated.spare), wide), key=roughness)
    if roughness(best) >= 1:
        raise AudioError(
            f"'{path}' says that it holds {stated.claim}, but its samples do not fit that. "
            "Export it again."
        )
    return best


def _relabelled(data: DataChunk, pcm: Pcm) -> bytes:
    """The format chunk for samples that use all their bits. An extension keeps its speakers."""
    code, extension = 3 if pcm.is_float else 1, b""
    if int.from_bytes(data.layout[8:10], data.order) == EXTENSIBLE:
        code = EXTENSIBLE
        extension = data.layout[24:26] + pcm.bits.to_bytes(2, data.order) + data.layout[28:]
    second = min(pcm.rate * pcm.frame_bytes, 2**32 - 1)
    fields = code, pcm.channels, pcm.rate, second, pcm.frame_bytes % 2**16
    sign = "<" if data.order == "little" else ">"
    return chunk(b"fmt ", struct.pack(f"{sign}HHIIHH", *fields, pcm.bits) + extension, data.order)


def is_chunk(file: BinaryIO, position: int, size: int) -> bool:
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
    return long_wav_header(layout, data)


def long_wav_header(layout: bytes, data: int) -> bytes:
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, len(layout) + 48 + data, data, 0, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + layout + b"data\xff\xff\xff\xff"

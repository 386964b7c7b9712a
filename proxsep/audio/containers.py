"""The headers and chunks that go around the samples of an output.

libsndfile cannot write a full `fmt` chunk, the names of cues, a FLAC file's channel mask, or ID3
text outside Latin-1. The tag libraries that can are under the GPL.
"""

import os
import struct
from typing import BinaryIO, Literal

from proxsep.audio.comments import id3_tag, picture_block, vorbis_comments
from proxsep.audio.headers import chunks, read_at
from proxsep.audio.metadata import TAGS, Metadata

BEXT_TIMECODE = slice(338, 346)
_BEXT_SIZE = 602
# What follows the format's number in the GUID of an extensible WAV.
_PLAIN_GUID = bytes.fromhex("00001000800000aa00389b71")
AMBISONIC_GUID = bytes.fromhex("2107d3118644c8c1ca000000")
_UNKNOWN_SIZE = 2**32 - 1
_MOST_MARKERS = 2**15 - 5  # AIFF numbers them in 16 bits, and its two loops take four
_BLOCK = 1 << 20
# In bytes. libsndfile reads no tag after a longer one in WAV, and refuses such an AIFF file.
_LONGEST_INFO, _LONGEST_AIFF_TEXT = 2045, 8000


def chunk(name: bytes, content: bytes, order: Literal["little", "big"] = "little") -> bytes:
    return name + len(content).to_bytes(4, order) + content + bytes(len(content) % 2)


def around_wav_samples(
    metadata: Metadata, *, rate: int, channels: int, samples: int, depth: str, limit: int
) -> tuple[bytes, bytes]:
    """The bytes before the samples and after them. More than `limit` bytes make it RF64."""
    code, bits = (3, 32) if depth == "float" else (1, int(depth))
    size = samples * channels * bits // 8
    front = chunk(b"fmt ", format_chunk(metadata, code, rate, channels, bits))
    if depth == "float":
        front += chunk(b"fact", struct.pack("<I", min(samples, _UNKNOWN_SIZE)))
    if metadata.broadcast or metadata.timecode is not None:
        front += chunk(b"bext", _broadcast(metadata))
    notes = _wav_tags(metadata, rate) + _wav_cues(metadata) + _wav_loops(metadata, rate)
    back = bytes(size % 2) + notes
    total = 4 + len(front) + 8 + size + len(back)
    if size + len(notes) <= limit:
        opening = struct.pack("<4sI4s", b"RIFF", total, b"WAVE")
        return opening + front + struct.pack("<4sI", b"data", size), back
    opening = struct.pack("<4sI4s", b"RF64", _UNKNOWN_SIZE, b"WAVE")
    sizes = chunk(b"ds64", struct.pack("<QQQI", total + 36, size, samples, 0))
    return opening + sizes + front + struct.pack("<4sI", b"data", _UNKNOWN_SIZE), back


def format_chunk(metadata: Metadata, code: int, rate: int, channels: int, bits: int) -> bytes:
    frame = channels * bits // 8
    sizes = struct.pack("<HIIHH", channels, rate, min(rate * frame, _UNKNOWN_SIZE), frame, bits)
    # Mono and stereo need no mask, and more programs read them without. With a mask and floats, sox
    # warns of a missing extension, but reads the file correctly.
    if not metadata.ambisonic and metadata.mask in (0, {1: 0x4, 2: 0x3}.get(channels)):
        no_extension = b"" if code == 1 else b"\0\0"  # all but integers must state its size
        return struct.pack("<H", code) + sizes + no_extension
    guid = AMBISONIC_GUID if metadata.ambisonic else _PLAIN_GUID
    return b"\xfe\xff" + sizes + struct.pack("<HHII", 22, bits, metadata.mask, code) + guid


def _broadcast(metadata: Metadata) -> bytes:
    """The input's chunk with a new timecode, and without what is true only of the input."""
    content = bytearray(metadata.broadcast.ljust(_BEXT_SIZE, b"\0"))
    content[BEXT_TIMECODE] = struct.pack("<Q", (metadata.timecode or 0) % 2**64)
    # Version 1, with no material identifier and no loudness.
    content[BEXT_TIMECODE.stop : _BEXT_SIZE] = b"\1".ljust(_BEXT_SIZE - BEXT_TIMECODE.stop, b"\0")
    return bytes(content)


def _wav_tags(metadata: Metadata, rate: int) -> bytes:
    """More programs read INFO, but only ID3 has every tag and a stated encoding."""
    named = [(TAGS[key][1], value) for key, value in metadata.tags.items()]
    named.sort(key=lambda tag: len(tag[1].encode()) > _LONGEST_INFO)
    info = b"".join(chunk(name, value.encode() + b"\0") for name, value in named if name)
    tags = chunk(b"LIST", b"INFO" + info) if info else b""
    if all(name and value.isascii() for name, value in named) and not metadata.cover:
        return tags
    described = Metadata(metadata.tags, cover=metadata.cover)
    return tags + chunk(b"id3 ", id3_tag(described, rate, places=False))


def _wav_cues(metadata: Metadata) -> bytes:
    cues = [cue for cue in metadata.cues if cue.position + cue.length < 2**32]
    points, labels, regions = [], [], []
    for number, cue in enumerate(cues, 1):
        points.append(struct.pack("<II4s8xI", number, cue.position, b"data", cue.position))
        if cue.label:
            labels.append(chunk(b"labl", struct.pack("<I", number) + cue.label.encode() + b"\0"))
        if cue.length:
            regions.append(chunk(b"ltxt", struct.pack("<II4s8x", number, cue.length, b"rgn ")))
    # Labels come first, since some readers stop at anything else.
    names = chunk(b"LIST", b"".join([b"adtl", *labels, *regions])) if labels or regions else b""
    return chunk(b"cue ", struct.pack("<I", len(cues)) + b"".join(points)) + names if cues else b""


def _wav_loops(metadata: Metadata, rate: int) -> bytes:
    loops = [loop for loop in metadata.loops if loop.end <= 2**32]
    if not loops and metadata.pitch is None:
        return b""
    note, fraction = divmod(
        round((60 if metadata.pitch is None else metadata.pitch) * 2**32), 2**32
    )
    content = struct.pack("<8xIII8xI4x", 10**9 // rate, note, fraction, len(loops))
    for number, loop in enumerate(loops, len(metadata.cues) + 1):
        last = loop.end - 1
        content += struct.pack("<4I4xI", number, loop.direction, loop.start, last, loop.repeats)
    return chunk(b"smpl", content)


def finish_aiff(file: BinaryIO, metadata: Metadata, rate: int) -> None:
    starts = {name: start for name, start, _ in chunks(file, "big")}
    if b"PEAK" in starts:  # Its second field is the time of writing.
        file.seek(starts[b"PEAK"] + 4)
        file.write(bytes(4))
    # libsndfile counts the byte that pads an odd size, and strict readers refuse that.
    channels, samples, bits = struct.unpack(">HIH", read_at(file, starts[b"COMM"], 8))
    file.seek(starts[b"SSND"] - 4)
    file.write(struct.pack(">I", 8 + channels * samples * bits // 8))
    texts = {
        b"NAME": metadata.tags.get("title", "").encode(),
        b"AUTH": metadata.tags.get("artist", "").encode(),
    }
    contents = {
        b"CHAN": struct.pack(">III", 1 << 16, metadata.mask, 0) if metadata.mask else b"",
        **{name: text for name, text in texts.items() if len(text) <= _LONGEST_AIFF_TEXT},
        **_aiff_markers(metadata),
        b"ID3 ": id3_tag(metadata, rate, places=False),
    }
    file.write(bytes(file.seek(0, os.SEEK_END) % 2))
    file.write(
        b"".join(chunk(name, content, "big") for name, content in contents.items() if content)
    )
    size = file.tell() - 8
    file.seek(4)
    file.write(struct.pack(">I", size))


def _aiff_markers(metadata: Metadata) -> dict[bytes, bytes]:
    """AIFF has no regions, and two loops, which run from one marker to another."""
    markers = [(cue.position, cue.label) for cue in metadata.cues[:_MOST_MARKERS]]
    loops = b""
    for loop in metadata.loops[:2]:
        markers += [(loop.start, "beg loop"), (loop.end, "end loop")]
        loops += struct.pack(">3h", 2 if loop.direction == 1 else 1, len(markers) - 1, len(markers))
    marks = struct.pack(">H", len(markers)) if markers else b""
    for number, (position, label) in enumerate(markers, 1):
        name = label.encode()[:255].decode(errors="ignore").encode()
        marks += struct.pack(">hIB", number, position, len(name)) + name + bytes(1 - len(name) % 2)
    if not loops and metadata.pitch is None:
        return {b"MARK": marks}
    pitch = 60 if metadata.pitch is None else min(metadata.pitch, 127)
    tuning = struct.pack(">bb", round(pitch), round(100 * (round(pitch) - pitch)))
    every_key_and_velocity = struct.pack(">4bh", 0, 127, 1, 127, 0)
    return {b"MARK": marks, b"INST": tuning + every_key_and_velocity + loops.ljust(12, b"\0")}


def finish_flac(file: BinaryIO, metadata: Metadata, rate: int, channels: int) -> None:
    """Fill the comment block, which libFLAC writes after the stream's description."""
    start = 42
    head = read_at(file, start, 8)
    vendor = head[4:] + file.read(int.from_bytes(head[4:], "little"))
    content = vendor + vorbis_comments(metadata, rate, channels)
    end = start + 4 + int.from_bytes(head[1:4], "big")
    blocks = head[:1] + len(content).to_bytes(3, "big") + content
    if metadata.cover:  # It goes first, since the comment block may be marked as the last.
        picture = picture_block(metadata.cover)
        blocks = b"\6" + len(picture).to_bytes(3, "big") + picture + blocks
    _widen(file, start, end, blocks)


def finish_mp3(file: BinaryIO, metadata: Metadata, rate: int) -> None:
    _widen(file, 0, 0, id3_tag(metadata, rate, places=True))


def _widen(file: BinaryIO, start: int, end: int, content: bytes) -> None:
    """Replace the bytes from `start` to `end` by at least as many."""
    if shift := len(content) - (end - start):
        for position in reversed(range(end, file.seek(0, os.SEEK_END), _BLOCK)):
            block = read_at(file, position, _BLOCK)
            file.seek(position + shift)
            file.write(block)
    file.seek(start)
    file.write(content)

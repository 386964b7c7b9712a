"""The metadata of the files that libsndfile decodes. tinytag reads their ID3 and Vorbis tags."""

import io
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, Literal

import numpy as np
import soundfile

from proxsep.audio.comments import from_comments, read_comments
from proxsep.audio.containers import BEXT_TIMECODE, chunk
from proxsep.audio.headers import caf_chunks, chunks, read_at
from proxsep.audio.metadata import (
    FLAC_MASKS,
    OGG_MASKS,
    TAGS,
    Cue,
    Loop,
    Metadata,
    as_text,
    known_speakers,
    speakers_in,
)
from proxsep.errors import ProxsepWarning

# From sndfile.h. soundfile has no public way to these commands, nor to a string's own bytes.
_GET_CUES, _GET_INSTRUMENT, _GET_CHANNEL_MAP, _GET_AMBISONIC = 0x10CE, 0x10D0, 0x1100, 0x1201
_B_FORMAT = 0x41
_STRINGS = {
    **{"title": 1, "copyright": 2, "artist": 4, "comment": 5},
    **{"date": 6, "album": 7, "tracknumber": 9, "genre": 16},
}
_INFO = {name: key for key, (_, name) in TAGS.items() if name}
_INFO |= dict.fromkeys((b"IPRT", b"TRCK"), "tracknumber")  # FFmpeg writes the first
_INFO[b"IBPM"] = "bpm"
_CHANNELS = (
    *("", "FC", "FL", "FR", "FC", "FL", "FR", "FC", "BC", "BL", "BR", "LFE", "FLC", "FRC"),
    *("SL", "SR", "TC", "TFL", "TFR", "TFC", "TBL", "TBR", "TBC"),
)
_DIRECTIONS = {801: 0, 803: 1, 802: 2}
_CUE = np.dtype([("id", "u4"), ("", "u4", 4), ("position", "u4"), ("name", "S256")])
_CUES = np.dtype([("count", "u4"), ("cues", _CUE, 2500)])
_LOOP = np.dtype([("mode", "i4"), ("start", "u4"), ("end", "u4"), ("count", "u4")])
_INSTRUMENT = np.dtype(
    [("", "i4"), ("note", "i1"), ("cents", "i1"), ("", "V6"), ("count", "i4"), ("loops", _LOOP, 16)]
)
_AIFF_NOTES = (b"COMM", b"CHAN", b"NAME", b"AUTH", b"(c) ", b"ANNO", b"MARK")
_NOTES = (b"fmt ", b"bext", b"cue ", b"smpl", b"LIST", b"id3 ", b"ID3 ", b"INST", *_AIFF_NOTES)
_LARGEST_CHUNK = 1 << 26


def sndfile_metadata(file: BinaryIO, sound: soundfile.SoundFile) -> Metadata:
    """Of `file`, which libsndfile has open as `sound`."""
    if sound.format in ("FLAC", "OGG", "MP3") and read_at(file, 0, 4) != b"RIFF":
        comments = _strings(sound) | read_comments(file, sound.format.lower())
        found = from_comments(comments, sound.samplerate)
        if any("channel_mask" in key for key in comments):
            return found
        masks = OGG_MASKS if sound.format == "OGG" else FLAC_MASKS
        return replace(found, speakers=speakers_in(masks.get(sound.channels, 0)))
    head = read_at(file, 0, 4)
    if head in (b"RIFF", b"RF64", b"BW64"):
        return _of_wav(_notes(file, "little"), sound)
    if head == b"FORM":
        return _of_aiff(dict(_notes(file, "big")), sound)
    if head == b"caff":
        return _tags_and_layout(sound, {}, _caf_info(file))
    return _tags_and_layout(sound, {}, _info(_notes(file, "big"), "big") if head == b"RIFX" else {})


def _caf_info(file: BinaryIO) -> dict[str, bytes]:
    """A CAF file's tags, of which libsndfile knows only a few."""
    for name, start, size in caf_chunks(file, file.seek(0, io.SEEK_END)):
        if name == b"info" and 4 < size < _LARGEST_CHUNK:
            texts = read_at(file, start + 4, size - 4).split(b"\0")
            return dict(zip(map(as_text, texts[::2]), texts[1::2], strict=False))
    return {}


def _notes(file: BinaryIO, order: Literal["little", "big"]) -> list[tuple[bytes, bytes]]:
    return [
        (name, read_at(file, start, size))
        for name, start, size in chunks(file, order)
        if name in _NOTES and size < _LARGEST_CHUNK
    ]


def _listed(
    notes: list[tuple[bytes, bytes]], kind: bytes, order: Literal["little", "big"] = "little"
) -> Iterator[tuple[bytes, bytes]]:
    """The chunks inside every LIST of this kind."""
    for name, content in notes:
        if name == b"LIST" and content.startswith(kind):
            for inner, start, size in chunks(io.BytesIO(content), order, position=4):
                yield inner, content[start : start + size]


def _info(notes: list[tuple[bytes, bytes]], order: Literal["little", "big"]) -> dict[str, bytes]:
    """A WAV file's tags. libsndfile stops at the first that is longer than 2 kB."""
    texts = ((name, text.partition(b"\0")[0]) for name, text in _listed(notes, b"INFO", order))
    return {_INFO[name]: text for name, text in texts if name in _INFO and text}


def _of_wav(notes: list[tuple[bytes, bytes]], sound: soundfile.SoundFile) -> Metadata:
    """libsndfile reads cues and loops only from a plain WAV, so it is shown one without samples."""
    layout = struct.pack("<HHIIHH", 1, 1, sound.samplerate, sound.samplerate, 1, 8)
    extensible = dict(notes).get(b"fmt ", b"").startswith(b"\xfe\xff")
    body = chunk(b"fmt ", dict(notes)[b"fmt "] if extensible else layout) + chunk(b"data", bytes(2))
    for name, content in notes:
        if name in (b"cue ", b"smpl"):
            body += chunk(name, content)
    with soundfile.SoundFile(io.BytesIO(chunk(b"RIFF", b"WAVE" + body))) as plain:
        found = _tags_and_layout(plain, dict(notes), _info(notes, "little"))
        cues = tuple(cue for _, cue in _cues(plain, _cue_details(notes)))
        found = _with_instrument(replace(found, cues=cues), plain)
    if (stated := int.from_bytes(dict(notes).get(b"cue ", b"")[:4], "little")) > len(cues):
        message = f"only {len(cues):,} of {stated:,} cue points can be read."
        warnings.warn(message, ProxsepWarning, stacklevel=2)
    if len(broadcast := dict(notes).get(b"bext", b"")) < BEXT_TIMECODE.stop:
        return found
    timecode = int.from_bytes(broadcast[BEXT_TIMECODE], "little")
    return replace(found, broadcast=broadcast[: 1 << 14], timecode=timecode)


def _of_aiff(notes: dict[bytes, bytes], sound: soundfile.SoundFile) -> Metadata:
    """libsndfile misreads a layout that comes before the channel count, so it is shown in order."""
    layout = notes.get(b"CHAN", b"")
    if layout[2:4] != sound.channels.to_bytes(2, "big"):
        notes.pop(b"CHAN", None)
    notes[b"COMM"] = notes[b"COMM"][:6] + b"\0\x08" + notes[b"COMM"][8:18]  # as if of 8 bits
    body = b"".join(chunk(name, notes[name], "big") for name in _AIFF_NOTES if name in notes)
    skeleton = chunk(b"FORM", b"AIFF" + body + chunk(b"SSND", bytes(8), "big"), "big")
    with soundfile.SoundFile(io.BytesIO(skeleton)) as plain:
        found, markers = _tags_and_layout(plain, notes, {}), dict(_cues(plain, {}))
    if layout.startswith(b"\0\1\0\0"):  # a mask, as in WAV
        found = replace(found, speakers=speakers_in(int.from_bytes(layout[4:8], "big")))
    if len(notes.get(b"INST", b"")) < 20:
        return replace(found, cues=tuple(markers.values()))
    # Given this chunk, libsndfile would drop the first markers, whether they are loops' or not.
    note, detune, *ends = struct.unpack_from(">bb6x6H", notes[b"INST"])
    stated = [loop for loop in (ends[:3], ends[3:]) if loop[0] and {*loop[1:]} <= markers.keys()]
    used = {number for loop in stated for number in loop[1:]}
    return replace(
        found,
        cues=tuple(cue for number, cue in markers.items() if number not in used),
        loops=tuple(
            Loop(markers[first].position, markers[last].position, direction=int(mode == 2))
            for mode, first, last in stated
        ),
        pitch=max(note - detune / 100, 0),
    )


def _cue_details(notes: list[tuple[bytes, bytes]]) -> dict[tuple[bytes, int], bytes]:
    """By kind and cue. libsndfile skips the lengths of regions, and every label after one."""
    listed = _listed(notes, b"adtl")
    return {(kind, int.from_bytes(content[:4], "little")): content[4:] for kind, content in listed}


def _tags_and_layout(
    sound: soundfile.SoundFile, notes: dict[bytes, bytes], info: dict[str, bytes]
) -> Metadata:
    id3 = notes.get(b"id3 ") or notes.get(b"ID3 ")
    comments = _strings(sound) | info | (read_comments(io.BytesIO(id3), "mp3") if id3 else {})
    places = _command(sound, _GET_CHANNEL_MAP, np.dtype(("i4", sound.channels)))
    names = (_CHANNELS[place] if 0 < place < len(_CHANNELS) else "" for place in places if place)
    return replace(
        from_comments(comments, sound.samplerate),
        speakers=known_speakers(names),
        ambisonic=_ask(sound, _GET_AMBISONIC, bytearray()) == _B_FORMAT,
    )


def _with_instrument(found: Metadata, sound: soundfile.SoundFile) -> Metadata:
    instrument = _command(sound, _GET_INSTRUMENT, _INSTRUMENT)
    if not any(instrument.tobytes()):
        return found
    loops = tuple(
        Loop(start, end, _DIRECTIONS[mode], count)
        for mode, start, end, count in instrument["loops"][: instrument["count"]].tolist()
        if mode in _DIRECTIONS
    )
    pitch = int(instrument["note"]) + int(instrument["cents"]) / 100
    return replace(found, loops=loops, pitch=max(pitch, 0))


def _cues(
    sound: soundfile.SoundFile, details: dict[tuple[bytes, int], bytes]
) -> Iterator[tuple[int, Cue]]:
    """Each cue with its number."""
    found = _command(sound, _GET_CUES, _CUES)
    for point in found["cues"][: found["count"]]:
        label, note, region = (
            details.get((kind, int(point["id"])), b"") for kind in (b"labl", b"note", b"ltxt")
        )
        text = as_text((label or note or point["name"]).partition(b"\0")[0])
        length = int.from_bytes(region[:4], "little")
        yield int(point["id"]), Cue(int(point["position"]), text, length)


def _strings(sound: soundfile.SoundFile) -> dict[str, str | bytes]:
    found = {key: soundfile._snd.sf_get_string(sound._file, n) for key, n in _STRINGS.items()}
    return {key: soundfile._ffi.string(text) for key, text in found.items() if text}


def _command(sound: soundfile.SoundFile, command: int, answer: np.dtype) -> np.ndarray:
    """The structure that a command fills in, or zeros if the file has none."""
    space = bytearray(answer.itemsize)
    _ask(sound, command, space)
    return np.frombuffer(space, answer)[0]


def _ask(sound: soundfile.SoundFile, command: int, space: bytearray) -> int:
    pointer = soundfile._ffi.from_buffer(space)
    return soundfile._snd.sf_command(sound._file, command, pointer, len(space))

"""The recordings, MIDI files and soundfonts, and which of them are kept out of training."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import soundfile

from recipes.material.effects import RATE

SOUNDFONTS = [
    Path("/usr/share/sounds/sf2", name) for name in ("FluidR3_GM.sf2", "MuseScore_General_Full.sf2")
]
WADS = [Path("/usr/share/games/doom", f"freedoom{n}.wad") for n in (1, 2)]
DRUM_CHANNEL = 9

# Whole songs, singers and drummers are kept out, so that no sibling of theirs is learned from.
_ALWAYS_OUT = (
    r"eif-potassium|eif-hydrogen|hand-conga-(low|high)|franken-snare-(14p|16)-|guitar-feelings"
    r"|vocadito-14|speech-198|pdx-|D[456]S"
)
_NEVER_OUT = (
    r"eif-|guitar-|bass-[a-g]b?\d|vocadito|speech|hungarian|sorohanro|muldjord|808-|D\d+S"
    r"|gogodze|franken|hand-|world-|acoustic-|archtop-|distorted-|orks-"
    r"|stargate-|vcsl-|upright-|waivops-"
)


def split_of(name: str) -> str:
    """About an eighth of everything is for validation."""
    by_lot = not re.match(_NEVER_OUT, name) and zlib.crc32(name.encode()) % 8 == 0
    return "validation" if by_lot or re.match(_ALWAYS_OUT, name) else "training"


class Note(NamedTuple):
    start: float  # in beats
    length: float
    key: int
    velocity: int


class Part(NamedTuple):
    notes: list[Note]
    tempo: float  # in beats per minute
    program: int = 0  # of General MIDI; −1 for drums


def recordings(folder: Path, split: str) -> dict[str, np.ndarray]:
    """The files of a folder that belong to a split, by name."""
    paths = [path for path in sorted(folder.glob("*.ogg")) if split_of(path.stem) == split]
    return {path.stem: soundfile.read(path, dtype="float32")[0] for path in paths}


def songs(folder: Path, split: str) -> Iterator[np.ndarray]:
    """The drums, voices and other instruments of each song, lined up: (3, channels, samples)."""
    for path in sorted(folder.glob("*-drums.ogg")):
        if split_of(path.stem) == split:
            names = (path.name.replace("drums", part) for part in ("drums", "voice", "other"))
            stems = [soundfile.read(folder / name, dtype="float32")[0].T for name in names]
            yield np.stack([stem[:, : min(s.shape[1] for s in stems)] for stem in stems])


def grooves(archive: Path, split: str) -> list[Part]:
    """What human drummers played."""
    with zipfile.ZipFile(archive) as files:
        names = [n for n in files.namelist() if n.endswith(".mid") and split_of(n) == split]
        return [part._replace(program=-1) for n in names for part in _parts(files.read(n))]


def game_music(split: str) -> list[Part]:
    """Each instrument of each song of Freedoom."""
    songs = dict.fromkeys(lump for wad in WADS for lump in _lumps(wad) if lump[:4] == b"MThd")
    chosen = [song for song in songs if split_of(str(zlib.crc32(song))) == split]
    return [part for song in chosen for part in _parts(song)]


def _lumps(wad: Path) -> Iterator[bytes]:
    data = wad.read_bytes()
    count, table = struct.unpack_from("<ii", data, 4)
    for start, size, _ in struct.iter_unpack("<ii8s", data[table : table + 16 * count]):
        yield data[start : start + size]


def _parts(data: bytes) -> list[Part]:
    midi = mido.MidiFile(file=io.BytesIO(data), clip=True)
    tempos, programs = [], {DRUM_CHANNEL: -1}
    channels: dict[int, list[Note]] = {}
    for track in midi.tracks:
        now = 0.0
        held: dict[tuple[int, int], int] = {}  # by channel and key, where the sounding note is
        for message in track:
            now += message.time / midi.ticks_per_beat
            if message.type == "set_tempo":
                tempos.append(mido.tempo2bpm(message.tempo))
            elif message.type == "program_change":
                programs.setdefault(message.channel, message.program)
            elif message.type in ("note_on", "note_off"):
                notes = channels.setdefault(message.channel, [])
                if (index := held.pop((message.channel, message.note), None)) is not None:
                    notes[index] = notes[index]._replace(length=now - notes[index].start)
                if message.type == "note_on" and message.velocity:
                    held[message.channel, message.note] = len(notes)
                    notes.append(Note(now, 0.25, message.note, message.velocity))
    tempo = float(np.median(tempos or [120]))
    return [
        Part(sorted(notes), tempo, programs.get(channel, 0))
        for channel, notes in channels.items()
        if len(notes) >= 32
    ]


def beat_in_name(name: str) -> float:
    """The samples per beat of a loop whose name gives its tempo, else 0."""
    found = re.search(r"(\d+)bpm", name)
    return 60 * RATE / int(found[1]) if found else 0.0

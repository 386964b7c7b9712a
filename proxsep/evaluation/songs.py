"""Finding songs with true stems on disk."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from proxsep.audio.reading import AUDIO_SUFFIXES, AudioReader, open_audio
from proxsep.errors import AudioError, UsageError

# For each layout, the names of the files that add up to the harmonic and the percussive stem.
_LAYOUTS = (
    (("harmonic",), ("percussive",)),
    (("bass", "other", "vocals"), ("drums",)),  # MUSDB18-HQ
)
_STEM_NAMES = {name for layout in _LAYOUTS for names in layout for name in names}
_EXPECTED = (
    "A song is a folder with harmonic.* and percussive.*, or with drums.*, bass.*, other.* and "
    "vocals.* as in MUSDB18-HQ."
)
_LEVELS = 2  # as in train/<song>
_BLOCK = 1 << 18


@dataclass(frozen=True)
class Song:
    """A song's name, and the files that add up to each of its true stems."""

    name: str
    harmonic: tuple[Path, ...]
    percussive: tuple[Path, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        return self.harmonic + self.percussive

    def load(
        self, *, start: float = 0.0, duration: float | None = None
    ) -> tuple[dict[str, np.ndarray], int]:
        """The stems "harmonic" and "percussive" as (channels, samples) float32, and the rate."""
        self._require_matching_files()
        stems = {}
        for stem, files in (("harmonic", self.harmonic), ("percussive", self.percussive)):
            readers = [open_audio(file, start=start, duration=duration) for file in files]
            stems[stem] = _sum(readers)
        return stems, readers[0].rate

    def _require_matching_files(self) -> None:
        found = {file.name: _describe(open_audio(file)) for file in self.files}
        if len(set(found.values())) > 1:
            listing = "; ".join(f"{name} has {facts}" for name, facts in found.items())
            raise AudioError(
                f"The stems in '{self.files[0].parent}' do not match: {listing}. "
                "Export them all with the same length, channels and sample rate."
            )


def find_songs(folder: str | os.PathLike[str]) -> list[Song]:
    """The songs in `folder`, sorted by name. It may also be a single song's own folder.

    A song is named by its path below `folder`, such as "reggae" or "test/Some Song".
    """
    root = Path(folder)
    if not root.is_dir():
        raise UsageError(f"'{root}' is not a folder. Give a folder of songs. {_EXPECTED}")
    try:
        songs = sorted(_search(root, root, _LEVELS), key=lambda song: song.name)
    except OSError as error:
        raise UsageError(
            f"'{error.filename}' cannot be read: {error.strerror}. Check its permissions."
        ) from error
    if not songs:
        raise UsageError(f"There are no songs in '{root}'. {_EXPECTED}")
    return songs


def _search(root: Path, folder: Path, levels: int) -> Iterator[Song]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    stems = [
        entry
        for entry in entries
        if entry.stem.lower() in _STEM_NAMES and entry.suffix.lower() in AUDIO_SUFFIXES
    ]
    if stems:
        name = root.resolve().name if folder == root else folder.relative_to(root).as_posix()
        yield _song(name, folder, stems)
    elif levels:
        for entry in filter(Path.is_dir, entries):
            yield from _search(root, entry, levels - 1)


def _song(name: str, folder: Path, files: list[Path]) -> Song:
    present = {file.stem.lower() for file in files}
    layout = max(_LAYOUTS, key=lambda option: np.mean([n in present for n in sum(option, ())]))
    missing = [f"{stem}.*" for names in layout for stem in names if stem not in present]
    if missing:
        raise UsageError(f"The song '{folder}' lacks {' and '.join(missing)}. {_EXPECTED}")
    harmonic, percussive = (tuple(_only(files, stem) for stem in names) for names in layout)
    return Song(name, harmonic, percussive)


def _only(files: list[Path], stem: str) -> Path:
    first, *others = (file for file in files if file.stem.lower() == stem)
    if others:
        raise UsageError(
            f"The song '{first.parent}' has both {first.name} and {others[0].name}. Keep only one."
        )
    return first.absolute()


def _describe(reader: AudioReader) -> str:
    return f"{reader.total_samples} samples in {reader.channels} channel(s) at {reader.rate} Hz"


def _sum(readers: list[AudioReader]) -> np.ndarray:
    total = np.zeros((readers[0].channels, readers[0].samples), np.float32)
    for reader in readers:
        for index, block in enumerate(reader.blocks(_BLOCK)):
            total[:, index * _BLOCK : (index + 1) * _BLOCK] += block
    return total

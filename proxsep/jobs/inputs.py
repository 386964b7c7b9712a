"""Which files a command means, and the folder that each one's result goes to."""

import hashlib
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from proxsep.audio.reading import AUDIO_SUFFIXES
from proxsep.errors import UsageError
from proxsep.jobs.record import RECORD_NAME, read_record


def find_audio(path: Path, output: Path) -> list[Path]:
    """The path itself, or the audio below a folder, without hidden files and earlier results."""
    if not path.is_dir():
        return [path]
    if found := list(_walk(path, output.resolve())):
        return found
    raise UsageError(f"'{path}' holds no audio files. A file with an unusual ending can be named.")


def _walk(top: Path, output: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise UsageError(f"'{error.filename}' cannot be searched: {error.strerror}.")

    seen = {output, top.resolve()}
    for name, folders, files in os.walk(top, onerror=refuse, followlinks=True):
        folder, below = Path(name), sorted(folders)
        folders.clear()
        for child in below:
            if not child.startswith(".") and (real := (folder / child).resolve()) not in seen:
                seen.add(real)
                folders.append(child)
        record = read_record(folder / RECORD_NAME) if folder != top else None
        for file in sorted(set(files) - set(record["files"] if record else ())):
            if not file.startswith(".") and Path(file).suffix.lower() in AUDIO_SUFFIXES:
                yield folder / file


def result_names(paths: Sequence[Path]) -> dict[Path, str]:
    """A folder name for each distinct file: its own without the extension, if that is unique.

    Otherwise the name of its folder goes in front, or its extension behind, or failing those a
    hash of its path.
    """
    files = {path.parent.resolve() / path.name: path for path in reversed(paths)}
    namers: list[Callable[[Path], str]] = [
        lambda file: file.stem if file.stem.strip(". ") else f"_{file.stem}_",
        lambda file: f"{file.parent.name}-{file.stem}",
        lambda file: f"{file.stem}-{file.suffix[1:]}",
        lambda file: f"{file.stem[:50]}-{hashlib.sha256(bytes(file)).hexdigest()[:12]}",
    ]
    names: dict[Path, str] = {}
    for namer in namers:
        offers = {file: namer(file) for file in files if file not in names}
        counts = Counter(map(folded, [*names.values(), *offers.values()]))
        for file, name in offers.items():
            if counts[folded(name)] == 1 and (namer is namers[0] or len(os.fsencode(name)) < 256):
                names[file] = name
    return {files[file]: names[file] for file in reversed(files)}


def folded(name: str) -> str:
    """Equal for names that some file system takes for the same."""
    return unicodedata.normalize("NFC", name).casefold().rstrip(". ")

"""Which files a command means."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from proxsep.audio.decoders import looks_like_audio
from proxsep.audio.reading import AUDIO_SUFFIXES
from proxsep.errors import ProxsepWarning, UsageError
from proxsep.jobs.names import result_names as result_names
from proxsep.jobs.record import RECORD_NAME, read_record

_UNFINISHED = ".proxsep-"
_LISTED = 10


def find_audio(path: Path, *outputs: Path) -> list[Path]:
    """The path itself, or the audio below a folder. Audio that is left out is warned of.

    Earlier results are passed over, unless the folder holds nothing else.
    """
    if not path.is_dir():
        return [path]
    found, skipped, results = [], dict[str, list[Path]](), list[list[Path]]()
    for file, reason in _walk(path, {each.resolve() for each in outputs}, results):
        if not reason and file.suffix.lower() not in AUDIO_SUFFIXES:
            reason = "with an unusual ending"
        if not reason:
            found.append(file)
        elif looks_like_audio(file):
            skipped.setdefault(reason, []).append(file)
    for reason, files in skipped.items():
        listing = ", ".join(f"'{file}'" for file in files[:_LISTED])
        more = f" and {len(files) - _LISTED:,} more" if len(files) > _LISTED else ""
        message = f"skipped audio {reason}: {listing}{more}. Name it to have it read."
        warnings.warn(message, ProxsepWarning, stacklevel=2)
    for stems in () if found else results:
        if len(stems) > 1:
            pattern = path.joinpath(
                *["*"] * len(stems[0].parent.relative_to(path).parts), stems[0].name
            )
            names = ", ".join(stem.name for stem in stems)
            raise UsageError(
                f"'{stems[0].parent}' is a result with several outputs: {names}. Name the ones to "
                f"work on, as in {pattern}."
            )
    if found := found or [stem for stems in results for stem in stems]:
        return found
    raise UsageError(f"'{path}' holds no audio files. A file with an unusual ending can be named.")


def song_titles(path: Path, found: list[Path]) -> dict[Path, str]:
    """For the earlier results that were found in a folder, the file name of each one's song."""
    below = (file for file in found if file != path and file.parent != path)
    return {file: file.parent.name + file.suffix for file in below if file in _stems(file.parent)}


def _stems(folder: Path) -> list[Path]:
    names = (read_record(folder / RECORD_NAME) or {}).get("files", ())
    files = (folder / name for name in names if Path(name).name == name)
    return [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES and file.is_file()]


def _walk(top: Path, outputs: set[Path], results: list[list[Path]]) -> Iterator[tuple[Path, str]]:
    """Every file but earlier results, with the reason to pass over it if there is one.

    The audio of each earlier result that has no such reason is added to `results`.
    """
    reasons, seen = {top: ""}, {top.resolve()}

    def refuse(error: OSError) -> None:
        if not reasons.get(Path(error.filename)):
            raise UsageError(f"'{error.filename}' cannot be searched: {error.strerror}.")

    for name, folders, files in os.walk(top, onerror=refuse, followlinks=True):
        folder, below = Path(name), sorted(folders)
        folders.clear()
        for child in below:
            real = (folder / child).resolve()
            reason = reasons[folder] or (
                "in the output folder" if real in outputs else _hidden(child)
            )
            if real in seen or child.startswith(_UNFINISHED):
                continue
            if not reason:
                seen.add(real)
            elif (folder / child).is_symlink():  # It could lead anywhere, and only for a warning.
                continue
            reasons[folder / child] = reason
            folders.append(child)
        record = read_record(folder / RECORD_NAME) if folder != top else None
        if record and not reasons[folder]:
            results.append(_stems(folder))
        for file in sorted(set(files) - set(record["files"] if record else ())):
            if not file.startswith(_UNFINISHED):
                yield folder / file, reasons[folder] or _hidden(file)


def _hidden(name: str) -> str:
    """One dot in front hides a name. Several are part of a title."""
    return "that is hidden" if name.startswith(".") and not name.startswith("..") else ""

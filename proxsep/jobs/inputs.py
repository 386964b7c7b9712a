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


def find_audio(path: Path, output: Path) -> list[Path]:
    """The path itself, or the audio below a folder. Audio that is left out is warned of."""
    if not path.is_dir():
        return [path]
    found, skipped = [], dict[str, list[Path]]()
    for file, reason in _walk(path, output.resolve()):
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
    if found:
        return found
    raise UsageError(f"'{path}' holds no audio files. A file with an unusual ending can be named.")


def _walk(top: Path, output: Path) -> Iterator[tuple[Path, str]]:
    """Every file but earlier results, with the reason to pass over it if there is one."""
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
                "in the output folder" if real == output else _hidden(child)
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
        for file in sorted(set(files) - set(record["files"] if record else ())):
            if not file.startswith(_UNFINISHED):
                yield folder / file, reasons[folder] or _hidden(file)


def _hidden(name: str) -> str:
    """One dot in front hides a name. Several are part of a title."""
    return "that is hidden" if name.startswith(".") and not name.startswith("..") else ""

"""Results that appear whole or not at all.

Work goes to a hidden name, `.proxsep-<machine>-<process>-<random>`, and is renamed when it is
complete. The name lets a later run remove what a killed process left behind.
"""

import errno
import os
import re
import secrets
import shutil
import socket
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from proxsep.audio.interrupts import interrupts_deferred
from proxsep.errors import ProxsepError, UsageError

_STAGING = re.compile(r"\.proxsep-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}(\.\w+)?")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling, with the same suffix, that replaces `path` on success."""
    path = Path(path)
    with _reported(path):
        if path.exists() and not path.is_file():
            raise UsageError(f"'{path}' is a folder or a device. Give the name of a file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_stale(path.parent)
        temporary = path.with_name(_staging_name() + path.suffix)
        temporary.touch()
    try:
        with _reported(path, only=_NO_ROOM):
            yield temporary
        with _reported(path):
            _sync(temporary)
            temporary.replace(path)
            _sync(path.parent)
    finally:
        _remove(temporary)


@contextmanager
def atomic_folder(
    folder: str | os.PathLike[str], *, marker: str = "run.json", obsolete: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield a hidden staging folder whose files move into `folder` on success.

    A new folder appears in one step. In an existing one the old `marker` goes first and the new
    one comes last, so a marker never stands beside a mix of old and new files. The files named
    in `obsolete` are removed in between, and all others are kept.
    """
    folder = Path(folder)
    with _reported(folder):
        if os.path.lexists(folder) and not folder.is_dir():
            raise UsageError(f"'{folder}' is not a folder. Move it or choose another output.")
        # Inside an existing folder, since it may be on another disk than its parent.
        staging = (folder if folder.is_dir() else folder.parent) / _staging_name()
        _remove_stale(folder.parent)
        _remove_stale(folder)
        staging.mkdir(parents=True)
    try:
        with _reported(folder, only=_NO_ROOM):
            yield staging
        with _reported(folder):
            for entry in [*staging.rglob("*"), staging]:
                _sync(entry)
            with interrupts_deferred():
                if not _publish_whole(staging, folder):
                    with _locked(folder):
                        _publish_files(staging, folder, marker, obsolete)
    finally:
        _remove(staging)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder in `parent` for files that are needed only for a while."""
    scratch = parent / _staging_name()
    with _reported(parent):
        _remove_stale(parent)
        scratch.mkdir(parents=True)
    try:
        with _reported(parent, only=_NO_ROOM):
            yield scratch
    finally:
        _remove(scratch)


def _publish_whole(staging: Path, folder: Path) -> bool:
    if folder.exists():
        return False
    try:
        staging.rename(folder)
    except OSError:
        if folder.is_dir():  # Another process has just made it.
            return False
        raise
    _sync(folder.parent)
    return True


def _publish_files(staging: Path, folder: Path, marker: str, obsolete: Iterable[str]) -> None:
    names = {entry.relative_to(staging) for entry in staging.rglob("*") if not entry.is_dir()}
    for name in names:
        if (folder / name).is_dir():
            raise UsageError(f"The folder '{folder / name}' is in the way of a result. Move it.")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / marker).unlink(missing_ok=True)
    _sync(folder)
    for old in {Path(name) for name in obsolete} - names:
        # These names come from a file that anyone may have edited.
        inside = (folder / old).parent.resolve().is_relative_to(folder.resolve())
        if inside and (folder / old).is_file():
            (folder / old).unlink()
    for name in sorted(names - {Path(marker)}):
        (staging / name).replace(folder / name)
    _sync(folder)
    if Path(marker) in names:
        (staging / marker).replace(folder / marker)
        _sync(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make processes that publish into one folder take turns, where the system has locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _reported(target: Path, *, only: tuple[int, ...] | None = None) -> Iterator[None]:
    """Turn the system's errors, or `only` some of them, into a message about `target`."""
    try:
        yield
    except OSError as error:
        if only is not None and error.errno not in only:
            raise
        advice = "Free some space" if error.errno in _NO_ROOM else "Check the path and permissions"
        raise ProxsepError(
            f"Could not write '{target}': {error.strerror}. {advice}, or choose another place."
        ) from error


def _sync(path: Path) -> None:
    """Have a file's content, or a folder's list of names, reach the disk."""
    if path.is_dir():
        with suppress(OSError):  # Not every system can do this for a folder.
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    else:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"


def _staging_name() -> str:
    return f".proxsep-{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"


def _remove_stale(folder: Path) -> None:
    with suppress(OSError):
        for entry in folder.glob(f".proxsep-{_machine()}-*"):
            match = _STAGING.fullmatch(entry.name)
            if match and _has_ended(int(match[2])):
                _remove(entry)


def _has_ended(process: int) -> bool:
    if sys.platform == "win32":  # There os.kill would end the process instead of asking.
        return False
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()

"""Compiled kernels on disk, each named after all that went into it.

numba's own files follow only a function's own module, although a kernel's file holds every
helper that it calls. They also have no checksum, and a fault in one stops the program. So numba
chooses the folder and does the packing, and the files are ours.
"""

import contextlib
import functools
import hashlib
import importlib.util
import pickle
import pkgutil
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

from proxsep.kernels.digest import code_digest

_PACKAGE = Path(__file__).parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_loaded: dict[Any, Any] = {}  # the callees that came from disk, which several kernels share


def _code_digest() -> str:
    """Of this package's bytecode. That is what gets compiled, even if it lags behind the source."""
    modules = pkgutil.iter_modules([str(_PACKAGE)], f"{__package__}.")
    found: list[Any] = [importlib.util.find_spec(module.name) for module in modules]
    return code_digest(*((each.name, each.loader.get_code(each.name)) for each in found))


def _stamps() -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in _PACKAGE.glob("*.py") if path.is_file()}


try:
    _STAMPS_AT_IMPORT, _CODE, _UNHASHABLE = _stamps(), _code_digest(), None
except Exception as error:
    _UNHASHABLE = f"their code cannot be hashed ({error!r})"


def _compiler() -> list[Any]:
    """The versions, and those of numba's settings that may change the machine code."""
    settings = [
        (name, value)
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and not any(word in name for word in ("CACHE", "THREAD", "CUDA"))
    ]
    return [sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings]


def keep_on_disk(kernel: Any, give_up: Callable[[str], None]) -> None:
    """Give a numba function the cache. If that cannot be, `give_up` hears why, now or later."""
    if _UNHASHABLE:
        give_up(_UNHASHABLE)
        return
    try:
        from numba.core.caching import FunctionCache

        cache: Any = FunctionCache(kernel.py_func)
        # Private names. Reading them first shows that this numba still has them.
        cache._cache_file, kernel._cache  # noqa: B018
        name = f"{kernel.py_func.__module__.rpartition('.')[2]}.{kernel.py_func.__name__}"
        cache._cache_file = _Files(Path(cache.cache_path), name, give_up)
        kernel._cache = _Forgiving(cache, give_up)
    except (RuntimeError, OSError):
        give_up("no cache folder is writable. NUMBA_CACHE_DIR can name one")
    except Exception:
        give_up(f"this proxsep does not know the cache of numba {numba.__version__}")


class _Forgiving:
    """A cache whose faults cost a compilation, and nothing else."""

    def __init__(self, cache: Any, give_up: Callable[[str], None]) -> None:
        self._cache, self._give_up = cache, give_up

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        # The public method first imports all that the compiler can do, which takes half a second.
        with contextlib.suppress(Exception):
            return getattr(self._cache, "_load_overload", self._cache.load_overload)(*arguments)

    def save_overload(self, signature: Any, result: Any) -> None:
        """The machine code of all that the kernel calls goes with it, and is loaded before it."""
        try:
            callees = [each.serialize_using_object_code() for each in result.library.callees]
            first = [*result.reload_init, functools.partial(_load, callees)]
            kept = result._replace(reload_init=first, type_annotation="")  # a slow, unread listing
            self._cache.save_overload(signature, kept)
        except Exception as error:
            cause = getattr(error, "strerror", None) or repr(error)
            self._give_up(
                f"the cache folder '{self._cache.cache_path}' takes no more ({cause}). "
                "NUMBA_CACHE_DIR can name another"
            )


def _load(libraries: list[Any]) -> None:
    for library in libraries:
        if library not in _loaded:
            _loaded[library] = cpu_target.target_context.codegen().unserialize_library(library)


class _Files:
    """One file for each `key`, which holds the argument types and the processor."""

    def __init__(self, folder: Path, name: str, give_up: Callable[[str], None]) -> None:
        self._folder, self._name, self._give_up = folder, name, give_up
        self._python = sys.implementation.cache_tag

    def load(self, key: Any) -> Any:
        if _stamps() != _STAMPS_AT_IMPORT:
            return None
        path = self._path(key)
        content = path.read_bytes()
        checksum, packed = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(packed) if checksum == _checksum(path, packed) else None

    def save(self, key: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if _stamps() != _STAMPS_AT_IMPORT:  # some modules may be the old ones, and some the new
            self._give_up("proxsep's files have changed since this program started")
            return
        for other in self._folder.glob(f"*.{self._python}.kernel"):
            if _CODE not in other.name:
                with contextlib.suppress(OSError):
                    other.unlink()
        path, packed = self._path(key), dumps(compiled)
        partial = path.with_name(f"{uuid.uuid4().hex}.{_CODE}.{self._python}.kernel")
        try:
            partial.write_bytes(_checksum(path, packed) + packed)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.{self._python}.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        rest = hashlib.sha256(repr((key, _compiler())).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{_CODE}.{rest}.{self._python}.kernel"


def _checksum(path: Path, packed: bytes) -> bytes:
    """It covers the name, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + packed).digest()

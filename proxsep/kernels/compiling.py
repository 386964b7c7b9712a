"""How kernels are compiled: once per install, without the interpreter lock, and never silently."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, since that is how
# the solver notices divergence.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# Without the runtime (`_nrt`), a slice costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use and cache it on disk. It cannot allocate arrays.

    numba caches beside the source, or in the user's cache folder if the install is read-only.
    It notices changes only in a function's own file: after editing a kernel that others call,
    delete `kernels/__pycache__`.
    """
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:
        _notice.text = (
            "proxsep: compiling kernels. No cache folder is writable, so this happens on every "
            "run; set NUMBA_CACHE_DIR to keep them."
        )
        return numba.njit(function, nogil=True, **_OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """Make `function` part of every kernel that calls it. Python cannot call it."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, forceinline=True, **unwrapped, **_OPTIONS)


class _Notice(event.Listener):
    """Tells the user why the first run pauses. numba reports only real compilations."""

    text = "proxsep: compiling kernels, once per install. This takes a few seconds."
    given = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ if started.data else None
        if not self.given and str(module).startswith(__package__):
            self.given = True
            print(self.text, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add."""


_notice = _Notice()
event.register("numba:compile", _notice)

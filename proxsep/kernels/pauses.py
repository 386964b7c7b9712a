"""The time that this process spends compiling kernels, for whatever shows progress."""

import contextlib
import gc
import time
from collections.abc import Iterator

# The seconds of the pauses that have ended, and when the present one began. Other threads read
# both at once.
_pauses: tuple[float, float | None] = 0.0, None


def is_compiling() -> bool:
    return _pauses[1] is not None


def working_time() -> float:
    """A clock in seconds that stands still while a kernel is compiled."""
    now, (past, since) = time.monotonic(), _pauses
    return (now if since is None else since) - past


@contextlib.contextmanager
def pause() -> Iterator[None]:
    """Around a compilation, which may hold others. numba allows one thread at a time in there.

    The compiler makes millions of objects that live to its end, so garbage is collected afterwards.
    """
    global _pauses
    if is_compiling():
        yield
        return
    past, since, collecting = _pauses[0], time.monotonic(), gc.isenabled()
    try:
        _pauses = past, since
        gc.disable()
        yield
    finally:
        _pauses = past + time.monotonic() - since, None
        if collecting:
            gc.enable()

"""How kernels are compiled: on first use, without the interpreter lock, and never silently.

Kernels are defined through `compiling`, which survives a failure of anything here.
"""

import contextlib
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numba
from numba.core import event
from numba.extending import overload

from proxsep.kernels.cache import keep_on_disk
from proxsep.kernels.pipeline import Pipeline

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, since that is how
# the solver notices divergence.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# Without the runtime (`_nrt`), a slice costs no atomic reference count.
_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "_nrt": False,
    "pipeline_class": Pipeline,
}
_UNWRAPPED: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def is_disabled() -> bool:
    return bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def kernel(
    function: Callable[..., Any], *, cached: bool = True, inlined: bool = False, for_c: bool = False
) -> Any:
    """Only a kernel that is compiled `for_c` has an `address`."""
    options: dict[str, Any] = {**_OPTIONS, "nogil": True, "no_cfunc_wrapper": not for_c}
    compiled: Any = numba.njit(function, **options)
    if compiled is function:  # as it is under NUMBA_DISABLE_JIT
        return compiled
    if cached:
        keep_on_disk(compiled, cannot_cache)
    # Other kernels call a twin, which is spared the wrapper for Python and is cached with them.
    part = _part(function, inlined=inlined)
    compiled.get_call_template, compiled.get_overload = part.get_call_template, part.get_overload
    return compiled


def guarded(compiled: Any, fail: Callable[[Exception], NoReturn]) -> Any:
    """`fail` hears if a call from Python finds that the kernel cannot be compiled or loaded.

    A call from another kernel is left alone, since numba may try several types for that.
    """
    if is_disabled():
        return compiled
    compile_for = compiled._compile_for_args  # private; numba calls it for each new set of types

    def attempt(*arguments: Any) -> Any:
        try:
            return compile_for(*arguments)
        except Exception as error:
            fail(error)

    compiled._compile_for_args = attempt
    return compiled


def address(compiled: Any, signature: Any) -> int:
    """Compile now, and say where the function lies that follows C's calling convention."""
    result = compiled.get_compile_result(signature)
    return numba.types.CompileResultWAP(result).address  # type: ignore[attr-defined]


def pasted(function: Callable[..., Any]) -> Any:
    return numba.njit(function, inline="always")


def inline(function: Callable[..., Any]) -> Any:
    return _part(function, inlined=True)


def _part(function: Callable[..., Any], *, inlined: bool) -> Any:
    """For kernels to call. Python cannot call it."""
    # Left unsaid, `forceinline` would be that of the first caller.
    part: Any = numba.njit(function, forceinline=inlined, **_UNWRAPPED)
    if part is not function:
        # numba would compile it once more for each constant that it is called with.
        template = part.get_call_template
        part.get_call_template = lambda kinds, keywords: template(
            tuple(map(numba.types.unliteral, kinds)), keywords
        )
    return part


def by_tables(kernels: dict[type, Any]) -> Any:
    def chosen(tables: Any, *arguments: Any) -> Any:
        return kernels[type(tables)](tables, *arguments)

    @overload(chosen, jit_options={**_UNWRAPPED, "forceinline": True})  # type: ignore[typeddict-item]
    def compile_for(tables, *arguments):  # type: ignore[no-untyped-def]
        suited = kernels[tables.instance_class]
        return lambda tables, *arguments: suited(tables, *arguments)

    return chosen


class _Notice(event.Listener):
    """Tells the user why a run pauses. numba reports only real compilations."""

    def __init__(self) -> None:
        self._started = False
        self._obstacle: str | None = None

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ if started.data else None
        if not self._started and str(module).startswith(__package__):
            self._started = True
            kept = " They are kept for later runs, but another spec or sample rate may need others."
            _say(f"compiling the kernels that this run needs.{'' if self._obstacle else kept}")
            self._say_obstacle()

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add."""

    def give_up(self, obstacle: str) -> None:
        """Note why kernels cannot be cached. That is said once, and only if one is compiled."""
        if self._obstacle is None:
            self._obstacle = obstacle
            self._say_obstacle()

    def _say_obstacle(self) -> None:
        if self._started and self._obstacle:
            _say(f"the next run will compile the kernels again, since {self._obstacle}.")


def cannot_cache(obstacle: str) -> None:
    _notice.give_up(obstacle)


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # a log on the same full disk
        print(f"proxsep: {text}", file=sys.stderr, flush=True)


_notice = _Notice()
event.register("numba:compile", _notice)

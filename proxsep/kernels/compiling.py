"""Define kernels, and go on without them if they fail.

Only `jit`, `pipeline`, `cache` and `intrinsics` import numba or llvmlite, and they are imported
from here. So every other module loads without the compiler. The first failure to import it, or to
define, compile or load a kernel, makes `can_compile` false for the rest of the process. The work at
hand ends with a `KernelError`, and `falling_back` starts it again.
"""

import functools
import importlib
import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NoReturn, ParamSpec, TypeVar

from proxsep.errors import ProxsepWarning

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

CONSEQUENCE = "so the plan is the literal one, which is slower."
"""How the warning of `can_compile` ends."""

_failure: str | None = None
# Inside `falling_back`: what the work at hand has been told.
_told: ContextVar[set[str] | None] = ContextVar("told", default=None)


class KernelError(RuntimeError):
    """A kernel cannot be compiled or loaded."""


def can_compile() -> bool:
    """False, with a warning, if numba is switched off or has failed.

    Python alone cannot run the kernels. Whoever asks, and then calls one, does so inside
    `falling_back`.
    """
    if (reason := obstacle()) is None:
        return True
    if (told := _told.get()) is None:
        told = set()
    if reason not in told:
        told.add(reason)
        warnings.warn(f"{reason}, {CONSEQUENCE}", ProxsepWarning, stacklevel=1)
    return False


def obstacle() -> str | None:
    """Why there are no kernels, if there are none."""
    return _failure or ("NUMBA_DISABLE_JIT is set" if jit.is_disabled() else None)


def falling_back(work: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """If the kernels fail during `work`, call it again. It must then find `can_compile` false.

    Of several such calls inside one another, the outermost starts again. So a result comes from
    one plan alone.
    """

    @functools.wraps(work)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        if _told.get() is not None:
            return work(*arguments, **keywords)
        token = _told.set(set())
        try:
            try:
                return work(*arguments, **keywords)
            except KernelError:
                pass  # outside the handler, the first attempt's arrays are freed
            return work(*arguments, **keywords)
        finally:
            _told.reset(token)

    return guarded


def kernel(function: Callable[..., Any], *, inlined: bool = False) -> Any:
    """Compile `function` on first use and cache it on disk. It cannot allocate arrays.

    It and all that it uses must lie in this package, whose code the cache follows. Other kernels
    share one copy of it, at the price of a call, unless it is `inlined` into each.
    """
    return _defined(lambda: jit.guarded(jit.kernel(function, inlined=inlined), fail))


def inline(function: Callable[..., Any], *, as_source: bool = False) -> Any:
    """Make `function` part of every kernel that calls it. Python cannot call it.

    Pasted in `as_source`, it may return a slice.
    """
    return _defined(lambda: jit.pasted(function) if as_source else jit.inline(function))


def by_tables(kernels: dict[type, Any]) -> Any:
    """Inside a kernel, calls the one of `kernels` that suits its first argument, a NamedTuple.

    The choice is made while compiling, so the others cost no time.
    """
    return _defined(lambda: jit.by_tables(kernels))


def fail(error: Exception) -> NoReturn:
    """Switch the kernels off because of `error`, and end the work at hand."""
    _switch_off(error)
    raise KernelError(_failure) from error


def summary(error: Exception) -> str:
    """The line of a compiler's long message that says what is wrong."""
    lines = (line.strip() for line in str(error).splitlines() if "Failed in" not in line)
    return next(filter(None, lines), repr(error))[:200]


def _switch_off(error: Exception) -> None:
    global _failure
    cause = f"{type(error).__name__}: {summary(error).rstrip('.')}"
    _failure = _failure or f"the kernels cannot be compiled or loaded ({cause})"


class _Missing:
    """Stands for a kernel, or a module and all in it, that could not be defined."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __call__(self, *arguments: Any) -> NoReturn:
        raise KernelError(_failure)


def _defined(define: Callable[[], Any]) -> Any:
    try:
        return define()
    except Exception as error:
        _switch_off(error)
        return _Missing()


def _import_numba() -> None:
    try:
        importlib.import_module("numba")
    except Exception:
        # pylops tries it too, and survives only an ImportError, which this makes of any failure.
        sys.modules["numba"] = None  # type: ignore[assignment]
        raise


_defined(_import_numba)
jit = _defined(lambda: importlib.import_module("proxsep.kernels.jit"))
intrinsics = _defined(lambda: importlib.import_module("proxsep.kernels.intrinsics"))

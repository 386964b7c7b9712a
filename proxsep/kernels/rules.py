"""Compile the few lines of Python in which a prior says how it shrinks a modulus.

Each rule becomes a small function of its own, which the kernels call by its address. So a new
prior costs a moment's compilation, and the large kernels stay as they are on disk.
"""

import collections
import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from proxsep.kernels.compiling import fail, intrinsics, jit, summary
from proxsep.kernels.digest import code_digest

Rule = Callable[..., Any]
"""A method `(self, size, tau)` that reads only numbers from `self`."""

_TINY = np.float32(1e-36)  # a power that keeps a size above zero
_floats_at, _tuple_at = intrinsics.floats_at, intrinsics.tuple_at

# In each copy of `_row`, these stand for one rule and the class of the tuple that is its `self`.
_rule: Any = None
_Own: Any = None


def _row(power: int, weights: int, count: int, scale: float, step: float, own: int) -> int:
    """Replace each squared modulus by the fraction of the modulus that the rule takes away.

    The rule gets the modulus times `scale`, and τ = weight · `step`. It runs in double precision,
    since the fraction is a small difference where the weight is small.
    """
    values, strength, self = _floats_at(power), _floats_at(weights), _tuple_at(own, _Own)
    for k in range(count):
        size = np.sqrt(values[k] + _TINY) * scale
        values[k] = np.float32(size - _rule(self, size, strength[k] * step)) / np.float32(size)
    return 1


def address_of(rule: Rule, names: tuple[str, ...]) -> int | str:
    """Where the compiled `_row` of a rule lies, or why there is none.

    `names` are the attributes that the rule reads, in the order in which they will be given.
    """
    found = _compiled_row(rule, names, _digest(rule, names))[0]
    if not isinstance(found, Exception):
        return found
    # If the simplest rule fails too, the fault is the compiler's.
    if isinstance(fault := _compiled_row(_simplest, (), _digest(_simplest, ()))[0], Exception):
        fail(fault)
    return summary(found)


def _simplest(self: Any, size: float, tau: float) -> float:
    return max(size - tau, 0.0)


@functools.cache  # which also keeps the machine code alive
def _compiled_row(
    rule: Rule, names: tuple[str, ...], digest: str | None
) -> tuple[int | Exception, Any]:
    try:
        known = globals() | {"_rule": jit.inline(rule), "_Own": _own_type(names)}
        row = types.FunctionType(_row.__code__, known)
        row.__name__ = row.__qualname__ = f"row_{digest or id(rule)}"
        row.__module__ = __name__ if digest else rule.__module__
        compiled = jit.kernel(row, cached=bool(digest), for_c=True)
        return jit.address(compiled, intrinsics.ROW), compiled
    except Exception as error:
        return error.with_traceback(None), None  # or the cache would hold the callers' arrays


def mapped(rule: Rule, own: dict[str, float], *arrays: np.ndarray) -> np.ndarray | None:
    """`rule(self, *entries)` for flat arrays of doubles, or None if it cannot be compiled."""
    out = np.empty_like(arrays[0])
    try:
        loop = _compiled_loop(rule, _digest(rule, tuple(own)))
        loop(_own_type(tuple(own))(*own.values(), 0.0), arrays, out)
    except Exception:  # what the rule itself raises, it will raise again in Python
        return None
    return out


@functools.cache
def _compiled_loop(rule: Rule, digest: str | None) -> Any:
    compiled, takes_tau = jit.inline(rule), rule.__code__.co_argcount > 2

    def with_tau(own: Any, arrays: Any, out: np.ndarray) -> None:
        for k in range(out.size):
            out[k] = compiled(own, arrays[0][k], arrays[1][k])

    def without(own: Any, arrays: Any, out: np.ndarray) -> None:
        for k in range(out.size):
            out[k] = compiled(own, arrays[0][k])

    loop = with_tau if takes_tau else without
    loop.__module__ = rule.__module__
    return jit.kernel(loop, cached=False)


@functools.cache
def _own_type(names: tuple[str, ...]) -> Any:
    """One more field, since numba has no empty tuple of floats."""
    return collections.namedtuple("Own", [*names, "spare"], rename=True)


def _digest(rule: Rule, names: tuple[str, ...]) -> str | None:
    """Of all that the machine code depends on. None if it calls code that may change unseen."""
    code, outside = rule.__code__, {}
    if rule.__closure__ or rule.__defaults__ or any(map(_is_code, code.co_consts)):
        return None
    for name in sorted(rule.__globals__.keys() & code.co_names):
        value = rule.__globals__[name]
        if isinstance(value, types.ModuleType) and value.__name__ in ("numpy", "math"):
            outside[name] = value.__name__
        elif isinstance(value, int | float):
            outside[name] = repr(value)
        elif name not in names:
            return None
    try:
        return code_digest(code, names, outside)
    except Exception as error:
        jit.cannot_cache(f"the code of {rule.__qualname__} cannot be hashed ({error!r})")
        return None


def _is_code(constant: object) -> bool:
    return isinstance(constant, types.CodeType)

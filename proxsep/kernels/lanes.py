"""Eight float32 numbers as one value, for the loops that the compiler cannot vectorise itself.

Inside a kernel, such values add, subtract and multiply lane by lane. LLVM maps them to the
registers that the processor has, of whatever width.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from proxsep.kernels.compiling import inline

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)

intrinsic: Any = extending.intrinsic  # untyped, since callers leave out the first argument


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("proxsep.lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What `intrinsic` wants: a signature, and a function that emits the code."""
    return result(*operands), lambda context, builder, _, values: emit(context, builder, *values)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [index]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, row: Any, index: Any) -> Any:
    """row[index : index + 8], of a contiguous float32 row."""

    def emit(context: Any, builder: Any, *place: Any) -> Any:
        return builder.load(_address(context, builder, row, *place), align=4)

    return _instruction(_lanes, (row, types.intp), emit)


@intrinsic
def store(typing: Any, row: Any, index: Any, value: Any) -> Any:
    """row[index : index + 8] = value."""

    def emit(context: Any, builder: Any, array: Any, first: Any, lanes: Any) -> None:
        builder.store(lanes, _address(context, builder, row, array, first), align=4)

    return _instruction(types.void, (row, types.intp, _lanes), emit)


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _instruction(_lanes, (types.float32,), emit)


def _define(operation: Callable[[Any, Any], Any], opcode: str) -> None:
    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, opcode)(a, b, flags=("contract", "nsz"))

    apply = intrinsic(lambda typing, a, b: _instruction(_lanes, (_lanes, _lanes), emit))
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _picker(*order: int) -> Any:
    """A function of (a, b) that takes these lanes. Those of a count from 0, those of b from 8."""

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        return builder.shuffle_vector(a, b, _INDICES(list(order)))

    return intrinsic(lambda typing, a, b: _instruction(_lanes, (_lanes, _lanes), emit))


_low, _high = _picker(0, 1, 2, 3, 8, 9, 10, 11), _picker(4, 5, 6, 7, 12, 13, 14, 15)
_even, _odd = _picker(0, 2, 8, 10, 4, 6, 12, 14), _picker(1, 3, 9, 11, 5, 7, 13, 15)
_evens, _odds = _picker(*range(0, 16, 2)), _picker(*range(1, 16, 2))
_first_pairs, _last_pairs = _picker(0, 8, 1, 9, 2, 10, 3, 11), _picker(4, 12, 5, 13, 6, 14, 7, 15)
_backwards = _picker(7, 6, 5, 4, 3, 2, 1, 0)


@inline
def reverse(lanes: Any) -> Any:
    return _backwards(lanes, lanes)


@inline
def unzipped(a: Any, b: Any) -> tuple[Any, Any]:
    """Of sixteen numbers in a row, the even ones and the odd ones."""
    return _evens(a, b), _odds(a, b)


@inline
def zipped(even: Any, odd: Any) -> tuple[Any, Any]:
    return _first_pairs(even, odd), _last_pairs(even, odd)


@inline
def transposed(row: np.ndarray, starts: np.ndarray) -> tuple[Any, ...]:
    """Load at eight places, and return the eight first lanes, the eight second lanes, and so on."""
    a, b = load(row, starts[0]), load(row, starts[1])
    c, d = load(row, starts[2]), load(row, starts[3])
    e, f = load(row, starts[4]), load(row, starts[5])
    g, h = load(row, starts[6]), load(row, starts[7])
    first = _transposed_halves(_low(a, e), _low(b, f), _low(c, g), _low(d, h))
    return first + _transposed_halves(_high(a, e), _high(b, f), _high(c, g), _high(d, h))


@inline
def _transposed_halves(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, ...]:
    """Two 4 × 4 matrices, side by side."""
    p, q, r, s = _even(a, b), _odd(a, b), _even(c, d), _odd(c, d)
    return _even(p, r), _even(q, s), _odd(p, r), _odd(q, s)

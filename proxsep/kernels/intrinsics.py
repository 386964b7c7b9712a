"""The instructions that numba lacks, in LLVM's terms: those of `lanes` and those of `rules`."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from proxsep.kernels.constants import LANES

_ADDRESS, _NUMBER = types.intp, types.float64
ROW = types.intp(_ADDRESS, _ADDRESS, types.intp, _NUMBER, _NUMBER, _ADDRESS)
"""The signature of `rules._row`."""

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
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return getattr(builder, opcode)(*values, flags=("contract", "nsz"))

    type_callable(operation)(lambda typing: lambda a, b: _lanes if a == b == _lanes else None)
    lower_builtin(operation, _lanes, _lanes)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _picker(*order: int) -> Any:
    """A function of (a, b) that takes these lanes. Those of a count from 0, those of b from 8."""

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        return builder.shuffle_vector(a, b, _INDICES(list(order)))

    return intrinsic(lambda typing, a, b: _instruction(_lanes, (_lanes, _lanes), emit))


low, high = _picker(0, 1, 2, 3, 8, 9, 10, 11), _picker(4, 5, 6, 7, 12, 13, 14, 15)
even, odd = _picker(0, 2, 8, 10, 4, 6, 12, 14), _picker(1, 3, 9, 11, 5, 7, 13, 15)
evens, odds = _picker(*range(0, 16, 2)), _picker(*range(1, 16, 2))
first_pairs, last_pairs = _picker(0, 8, 1, 9, 2, 10, 3, 11), _picker(4, 12, 5, 13, 6, 14, 7, 15)
backwards = _picker(7, 6, 5, 4, 3, 2, 1, 0)


@intrinsic
def floats_at(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], ir.FloatType().as_pointer())

    return types.CPointer(types.float32)(_ADDRESS), emit


@intrinsic
def tuple_at(typing: Any, address: Any, kind: Any) -> Any:
    found = types.NamedUniTuple(_NUMBER, len(kind.instance_class._fields), kind.instance_class)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(found).as_pointer()))

    return found(_ADDRESS, kind), emit


@intrinsic
def call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
    """The `rules._row` at an address, from inside a kernel. It gives 0 if the rule raises."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.intp(_ADDRESS, *ROW.args), emit

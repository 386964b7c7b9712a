"""Hold the arrays of a chunk to what their places in the spec ask for."""

from typing import Any

import numpy as np

from proxsep.base.namespace import is_traced
from proxsep.errors import ProxsepError, SolveError, UsageError
from proxsep.operators.base import Shape, check_fits
from proxsep.plan.graph.nodes import Node
from proxsep.spec.calls import Call
from proxsep.spec.places import dotted

# Advice for a signal in the place of a spectrogram or the reverse, by key and number of axes.
_MEANT: dict[tuple[str | int, int, int], str] = {
    ("target", 2, 3): (
        " A target comes after the operators; `minus` comes before them. `istft` turns a "
        "spectrogram into a signal."
    ),
    ("minus", 3, 2): " `minus` comes before the operators; a `target` comes after them.",
    ("target", 3, 2): " For a variable that is a spectrogram, give it a key `stft`.",
}


def is_signal(array: Any, samples: int) -> bool:
    return bool(array.ndim == 2 and array.shape[1] == samples and array.dtype.kind != "c")


def no_signal(array: np.ndarray, node: Node, audio: Shape) -> UsageError:
    return UsageError(
        f"expected a real signal shaped like the input, {audio}, or with other channels, not "
        f"{array.dtype} data of shape {array.shape}. Its type is {node}."
    )


def check_meets(key: str | int, array: np.ndarray, node: Node, shape: Shape, other: Node) -> None:
    """`array` is subtracted from data of this shape, and the two nodes are their types."""
    try:
        check_fits(str(key), array, shape)
    except UsageError as error:
        hint = _MEANT.get((key, array.ndim, len(shape)), "")
        raise UsageError(f"{error} It is {node}, and meets {other}.{hint}") from None


def check_estimate(call: Call, result: Any) -> None:
    for part in result if call.component.fields else [result]:
        if is_traced(part):
            continue
        if (array := np.asarray(part)).dtype.kind not in "biufc":
            raise ProxsepError(f"{dotted(call.path)}: it returned {part!r:.40}, not numbers.")
        if array.dtype.kind == "c":  # whose maximum is many times slower
            array = np.ascontiguousarray(array).view(array.real.dtype)
        if array.size and (highest := array.max()) != highest:
            raise SolveError(f"{dotted(call.path)}: the estimate is not a number (NaN).")

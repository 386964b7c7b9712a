"""A solved chunk's outputs, back on the scale of the input."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxsep.audio.chunks import Signals
from proxsep.errors import SolveError
from proxsep.plan.building.elimination import with_remainder
from proxsep.plan.building.level import gain_on
from proxsep.plan.building.scope import Scope


def array_outputs(scope: Scope) -> dict[str, Any]:
    return {
        name: scope.variable(variable) / gain_on(scope.graph[variable], scope.setting.gain)
        for name, variable in scope.blueprint.arrays.items()
    }


def audio_outputs(scope: Scope, original: np.ndarray) -> Signals:
    outputs = {}
    for name, value in scope.blueprint.outputs.items():
        solved = scope.value(value)
        gain = gain_on(scope.graph[value], scope.setting.gain)
        out = outputs[name] = np.empty(solved.shape, original.dtype)
        np.divide(solved, gain, out=out, dtype=np.float64, casting="same_kind")
        # Samples that the solver left alone come back bit for bit, whatever the scaling.
        if solved.shape == original.shape and gain == scope.setting.gain:
            np.copyto(out, original, where=solved == scope.input)
        if not np.isfinite(out).all():
            raise SolveError(f"the output '{name}' is not finite.")
    return with_remainder(scope.graph, outputs, original)


def shaped_as(audio: np.ndarray) -> Callable[[Any], np.ndarray]:
    """A caller who gave mono audio with one axis gets mono outputs with one."""
    return lambda signal: signal[0] if audio.ndim == 1 and len(signal) == 1 else signal

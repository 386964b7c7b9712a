"""The values that a spec's names have for one stretch of audio."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proxsep.arguments import Amount, check_weights
from proxsep.errors import ProxsepError, SolveError, SpecError, UsageError
from proxsep.operators import STFT
from proxsep.operators.base import check_fits, in_precision_of
from proxsep.plan.compiled_stft import stft_class
from proxsep.spec import limits
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, Value
from proxsep.spec.framing import frame_settings
from proxsep.spec.places import dotted


@dataclass(frozen=True)
class Setting:
    """What is the same for every chunk of a file."""

    rate: float
    total_samples: int
    gain: float  # from the scale of the file to that of the solver
    dtype: np.dtype
    rewrites: frozenset[str]
    excerpt_start: int = 0  # in samples of the file
    pooled: dict[Call, Any] = field(default_factory=dict)


class Scope:
    """Computes each estimate when it is first needed, and keeps it while it is valid."""

    def __init__(
        self, blueprint: Blueprint, audio: Mapping[str, np.ndarray], setting: Setting, start: int
    ) -> None:
        """`start` is the first sample of this stretch, counted from that of the excerpt."""
        self.blueprint, self.setting, self.start = blueprint, setting, start
        self.signals = {name: _scaled(signal, setting) for name, signal in audio.items()}
        self.input = self.signals["input"]
        self._variables: dict[str, np.ndarray] = {}
        self._estimates = dict(setting.pooled)

    def variable(self, name: str) -> np.ndarray:
        """Its value after the last round; before the first, its start."""
        if name not in self._variables:
            start = self.value(written := self.blueprint.starts[name])
            if not np.isfinite(start).all():
                raise self.blueprint.places.error(written.path, "a start must be finite.")
            self._variables[name] = start if start.ndim else np.full(self.input.shape, start)
        return self._variables[name]

    def update(self, variables: dict[str, np.ndarray]) -> None:
        self._variables = variables
        stale = self.blueprint.graph.refreshed
        self._estimates = {call: v for call, v in self._estimates.items() if not stale(call)}

    def value(self, value: Value) -> np.ndarray:
        origin = value.origin
        if isinstance(origin, Call):
            found = self.estimate(origin, keep=not self.blueprint.graph.refreshed(origin))
        else:
            found = self._named(origin) if isinstance(origin, str) else origin
        with np.errstate(over="ignore"):  # infinity is reported where it does harm
            array = in_precision_of(self.input, found)
        try:
            if value.role == "weights":
                check_weights(array)
            if value.role == "signal" and (
                array.shape != self.input.shape or array.dtype.kind == "c"
            ):
                raise UsageError(
                    f"expected a real signal shaped like the input, {self.input.shape}, "
                    f"not {array.dtype} data of shape {array.shape}."
                )
        except UsageError as error:
            raise self.blueprint.places.error(value.path, str(error)) from None
        return array

    def shaped(self, value: Value, shape: tuple[int, ...]) -> np.ndarray:
        array = self.value(value)
        try:
            check_fits(str(value.path[-1]), array, shape)
        except UsageError as error:
            raise self.blueprint.places.error(value.path, str(error)) from None
        return np.broadcast_to(array, shape)

    def estimate(self, call: Call, *, keep: bool = True) -> Any:
        if call in self._estimates:
            return self._estimates[call]
        result = self.build(call, self.input.shape, self.input.dtype)
        for part in result if call.component.fields else [result]:
            if np.asarray(part).dtype.kind not in "biufc":
                raise ProxsepError(f"{dotted(call.path)}: it returned {part!r:.40}, not numbers.")
            if np.size(part) and np.isnan(np.max(part)):
                raise SolveError(f"{dotted(call.path)}: the estimate is not a number (NaN).")
        if keep:
            self._estimates[call] = result
        return result

    def build(self, call: Call, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        """Call a component, for a prior or operator on data of this shape and dtype."""
        arguments = {name: self._resolve(given, call) for name, given in call.arguments.items()}
        provided = {
            "shape": shape,
            "dtype": dtype,
            "rate": self.setting.rate,
            "offset": self.setting.excerpt_start + self.start,
            "total_samples": self.setting.total_samples,
        }
        for name in call.component.needs:
            arguments[name] = self.stft(call) if name == "stft" else provided[name]
        try:
            return call.component.build(**arguments)
        except SpecError:
            raise
        except ValueError as error:
            raise self.blueprint.places.error(call.path, str(error)) from error
        except Exception as error:
            error.add_note(f"in {dotted(call.path)}")
            raise

    def stft(self, call: Call) -> STFT:
        rate = self.setting.rate
        settings = frame_settings(call.framings, rate)
        kind = stft_class(settings["length"]) if "compiled_stft" in self.setting.rewrites else STFT
        return kind(
            self.input.shape, rate=rate, offset=self.start, dtype=self.input.dtype, **settings
        )

    def _named(self, name: str) -> Any:
        if name in self.signals:
            return self.signals[name]
        if name in self.blueprint.starts:
            return self.variable(name)
        name, _, part = name.partition(".")
        result = self.estimate(self.blueprint.estimates[name])
        return getattr(result, part) if part else result

    def _resolve(self, argument: Any, call: Call) -> Any:
        if isinstance(argument, Value):
            return self.value(argument)
        if isinstance(argument, list | tuple):
            return type(argument)(self._resolve(item, call) for item in argument)
        if not isinstance(argument, Amount):
            return argument
        if argument.measures == "level":
            return argument.value * self.setting.gain
        stft = self.stft(call)
        per_unit = (
            stft.rate / stft.hop if argument.measures == "frames" else stft.length / stft.rate
        )
        count = max(1, round(argument.value * per_unit))
        if count > limits.COUNT:
            message = f"it asks for {count} {argument.measures}, and the limit is {limits.COUNT}."
            raise self.blueprint.places.error(call.path, message)
        return count


def _scaled(signal: np.ndarray, setting: Setting) -> np.ndarray:
    """The gain may lie beyond single precision, so the product is formed in double."""
    out = np.empty(signal.shape, setting.dtype)
    return np.multiply(signal, setting.gain, out=out, dtype=np.float64, casting="same_kind")

"""Turn what a spec writes into `Call`s and `Value`s, each with the STFT settings in force."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from proxsep.errors import SpecError, UsageError
from proxsep.operators.transform import analysis
from proxsep.registry import Component, Kind
from proxsep.registry.arguments import Source, source
from proxsep.spec import limits
from proxsep.spec.calls import THROUGH, Call, Value, make_call, uses_stft
from proxsep.spec.complaints import readable
from proxsep.spec.framing import Framings
from proxsep.spec.model import Framing, SpecFields
from proxsep.spec.places import KeyPath, Places

_FRAMES = Component("operator", "stft", lambda stft: stft, {}, ("stft",), facts=analysis())


class Binder:
    """Keeps every call that it makes, and every value that it meets, for the checks that follow."""

    def __init__(self, spec: SpecFields, places: Places) -> None:
        self.spec, self.places = spec, places
        self.top: Framings = (spec.stft,)
        self.calls: list[Call] = []
        self.values: list[Value] = []
        self.frames: dict[str, Call] = {}
        self.own_framings: dict[Call, Framing | None] = {}  # the `stft` key beside an estimator
        self.framing_paths: dict[int, KeyPath] = {id(spec.stft): ("stft",)}

    def inside(self, path: KeyPath, own: Framing | None, above: Framings = ()) -> Framings:
        """The settings in force at `path`, whose `stft` key is `own`."""
        if own is None:
            return above or self.top
        self.framing_paths[id(own)] = (*path, "stft")
        return (*(above or self.top), own)

    @contextmanager
    def using(
        self, path: KeyPath, own: Framing | None, above: Framings, complaint: str
    ) -> Iterator[Framings]:
        """As `inside`, and refuses settings that no call in the block has a use for."""
        first = len(self.calls)
        yield self.inside(path, own, above)
        if own is not None and not any(map(uses_stft, self.calls[first:])):
            raise self.places.error((*path, "stft"), complaint)

    def give_frames(self, path: KeyPath, framings: Framings) -> None:
        """Note that the variable or data at `path` has the frames of these settings."""
        self.calls.append(Call(_FRAMES, {}, {}, path, framings))
        self.frames[str(path[1])] = self.calls[-1]

    def framings_of(self, names: Sequence[str], otherwise: Framings = ()) -> Framings:
        """The settings of these spectrograms, if that is what they are and they agree."""
        found = [self.frames[name].framings if name in self.frames else () for name in names]
        return (found[0] if found.count(found[0]) == len(found) else ()) or otherwise or self.top

    def chain(self, written: Sequence[Any], path: KeyPath, framings: Framings) -> tuple[Call, ...]:
        return tuple(
            self.call("operator", operator, (*path, "through", index), framings)
            for index, operator in enumerate(written)
        )

    def call(self, kind: Kind, written: Any, path: KeyPath, framings: Framings) -> Call:
        is_estimate = kind == "estimator" and isinstance(written, dict)
        is_chain = is_estimate and "of" in written
        if is_chain and isinstance(written["of"], str):
            framings = self.framings_of([written["of"]], framings)
        own = None
        if is_estimate and "stft" in written:
            written = dict(written)
            own = self._framing(written.pop("stft"), (*path, "stft"))
        with self.using(path, own, framings, "this estimator uses no STFT.") as framings:
            if is_chain:
                call = self._through(written, path, framings)
            else:
                call = make_call(kind, written, path, framings, self.places)
                for key, argument in call.arguments.items():
                    call.arguments[key] = self._bind(argument, (*call.path, key), framings)
            self.calls.append(call)
        self.own_framings[call] = own
        return call

    def value(self, written: Any, path: KeyPath, framings: Framings) -> Value:
        try:
            return self._value(source(written), path, framings)
        except SpecError:
            raise
        except UsageError as error:
            raise self.places.error(path, str(error)) from None

    def _value(self, written: Source, path: KeyPath, framings: Framings) -> Value:
        origin = written.given
        if isinstance(origin, dict):
            origin = self.call("estimator", origin, path, framings)
            if origin.component.fields:
                raise self.places.error(
                    path, "it gives several results: name it under 'estimates'."
                )
        value = Value(origin, path, written.role, written.level)
        self.values.append(value)
        return value

    def _framing(self, written: Any, path: KeyPath) -> Framing:
        if isinstance(written, dict) and "of" in written:
            message = "this key holds settings. The complex STFT is {spectrogram: {of: input}}."
            raise self.places.error(path, message)
        try:
            return Framing.model_validate(written)
        except ValidationError as error:
            raise readable(error, Framing, self.places, path) from None

    def _through(self, written: dict[str, Any], path: KeyPath, framings: Framings) -> Call:
        chain = written.get("through")
        if written.keys() != {"of", "through"} or not isinstance(chain, list):
            message = "expected an estimator, or a value and a list of operators: {of:, through:}."
            raise self.places.error(path, message)
        if len(chain) > limits.OPERATORS:
            raise self.places.error(path, f"it has more than {limits.OPERATORS} operators.")
        arguments = {
            "of": self.value(written["of"], (*path, "of"), framings),
            "through": list(self.chain(chain, path, framings)),
        }
        return Call(THROUGH, arguments, written, path, framings)

    def _bind(self, argument: Any, path: KeyPath, framings: Framings) -> Any:
        if isinstance(argument, Source):
            return self._value(argument, path, framings)
        if isinstance(argument, list | tuple):
            items = (self._bind(item, (*path, i), framings) for i, item in enumerate(argument))
            return type(argument)(items)
        return argument

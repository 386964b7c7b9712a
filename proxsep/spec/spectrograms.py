"""Which variables and values of a spec are spectrograms, and with what settings."""

from collections.abc import Iterator, Mapping
from typing import Any

from proxsep.registry import Component, components
from proxsep.spec.binding import Binder
from proxsep.spec.calls import THROUGH, Call, Value, make_call, uses_stft, values_of
from proxsep.spec.framing import Framings
from proxsep.spec.places import KeyPath
from proxsep.spec.terms import listed, parts_of


def synthesised(binder: Binder) -> dict[str, Any]:
    """The variables that go through an inverse transform, each with that operator as it is written.

    Those that have no frames yet get the transform's.
    """
    found: dict[str, Any] = {}
    for section in ("terms", "constraints"):
        for name, written in getattr(binder.spec, section).items():
            path = (section, name)
            for place, part in parts_of(path, written):
                chain = [((*place, "through", n), step) for n, step in enumerate(part.through)]
                chain += [((*path, "through", n), step) for n, step in enumerate(written.through)]
                for variable in filter(binder.spec.variables.__contains__, listed(part.of)):
                    if not (first := _first_inverse(chain, binder.spec.variables[variable].shape)):
                        continue
                    framings = binder.inside(place, part.stft, binder.inside(path, written.stft))
                    found.setdefault(variable, first[1])
                    _give_frames(binder, variable, *first, framings)
    return found


def _first_inverse(chain: list[tuple[KeyPath, Any]], shape: Any) -> tuple[KeyPath, Any] | None:
    """Only weightings may come before it, unless the variable is said to have frames and bins."""
    for path, step in chain:
        component = _component(step)
        if component and component.facts.inverts:
            return path, step
        if not (component and component.name == "weighting") and not has_bins(shape):
            break
    return None


def has_bins(shape: list[int | str] | None) -> bool:
    return (shape or [])[-2:] == ["frames", "bins"]


def _give_frames(
    binder: Binder, variable: str, path: KeyPath, step: Any, framings: Framings
) -> None:
    inverse = make_call("operator", step, path, framings, binder.places)
    if "stft" not in inverse.component.needs:
        if binder.spec.variables[variable].stft is not None:
            message = f"the variable goes through {inverse.component.name}, which has no STFT."
            raise binder.places.error(("variables", variable, "stft"), message)
        forward = inverse.component.inverted
        binder.frames.setdefault(
            variable, Call(forward, inverse.arguments, inverse.given, path, ())
        )
    elif variable not in binder.frames:
        binder.give_frames(("variables", variable), framings)


def _component(step: Any) -> Component | None:
    name = next(iter(step), None) if isinstance(step, dict) else step
    return components("operator").get(name) if isinstance(name, str) else None


def inherit_frames(binder: Binder, estimates: Mapping[str, Call]) -> None:
    """What is done to a spectrogram is done with its settings, through any estimators between.

    An `stft` key right beside the call still counts on top of them.
    """
    known: dict[Call, list[tuple[Framings, bool]]] = {}

    def behind(value: Value) -> list[tuple[Framings, bool]]:
        """The settings of the spectrograms in a value, and whether each lends it its phases."""
        origin = value.origin
        if isinstance(origin, str) and origin in binder.frames:
            framings = binder.frames[origin].framings
            return [(framings, True)] if framings else []
        if isinstance(origin, str) and origin not in binder.spec.variables:
            origin = estimates.get(origin.partition(".")[0], origin)
        if isinstance(origin, Call) and origin not in known:
            distinct = {(*map(id, f), phases): (f, phases) for f, phases in settle(origin)}
            known[origin] = list(distinct.values())
        return known[origin] if isinstance(origin, Call) else []

    def inherit(call: Call, owner: Call, found: list[tuple[Framings, bool]]) -> None:
        choices = [f for f, has_phases in found if has_phases] or [f for f, _ in found]
        if choices and choices.count(choices[0]) == len(choices):
            own = binder.own_framings.get(owner)
            call.framings = choices[0] + ((own,) if own and own is not choices[0][-1] else ())

    def settle(call: Call) -> Iterator[tuple[Framings, bool]]:
        if call.component is THROUGH:
            found = behind(call.arguments["of"])
            for step in call.arguments["through"]:
                makes, is_known = step.component.facts.transform, step.component.facts.axes
                if (
                    uses_stft(step)
                    and not makes
                    and (is_known or "stft" not in step.component.needs)
                ):
                    inherit(step, call, found)
                if makes or step.component.facts.inverts:
                    found = [(step.framings, True)] if makes and uses_stft(step) else []
            yield from found
            return
        found = [
            each for value in values_of(call) if value.role != "signal" for each in behind(value)
        ]
        if "stft" in call.component.needs:
            found = [(call.framings, True)]
        elif uses_stft(call):
            inherit(call, call, found)
        yield from ((f, phases and call.component.facts.keeps_phase) for f, phases in found)

    for call in binder.calls:
        if call.component.kind == "estimator":
            behind(Value(call, call.path))

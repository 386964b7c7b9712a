"""What the symbols of a spec's formula mean, and how its outputs come from its variables."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxsep.plan.building.level import REFERENCE_RATE
from proxsep.plan.building.measuring import compile_graph
from proxsep.plan.describing.formula import (
    Formula,
    applied_to_x,
    symbol_of,
    unused,
    variables_behind,
)
from proxsep.plan.graph.graph import Graph
from proxsep.registry.arguments import Amount
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import THROUGH, Call, Value
from proxsep.spec.drafts import TermDraft
from proxsep.spec.framing import frame_settings
from proxsep.spec.parameters import leaves


class Entry(NamedTuple):
    symbol: Formula
    meaning: str


def symbols(blueprint: Blueprint, rate: float | None, graph: Graph | None = None) -> list[Entry]:
    """The unknowns, the operators and priors, and the fixed values that the terms are given."""
    graph = graph or compile_graph(blueprint, rate or REFERENCE_RATE)
    entries = [_named(name, _unknown(graph, name)) for name in blueprint.starts]
    meanings = defaultdict(set)
    for call in (call for draft in blueprint.terms.values() for call in draft.calls):
        meanings[applied_to_x(blueprint, call).text].add(_meaning(call, rate))
    for name, draft in blueprint.terms.items():
        for call in draft.calls:
            symbol, meaning = applied_to_x(blueprint, call), _meaning(call, rate)
            if len(meanings[symbol.text]) > 1:  # such as one prior with two settings
                on = "".join(f", on {part.of}" for part in draft.parts if call in part.through)
                meaning = f"in {name}{on}: {meaning}"
            entries.append(Entry(symbol, meaning))
        entries += _givens(blueprint, name, draft, rate)
    return list({(entry.symbol.text, entry.meaning): entry for entry in entries}.values())


def estimates(blueprint: Blueprint) -> list[Entry]:
    """What each named estimate is made of."""
    return [_named(name, _written(call, whole=True)) for name, call in blueprint.estimates.items()]


def estimators(blueprint: Blueprint) -> list[Entry]:
    used = {call.component: None for call in blueprint.calls if call.component is not THROUGH}
    return [_named(each.name, each.summary) for each in used if each.kind == "estimator"]


def outputs(blueprint: Blueprint) -> list[Entry]:
    found = []
    for name in blueprint.output_names:
        others = " and ".join(other for other in blueprint.audio_names if other != name)
        meaning = f"what is left of the input after {others}." if others else "the input."
        if name in blueprint.arrays:
            meaning = (
                f"the variable {blueprint.arrays[name]}, as solved. It is an array, and no audio."
            )
        elif name in blueprint.outputs:
            meaning = _output(blueprint, blueprint.outputs[name])
        found.append(_named(name, meaning))
    return found


def _named(name: str, meaning: str) -> Entry:
    return Entry(Formula(name, False, "{@0}", (name,)), meaning)


def _unknown(graph: Graph, name: str) -> str:
    blueprint, shape = graph.blueprint, graph[name].keys.shape
    kind = " spectrogram" * (name in blueprint.inverses)
    kind += f" of shape [{', '.join(map(str, shape))}]" if shape else ""
    facts = " It is no sound, so no gain applies to it." * (graph[name].degree == 0)
    facts += " It is one for the whole file." * (name in graph.joint)
    return f"an unknown{kind}, which starts at {_written(blueprint.starts[name].origin)}.{facts}"


def _givens(
    blueprint: Blueprint, term: str, draft: TermDraft, rate: float | None
) -> Iterator[Entry]:
    for value in filter(None, (draft.minus, draft.target)):
        origin = value.origin
        while isinstance(origin, Call) and origin.component is THROUGH:
            for step in origin.arguments["through"]:
                if step.component.name not in (call.component.name for call in draft.calls):
                    yield Entry(applied_to_x(blueprint, step), _meaning(step, rate))
            origin = origin.arguments["of"].origin
        if isinstance(origin, str):
            yield _named(origin, _source(blueprint, origin))
        elif isinstance(origin, Call):
            yield _named(origin.component.name, f"in {term}: {_written(origin)}")
        elif origin.ndim:
            yield _named(unused(blueprint, "b"), f"in {term}: {_written(origin)}")
    for call in draft.calls:
        for key, argument in call.arguments.items():
            if key not in call.given or not isinstance(argument, Value):
                continue
            name = call.component.name
            letter = unused(blueprint, "w") if key == "weights" else None
            if key in call.component.facts.symbols:
                letter = symbol_of(blueprint, call, key)
            meaning = f"in {term}: {_traced(blueprint, argument.origin)}"
            if argument.level:
                yield _named(key, f"of {name}, in {term}: {argument.level}")
            elif isinstance(argument.origin, str) and letter == argument.origin:
                yield _named(str(letter), _source(blueprint, str(letter)))
            elif letter and call.component.formula:
                noun = "weights" if argument.role == "weights" and key != "to" else "array"
                yield Entry(Formula(letter, False, letter, ()), f"the {noun} {meaning}")
            else:
                yield _named(key, f"of {name}, {meaning}")


def _meaning(call: Call, rate: float | None) -> str:
    """With the window, if the rate is known."""
    settings = [
        f"{key}: {call.given.get(key, value)}"
        for key, value in call.arguments.items()
        if isinstance(value, str | int | float | Amount) and value is not False
    ]
    if rate and "stft" in call.component.needs:
        length = frame_settings(call.framings, rate)["length"]
        settings.append(f"window: {1000 * length / rate:.3g} ms")
    head = call.component.name + f" ({', '.join(settings)})" * bool(settings)
    unweighted = "weights" in call.arguments and "weights" not in call.given
    return f"{head}: {call.component.summary}".rstrip(": ") + " Here w = 1." * unweighted


def _traced(blueprint: Blueprint, origin: str | Call | np.ndarray) -> str:
    """A name is followed one step further."""
    if isinstance(origin, str) and origin in blueprint.data:
        return f"{origin}, {_source(blueprint, origin)}"
    if isinstance(origin, str) and (call := blueprint.estimates.get(origin.partition(".")[0])):
        return f"{origin}, from {_written(call)}"
    return _written(origin)


def _source(blueprint: Blueprint, name: str) -> str:
    if name in blueprint.data:
        return f"side data: {blueprint.data[name].description}"
    if call := blueprint.estimates.get(name.partition(".")[0]):
        return f"an estimate: {_written(call)}"
    if name in blueprint.starts:
        return "the variable's value before the round."
    level = ", scaled to the standard level" * blueprint.spec.normalize
    return f"{blueprint.spec.inputs.get(name, 'the audio').rstrip('.')}{level}."


def _output(blueprint: Blueprint, value: Value) -> str:
    origin = value.origin
    if isinstance(origin, str) and origin in blueprint.starts:
        return f"the variable {origin}, as solved."
    call = blueprint.estimates.get(origin.partition(".")[0]) if isinstance(origin, str) else origin
    if not isinstance(call, Call):
        return f"{_written(origin)}, unchanged."
    source = "what is given, with no solve"
    if variables := variables_behind(blueprint, value):
        source = f"the solved variable{'s' * (len(variables) > 1)} {' and '.join(variables)}"
    step = call.arguments["through"][-1] if call.component is THROUGH else call
    return f"computed from {source}. The last step is `{step.component.name}`{_gives(step)}"


def _gives(call: Call) -> str:
    """Its summary in the spec's own names, unless that speaks of an argument that has no name."""
    summary = call.component.summary
    for key in call.arguments:
        if f"`{key}`" in call.component.summary:
            origin = getattr(call.arguments[key], "origin", None)
            if not isinstance(origin, str):
                return "."
            summary = summary.replace(f"`{key}`", f"`{origin}`")
    return f": {summary}" if summary else "."


def _written(origin: str | Call | np.ndarray, depth: int = 3, *, whole: bool = False) -> str:
    """A value with the arrays that it is made of, and if `whole` with its settings too."""
    if isinstance(origin, np.ndarray):
        return f"an array shaped {origin.shape}" if origin.ndim else format(origin, "g")
    if isinstance(origin, str):
        return origin
    if origin.component is THROUGH:
        text = _written(origin.arguments["of"].origin, depth)
        for step in origin.arguments["through"]:
            text = f"{step.component.name}({text})"
        return text
    given = {key: value for key, value in origin.arguments.items() if key in origin.given}
    parts = []
    for key, argument in given.items():
        values = [leaf for _, leaf in leaves([argument]) if isinstance(leaf, Value)]
        text = ", ".join(_written(value.origin, depth - 1, whole=whole) for value in values)
        if whole and not values and isinstance(origin.given[key], str | int | float):
            text = str(origin.given[key])
        if text:
            parts.append(text if key == "of" else f"{key}: {text}")
    parts = ["…"] if parts and depth <= 0 else parts
    return f"{origin.component.name}({', '.join(parts)})" if parts else origin.component.name

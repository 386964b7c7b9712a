"""Refuse a setting that cannot change the result, rather than ignore it."""

from collections.abc import Iterator

from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, uses_stft
from proxsep.spec.dependencies import nodes
from proxsep.spec.documents import Document
from proxsep.spec.framing import Framings
from proxsep.spec.parameters import parameter_uses
from proxsep.spec.places import KeyPath, dotted


def refuse_idle_overrides(document: Document, blueprint: Blueprint) -> None:
    """Only the last layer is held to this: what it inherits may well have lost its use."""
    idle = dict(_idle(blueprint)) if document.overrides else {}
    uses = parameter_uses(document.data) if idle else {}

    def reason(path: KeyPath) -> str | None:
        return next((idle[path[:n]] for n in range(len(path) + 1) if path[:n] in idle), None)

    parameters = {name: reason(path) for path, name in uses.items()}
    parameters |= {name: None for path, name in uses.items() if reason(path) is None}
    for path in document.overrides:
        is_parameter = path[0] == "params" and len(path) > 1
        if why := parameters.get(str(path[1])) if is_parameter else reason(path):
            raise document.places.error(path, f"this would have no effect: {why}.")


def _idle(blueprint: Blueprint) -> Iterator[tuple[KeyPath, str]]:
    """The keys that nothing reads, each with the reason."""
    live = _live(blueprint)
    for section in ("estimates", "variables"):
        for name in getattr(blueprint.spec, section).keys() - live:
            yield (section, name), f"nothing uses '{name}'"
    if all(term.dual_step for term in blueprint.terms.values() if term.may_have_dual):
        yield ("solver", "dual_step"), "every dual term has a dual_step of its own"
    framings = [call.framings for call in blueprint.calls if call in live and uses_stft(call)]
    yield from _shadowed(blueprint, framings)


def _live(blueprint: Blueprint) -> set[Call | str]:
    """The calls and names that the terms and the written outputs are computed from."""
    roots: list[Call | str] = []
    for term in blueprint.terms.values():
        roots += [*term.of, *term.sources]
    if blueprint.spec.outputs or not blueprint.terms:
        roots += [node for value in blueprint.outputs.values() for node in nodes(value)]
    live = set(roots).union(*map(blueprint.graph.upstream, roots))
    return live | {call for name, call in blueprint.frames.items() if name in live}


def _shadowed(blueprint: Blueprint, users: list[Framings]) -> Iterator[tuple[KeyPath, str]]:
    """STFT settings that every one of their users replaces with its own."""
    paths = blueprint.framing_paths
    for key in ("window", "length", "hop", "overlap"):
        rivals = ("hop", "overlap") if key in ("hop", "overlap") else (key,)
        winners: dict[int, list[int]] = {}
        for framings in users:
            givers = [id(f) for f in framings if any(getattr(f, k) is not None for k in rivals)]
            for giver in givers:
                winners.setdefault(giver, []).append(givers[-1])
        for giver, found in winners.items():
            if giver not in found:
                others = ", ".join(dict.fromkeys(dotted((*paths[w], key)) for w in found))
                yield (*paths[giver], key), f"every STFT there has its own. Set {others}"
    if not users:
        yield ("stft",), "nothing uses an STFT"

"""Terms that are valid, but seldom what their writer meant."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from proxsep.plan.building.chains import Chain
from proxsep.plan.graph.graph import Graph, TermType
from proxsep.plan.graph.nodes import upstream
from proxsep.spec.calls import Call

_CENTRES = ("b", "g", "center", "lower", "upper", "to")  # attributes of priors given as objects


def slips(graph: Graph, name: str, chain: Chain, starts: Mapping[str, np.ndarray]) -> Iterator[str]:
    spec, draft, term = graph.blueprint.spec, graph.blueprint.terms[name], graph.terms[name]
    if spec.normalize and _holds_array_against_sound(term, draft.prior, chain):
        yield (
            f"{name}: an array is held against the sound, but only the sound is brought to the "
            "standard level. If the array is at the level of the audio, pass it under `inputs`, or "
            "under `data` with `scaled: true`, or set `normalize: false`."
        )
    if spec.solver.rounds == 1 and (
        frozen := _frozen(term, is_chosen="rounds" in spec.solver.model_fields_set)
    ):
        yield (
            f"{name}: {' and '.join(frozen)} is frozen at its start there, for the whole solve. To "
            "optimise it, make it a part of `sum`, or give its bare name as `minus` or `target`. "
            "To refresh it, set solver.rounds. If the start is meant, write that in its place."
        )
    is_real = not any(np.iscomplexobj(starts[variable]) for variable in draft.of)
    for member in term.members if is_real and chain.dtype.kind == "c" else ():
        variable = member.node
        is_sound = any(link.call.component.facts.transform for link in member.through)
        is_open = member.is_solved and spec.variables[variable.origin].complex is None
        if is_open and not is_sound and "samples" not in variable.axes:
            yield (
                f"{name}: {variable.origin} is real, and what it is multiplied by is complex. For "
                "complex taps or weights, give it `complex: true`. If it is meant to be real, say "
                "`complex: false`."
            )


def _frozen(term: TermType, *, is_chosen: bool) -> list[str]:
    """Weights from a variable's start are plausible if one round has been asked for."""
    values = [member.node for member in term.members if not member.is_solved]
    if not is_chosen:
        links = {term.end, *(link for member in term.members for link in member.through)}
        values += [array for link in links for array in getattr(link, "arrays", ())]
    return sorted({name for value in values for name in value.variables})


def _holds_array_against_sound(term: TermType, prior: Call | None, chain: Chain) -> bool:
    """A few numbers, such as one for each channel or bin, are meant for the standard level."""
    least = max(2, math.prod(chain.shape[1:]))
    fixed = [m.node for m in term.members if not m.is_solved and not m.node.has_sound]
    arrays: list[Any] = [
        x.origin
        for x in upstream(fixed)
        if isinstance(x.origin, np.ndarray) and (x.origin.size >= least or "samples" in x.axes)
    ]
    built = (
        prior.component.build() if prior and prior.is_object and not prior.component.needs else None
    )
    while built is not None:  # pyproximal keeps a prior that it has scaled as `f`
        arrays += [x for key in _CENTRES if np.size(x := getattr(built, key, ())) >= least]
        built = getattr(built, "f", None)
    solved = (member for member in term.members if member.is_solved)
    is_sound = any(m.node.has_sound or any(link.has_sound for link in m.through) for m in solved)
    return is_sound and any(np.any(array, where=np.isfinite(array)) for array in arrays)

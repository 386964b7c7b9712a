"""What `solver.below` asks of a spec, and which estimates it leaves at the full rate."""

from collections.abc import Iterable

from proxsep.errors import SpecError
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, has_frames
from proxsep.spec.dependencies import nodes


def check_band(draft: Blueprint) -> None:
    """Refuse what would mean something else at a lower rate, or would hold only in the band."""
    reasons = [
        *(
            f"{name} is no signal like the input"
            for name in draft.starts
            if _is_shaped(draft, name)
        ),
        *(f"the data '{name}' runs along time" for name, x in draft.data.items() if x.along),
        *(f"it holds {c.component.name}" for c in draft.calls if _fixes_rate(c)),
    ]
    for name, term in draft.terms.items():
        if term.is_constraint and not (term.is_plain_sum and term.minus):
            reasons.append(unheld(name))
        for part in term.parts:
            for first in (*part.through, *term.through)[:1]:
                if not {"stft", "rate"} & set(first.component.needs):
                    reasons.append(f"{first.component.name} in {name} counts in samples")
            if not (_is_spectrogram([*part.through, *term.through]) or _is_energy(term.prior)):
                reasons.append(f"the prior of {name} gets no STFT, and is not a plain energy")
    for reason in reasons:
        raise needs_full_rate(draft, reason)


def needs_full_rate(draft: Blueprint, reason: str) -> SpecError:
    return draft.places.error(("solver", "below"), f"this needs the full rate, since {reason}.")


def unheld(constraint: object) -> str:
    return f"the constraint {constraint} would not hold for the whole signal"


def _is_shaped(draft: Blueprint, name: str) -> bool:
    is_framed = name in draft.frames or name in draft.unknowns.inverses
    return is_framed or bool(draft.spec.variables[name].shape) or name in draft.unknowns.unscaled


def _is_spectrogram(chain: list[Call]) -> bool:
    """Only an STFT has the same coefficients at the lower rate."""
    transforms = [call.component for call in chain if has_frames(call)]
    is_undone = any(each.details.inverts for each in transforms)
    return any("stft" in each.needs for each in transforms) and not is_undone


def _is_energy(prior: Call | None) -> bool:
    """Any other prior depends on how many entries share the energy. None stands for an equation."""
    if prior is None:
        return True
    is_uniform = all(isinstance(value, int | float) for value in prior.given.values())
    return prior.component.name in ("half_squared_l2", "l2") and is_uniform


def _fixes_rate(call: Call) -> bool:
    return call.is_object or call.component.details.changes_rate


def handed_down(draft: Blueprint) -> list[Call]:
    """The estimates that the terms use, but that a start needs or the whole file gives."""
    early = _behind(draft, (node for start in draft.starts.values() for node in nodes(start)))
    found, seen = [], set[Call | str](draft.starts)
    waiting = [node for term in draft.terms.values() for node in term.sources]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            is_fixed = isinstance(node, Call) and not draft.graph.refreshed(node)
            if isinstance(node, Call) and is_fixed and (node in early or node.component.pool):
                found.append(node)
            else:
                waiting += draft.graph.sources(node)
    return found


def at_full_rate(draft: Blueprint) -> set[Call | str]:
    """All that the starts, the outputs and the estimates that are handed down are made from."""
    values = (*draft.starts.values(), *draft.outputs.values())
    return _behind(draft, [*handed_down(draft), *(node for x in values for node in nodes(x))])


def _behind(draft: Blueprint, roots: Iterable[Call | str]) -> set[Call | str]:
    return {node for root in roots for node in (root, *draft.graph.upstream(root))}

"""A spec's objective as mathematics, in LaTeX and as plain text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxsep.plan.building.blocks import factor_of
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import THROUGH, Call, Value
from proxsep.spec.drafts import PartDraft, TermDraft
from proxsep.spec.framing import written_length
from proxsep.spec.parameters import leaves

_SYMBOLS = {
    r"\frac{1}{2}": "½", r"\|": "‖", r"\odot": "⊙", r"\,": " ", r"\mathcal{F}": "F", "^2": "²",
    "_{2,1}": "₂,₁", "_1": "₁", "_2": "₂", r"\iota": "ι", r"\leq": "≤", r"\geq": "≥", r"\sum": "Σ",
    r"\cdot": "·", r"\log": "log", r"\alpha": "α", r"\rho": "ρ", r"_{\infty}": "∞", r"\in": "∈",
    "^{*}": "*", "_{*}": "*",
}  # fmt: skip
LETTER = r"\\mathcal\{(?P<curly>[A-Z])\}|(?<![\\\w{])(?P<plain>[A-Za-z])(?![A-Za-z])"


@dataclass(frozen=True)
class Formula:
    """One term or constraint. `latex` has a numbered slot, @0, @1…, for each of `names`.

    Names are the user's text, so they stay out of the markup until a renderer escapes them.
    """

    name: str
    is_constraint: bool
    latex: str
    names: tuple[str, ...]
    frozen: str = ""
    """What in it is computed from the variables, and so held fixed while a round is solved."""

    @property
    def text(self) -> str:
        text = self.latex
        for command, symbol in _SYMBOLS.items():
            text = text.replace(command, symbol)
        text = re.sub(r"\\(mathrm|operatorname|left|right)|[{}\\]", "", text)
        return re.sub(r"@(\d+)", lambda slot: self.names[int(slot[1])], text)


def formulas(blueprint: Blueprint) -> list[Formula]:
    found = []
    for name, draft in blueprint.terms.items():
        writer = _Writer(blueprint)
        latex, frozen = writer.term(draft), _frozen(blueprint, draft)
        found.append(Formula(name, draft.is_constraint, latex, tuple(writer.names), frozen))
    return found


def unused(blueprint: Blueprint, letter: str) -> str:
    """The letter, with a prime if the spec has that name."""
    spec = blueprint.spec
    while letter in {*spec.variables, *spec.estimates, *spec.inputs, *spec.data}:
        letter += "′"
    return letter


def symbol_of(blueprint: Blueprint, call: Call, key: str) -> str:
    """What stands for an array argument: its usual letter, or its name where that would confuse."""
    letter, origin = call.component.facts.symbols[key], call.arguments[key].origin
    alike = (
        c for term in blueprint.terms.values() for c in term.calls if c.component is call.component
    )
    is_shared = len({o for c in alike if isinstance(o := c.arguments[key].origin, str)}) > 1
    is_signal = key == "of"  # which has no usual letter, as a response or a matrix has
    if origin is factor_of(blueprint, call):
        return str(origin)
    if isinstance(origin, str) and (is_signal or is_shared or unused(blueprint, letter) != letter):
        return origin
    return unused(blueprint, letter)


def applied_to_x(blueprint: Blueprint, call: Call) -> Formula:
    """An operator or prior, as the formulas write it."""
    writer = _Writer(blueprint)
    latex = writer.through([call], _Text("x")).latex
    return Formula(call.component.name, False, latex, tuple(writer.names))


class _Text(NamedTuple):
    latex: str
    is_sum: bool = False  # and so needs brackets before anything is applied to it


class _Writer:
    """Writes one formula, and collects the names for its slots."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.names: list[str] = []

    def term(self, draft: TermDraft) -> str:
        parts = [self._part(part, first=not index) for index, part in enumerate(draft.parts)]
        text = _Text(" ".join(parts), len(parts) > 1 or draft.parts[0].times != 1)
        after = [self._value(draft.target)] if draft.target else []
        after += [self._slot(draft.target_variable)] if draft.target_variable else []
        if draft.minus and (draft.through or after or draft.prior):
            text = _Text(f"{text.latex} - {self._value(draft.minus)}", True)
        elif draft.minus:
            after = [self._value(draft.minus)]
        text = self.through(draft.through, text)
        if draft.prior is None:
            return f"{text.latex} = {' + '.join(after) or 0}"
        text = _Text(" - ".join([text.latex, *after]), text.is_sum or bool(after))
        return self._factor(draft.weight) + self.through([draft.prior], text).latex

    def _part(self, part: PartDraft, *, first: bool) -> str:
        sign = "- " if part.times < 0 else "" if first else "+ "
        applied = self.through(part.through, _Text(self._slot(part.of)))
        return sign + self._factor(abs(part.times)) + applied.latex

    def through(self, calls: Sequence[Call], text: _Text) -> _Text:
        for call in calls:
            template = call.component.formula or self._slot(call.component.name) + "(#)"
            template = self._own_letters(call, template)
            if label := _label(self.blueprint, call):
                template = template.replace("(#)", f"[{self._slot(label)}](#)")
            bracket = text.is_sum and not re.search(r"[(|]#", template)
            if call.given.get("weights") is not None and call.component.formula:
                place = "_" if template.endswith((")", "^2")) else "^"
                template += f"{place}{{{unused(self.blueprint, 'w')}}}"
            text = _Text(template.replace("#", f"({text.latex})" if bracket else text.latex))
        return text

    def _own_letters(self, call: Call, template: str) -> str:
        """No letter of an operator may look like a name of the spec, or like another array."""
        keys = {letter: key for key, letter in call.component.facts.symbols.items()}

        def written(match: re.Match[str]) -> str:
            letter = match["plain"] or match["curly"]
            if letter in keys:
                symbol = symbol_of(self.blueprint, call, keys[letter])
                return letter if symbol == letter else self._slot(symbol)
            return match[0] + unused(self.blueprint, letter)[1:]

        return re.sub(LETTER, written, template)

    def _value(self, value: Value) -> str:
        origin = value.origin
        if isinstance(origin, Call) and origin.component is THROUGH:
            inner = _Text(self._value(origin.arguments["of"]))
            return self.through(origin.arguments["through"], inner).latex
        if value.level:
            return self._slot(f"({value.level})")
        if isinstance(origin, np.ndarray):
            return self._slot(
                format(origin, "g") if origin.ndim == 0 else unused(self.blueprint, "b")
            )
        label = origin.component.name if isinstance(origin, Call) else origin
        return self._slot(f"{label} (frozen)" if variables_behind(self.blueprint, value) else label)

    def _factor(self, number: float) -> str:
        return "" if number == 1 else rf"{self._slot(format(number, 'g'))} \cdot "

    def _slot(self, text: str) -> str:
        self.names.append(text)
        return f"{{@{len(self.names) - 1}}}"


def _label(blueprint: Blueprint, call: Call) -> str:
    """The settings that tell a transform from others of its kind, such as a second window."""
    facts = call.component.facts
    if not (facts.transform or facts.inverts):
        return ""
    kind = facts.inverts or call.component.build
    calls = (each for term in blueprint.terms.values() for each in term.calls)
    alike = [_sizes(c) for c in calls if kind in (c.component.facts.inverts, c.component.build)]
    differing = (x for key, x in _sizes(call).items() if any(o.get(key) != x for o in alike))
    return ", ".join(map(str, differing))


def _sizes(call: Call) -> dict[str, object]:
    if "stft" in call.component.needs:
        return {"length": written_length(call.framings)}
    return {key: x for key, x in call.arguments.items() if isinstance(x, str | int | float)}


def _frozen(blueprint: Blueprint, draft: TermDraft) -> str:
    values = [(str(value.path[-1]), value) for value in (draft.minus, draft.target) if value]
    values += [
        (f"{'the signal' if key == 'of' else key} of {call.component.name}", value)
        for call in draft.calls
        for (key, *_), value in leaves(call.arguments or {"": None})
        if isinstance(value, Value) and value.origin is not factor_of(blueprint, call)
    ]
    found = {
        f"{key}, from {' and '.join(variables)}": None
        for key, value in values
        if (variables := variables_behind(blueprint, value))
    }
    when = "for each round" if blueprint.spec.solver.rounds > 1 else "at the start"
    return f"frozen {when}: {'; '.join(found)}" if found else ""


def variables_behind(blueprint: Blueprint, value: Value) -> list[str]:
    sources = blueprint.dependencies.read_by(value)
    return [name for name in blueprint.starts if name in sources]

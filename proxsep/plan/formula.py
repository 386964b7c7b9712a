"""A spec's objective as mathematics, in LaTeX and as plain text."""

import re
from dataclasses import dataclass

from proxsep.spec.blueprint import Blueprint, TermDraft
from proxsep.spec.calls import Call, Value

_SYMBOLS = {
    r"\frac{1}{2}": "½", r"\|": "‖", r"\odot": "⊙", r"\,": " ", r"\mathcal{F}": "F", "^2": "²",
    "_{2,1}": "₂,₁", "_1": "₁", "_2": "₂", r"\iota": "ι", r"\leq": "≤", r"\geq": "≥", r"\sum": "Σ",
    r"\cdot": "·", r"\log": "log", r"\alpha": "α", r"\rho": "ρ", r"\in": "∈",
}  # fmt: skip


@dataclass(frozen=True)
class Formula:
    """One term or constraint. `latex` has a numbered slot, @0, @1…, for each of `names`.

    Names are the user's text, so they stay out of the markup until a renderer escapes them.
    """

    name: str
    is_constraint: bool
    latex: str
    names: tuple[str, ...]

    @property
    def text(self) -> str:
        text = self.latex
        for command, symbol in _SYMBOLS.items():
            text = text.replace(command, symbol)
        text = re.sub(r"\\(mathrm|operatorname|left|right)|[{}\\]", "", text)
        return re.sub(r"@(\d+)", lambda slot: self.names[int(slot[1])], text)


def formulas(blueprint: Blueprint) -> list[Formula]:
    return [_formula(name, draft) for name, draft in blueprint.terms.items()]


def _formula(name: str, draft: TermDraft) -> Formula:
    names: list[str] = []

    def slot(text: str) -> str:
        names.append(text)
        return f"{{@{len(names) - 1}}}"

    def apply(call: Call, argument: str, compound: bool) -> str:
        template = call.component.formula or slot(call.component.name) + "(#)"
        if compound and not re.search(r"[(|]#", template):
            argument = f"({argument})"
        if call.given.get("weights") is not None and call.component.formula:
            template += r"_{w}" if template.endswith((")", "^2")) else r"^{w}"
        return template.replace("#", argument)

    latex, compound = " + ".join(map(slot, draft.of)), len(draft.of) > 1
    if draft.minus:
        latex += f" {'-' if draft.prior else '='} {slot(_label(draft.minus))}"
        compound = True
    if draft.prior:
        for call in (*draft.through, draft.prior):
            latex, compound = apply(call, latex, compound), False
    if draft.weight != 1:
        latex = rf"{slot(format(draft.weight, 'g'))} \cdot {latex}"
    return Formula(name, draft.path[0] == "constraints", latex, tuple(names))


def _label(value: Value) -> str:
    origin = value.origin
    if isinstance(origin, Call):
        return origin.component.name
    return origin if isinstance(origin, str) else format(origin, "g") if origin.ndim == 0 else "b"

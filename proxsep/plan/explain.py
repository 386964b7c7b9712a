"""Try a spec on a moment of noise, to check its shapes and to describe its plan."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal

import numpy as np

from proxsep.api import checked_rate
from proxsep.operators import STFT
from proxsep.operators.base import as_shape
from proxsep.plan.assemble import assemble
from proxsep.plan.caveats import chunking_effects, doubts
from proxsep.plan.formula import formulas
from proxsep.plan.rewrites import REWRITES, Plan, chosen_rewrites
from proxsep.plan.rounds import steps_for
from proxsep.plan.scope import Scope, Setting
from proxsep.solver import norm_bound
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call
from proxsep.spec.spec import SpecLike, blueprint, load_spec


def rehearse(
    draft: Blueprint, rate: float, shape: tuple[int, int], rewrites: frozenset[str]
) -> tuple[Scope, Plan | None]:
    """Build everything without iterating, so that any fault of the spec shows."""
    draft.hops(rate)
    noise = np.random.default_rng(0).standard_normal(shape)
    setting = Setting(rate, 2**62, 1.0, np.dtype(np.float32 if rewrites else np.float64), rewrites)
    scope = Scope(draft, dict.fromkeys(["input", *draft.spec.inputs], noise), setting, 0)
    plan = Plan(assemble(scope), rewrites) if draft.starts else None
    if plan:
        steps_for(scope, plan.assembly.problem)
    for value in draft.outputs.values():
        scope.value(value)
    return scope, plan


def explain(
    spec: SpecLike,
    rate: float = 44100,
    *,
    params: Mapping[str, Any] | None = None,
    shape: tuple[int, ...] | None = None,
    plan: Literal["fast", "literal"] = "fast",
    without: Collection[str] = (),
) -> str:
    """The objective, each term's operators, the steps and the rewrites that apply, as text.

    The problem is built on noise of the given `shape`, by default one second of mono. Norm
    bounds and automatic steps that depend on the audio are those of the noise.
    """
    loaded = load_spec(spec).with_params(params)
    rate = checked_rate(rate)
    channels, samples = (1, *as_shape(shape or max(1, round(rate))))[-2:]
    scope, built = rehearse(
        blueprint(loaded), rate, (channels, samples), chosen_rewrites(plan, without)
    )
    draft = scope.blueprint
    caveats = doubts(built.assembly) + chunking_effects(draft, built.assembly) if built else []
    if draft.spec.solver.rounds > 1 and any(map(draft.graph.refreshed, draft.calls)):
        caveats.append("Each round has its own problem, so the rounds as a whole are not convex.")
    sections = {
        "Parameters": [f"{name} = {value}" for name, value in loaded.params.items()],
        "Inputs": [f"{name}: {text}" for name, text in loaded.inputs.items()],
        "Estimates": [f"{name} = {_call(scope, call)}" for name, call in draft.estimates.items()],
        "Objective": _objective(draft),
        f"Terms, at {rate} Hz": _terms(scope, built) if built else [],
        "Steps": _steps(scope, built) if built and draft.terms else [],
        "Rewrites": _rewrites(scope, built),
        "Outputs": [", ".join(draft.output_names)],
        "Caveats": caveats,
    }
    blocks = [f"{loaded.name}: {loaded.description}".strip(": \n")]
    for title, lines in sections.items():
        if lines := list(lines):
            blocks.append("\n  ".join([title, *lines]))
    return "\n\n".join(blocks)


def _objective(draft: Blueprint) -> Iterator[str]:
    found = formulas(draft)
    width = max((len(formula.text) for formula in found), default=0)
    for is_constraint, first, later in ((False, "minimise", "+"), (True, "subject to", "and")):
        for index, formula in enumerate(f for f in found if f.is_constraint == is_constraint):
            yield f"{later if index else first:>10}  {formula.text:{width}}   [{formula.name}]"


def _call(scope: Scope, call: Call) -> str:
    arguments = ", ".join(f"{key}: {_brief(value)}" for key, value in call.given.items())
    text = f"{call.component.name}({arguments})" if arguments else call.component.name
    if "stft" in call.component.needs:
        text += f" [{_framing(scope.stft(call))}]"
    return text + (" (refreshed)" if scope.blueprint.graph.refreshed(call) else "")


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return f"{next(key for key in value if key != 'stft')}(…)"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value))}]"
    return f"array {value.shape}" if isinstance(value, np.ndarray) else str(value)


def _framing(stft: STFT) -> str:
    return f"window {stft.length}, hop {stft.hop}"


def _terms(scope: Scope, plan: Plan) -> Iterator[str]:
    for name, draft in scope.blueprint.terms.items():
        if draft.prior:
            term = plan.assembly.problem.terms[name]
            yield f"{name}: {' + '.join(draft.of)}"
            yield from (f"  → {_call(scope, call)}" for call in (*draft.through, draft.prior))
            how = f"fast ({rewrite})" if (rewrite := plan.rewrite_of(name)) else "literal"
            yield f"  ‖L‖ ≤ {norm_bound(term.operator):.4g}; by its {term.use}; runs {how}"


def _steps(scope: Scope, plan: Plan) -> Iterator[str]:
    solver, steps = scope.blueprint.spec.solver, steps_for(scope, plan.assembly.problem)
    yield f"primal step τ = {steps.primal:.4g}" + ("" if solver.primal_step else " (automatic)")
    for name, step in steps.dual.items():
        given = scope.blueprint.terms[name].dual_step or solver.dual_step
        yield f"dual step σ = {step:.4g} for {name}" + ("" if given else " (automatic)")
    yield f"relaxation ρ = {steps.relaxation:g}"
    rounds = f"{solver.rounds} rounds of " if solver.rounds > 1 else ""
    early = f", or until the residuals are within {solver.tolerance:g}" if solver.tolerance else ""
    yield f"{rounds}{solver.iterations} iterations{early}"


def _rewrites(scope: Scope, plan: Plan | None) -> Iterator[str]:
    draft, chosen = scope.blueprint, scope.setting.rewrites
    stfts = [scope.stft(call) for call in draft.calls if "stft" in call.component.needs]
    general = {
        "single_precision": bool(chosen),
        "compiled_stft": any(type(stft) is not STFT for stft in stfts),
        "eliminate_variable": plan is not None and plan.eliminates(),
    }
    for rewrite, meaning in REWRITES.items():
        terms = [name for name in draft.terms if plan and plan.rewrite_of(name) == rewrite]
        if terms or general.get(rewrite):
            yield f"{rewrite}{' on ' if terms else ''}{', '.join(terms)}: {meaning}"
    if not chosen:
        yield "none: this is the literal plan"

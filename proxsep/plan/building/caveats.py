"""What a user should know about a problem before trusting its solution."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from proxsep.errors import ProxsepWarning
from proxsep.operators.unknown_filter import AsFilter
from proxsep.plan.building.assemble import Assembly
from proxsep.plan.building.chains import Chain
from proxsep.plan.building.scope import Scope
from proxsep.priors import PlugAndPlay, SumTo
from proxsep.priors.foreign import name_of, traits
from proxsep.priors.indicators import Indicator
from proxsep.registry.component import holds
from proxsep.solver.balance import Progress
from proxsep.solver.conflicts import conflicting
from proxsep.solver.problem import Problem, Term, Vectors
from proxsep.solver.steps import Steps
from proxsep.solver.updates import Duals
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import THROUGH, Call
from proxsep.spec.places import dotted

_NOTICEABLE, _UNSETTLED = 1e-3, 5e-3
_NOT_LOCAL = (
    "{} is not local in time. On a long file it applies to each chunk on its own, so the result "
    "depends on the chunk length."
)


def doubts(blueprint: Blueprint, assembly: Assembly) -> list[str]:
    """Why the solver may not reach the optimum."""
    found = [
        f"neither {name} nor {data} is a sound, but their product is held against one. So {name} "
        f"depends on the level of the file. If {data} is a sound, give it `scaled: true`."
        for name, data in blueprint.unknowns.mismatched * blueprint.spec.normalize
    ]
    for name, term in assembly.problem.terms.items():
        first = next(iter(assembly.chains[name].steps), None)
        if isinstance(first, AsFilter) and first.is_complex and not first.takes_complex:
            found.append(
                f"{name}: the filter is real, and its signal complex. For complex taps, give the "
                "variable the key `stft: {}`."
            )
        known, prior = traits(term.prior), name_of(term.prior)
        if isinstance(term.prior, PlugAndPlay):
            found.append(
                f"{name}: a denoiser is plugged in as the prox, so there is no objective, and no "
                "guarantee of convergence."
            )
        elif not known.convex:
            found.append(
                f"{name}: {prior} is not known to be convex, so there is no guarantee of "
                "convergence or of an optimum."
            )
        elif blueprint.terms[name].is_constraint and _is_a_cost(term, assembly.chains[name]):
            found.append(
                f"{name}: {prior} is a cost and not a set, so it constrains nothing, and counts as "
                "a term. A constraint takes a prior such as l2_ball, box or agreement."
            )
        if known.fault:
            found.append(f"{name}: {known.fault}.")
    return found


def _is_a_cost(term: Term, chain: Chain) -> bool:
    """A set's value is 0 or infinite everywhere."""
    if isinstance(term.prior, SumTo):
        return False
    with suppress(NotImplementedError, TypeError):  # a prior may have only a prox
        return 0 < term.cost(np.full(math.prod(chain.shape), 1.37, chain.dtype)) < math.inf
    return False


def unmet_constraints(
    blueprint: Blueprint, problem: Problem, x: Vectors, duals: Callable[[], Duals], steps: Steps
) -> list[str]:
    """A constraint that has a dual is met only in the limit, and never if it conflicts."""
    flat, terms = {name: array.ravel() for name, array in x.items()}, problem.terms
    is_set = (
        blueprint.terms[n].is_constraint or isinstance(t.prior, Indicator) for n, t in terms.items()
    )
    sets = list(itertools.compress(terms, is_set))
    off = {name: terms[name].violation(flat) for name in sets if terms[name].use == "dual"}
    unmet = [name for name in off if off[name] > _NOTICEABLE]
    if unmet and (names := conflicting(problem, sets, flat, duals(), steps)):
        who = {1: "{} cannot hold", 2: "{} cannot both hold"}.get(len(names), "{} cannot all hold")
        return [
            f"the constraint{'s' * (len(names) > 1)} {who.format(' and '.join(names))}, so the "
            "problem has no solution, and more iterations will not help."
        ]
    return [
        f"the constraint {name} is not yet met: the solution is off by {off[name]:.2g} of its "
        "size. Give it more iterations."
        for name in unmet
        if blueprint.terms[name].is_constraint
    ]


def unsettled(blueprint: Blueprint, x: Vectors, earlier: Progress | None) -> list[str]:
    """Audio that is stopped early may sound well, but the numbers of a filter are just wrong."""
    solver, found = blueprint.spec.solver, list[str]()
    if not earlier or solver.gap or solver.tolerance:
        return found
    for name in (name for name in blueprint.unknowns.whole if name in earlier.x and x[name].any()):
        share = np.linalg.norm(x[name].ravel() - earlier.x[name]) / np.linalg.norm(x[name])
        if share > _UNSETTLED:
            found.append(
                f"{name} has not settled: it still moved by {100 * share:.2g} % in the last "
                "iterations. Give it more, or set solver.gap."
            )
    return found


def non_local_priors(blueprint: Blueprint, assembly: Assembly) -> list[str]:
    names = [name for name, t in assembly.problem.terms.items() if not traits(t.prior).local]
    return [] if blueprint.unknowns.whole else list(map(_NOT_LOCAL.format, names))


def chunking_effects(scope: Scope) -> list[str]:
    """Where else a file solved in chunks differs from one solved whole, once all is built."""
    blueprint = scope.blueprint
    if blueprint.unknowns.whole:
        return []
    calls = (call for call in blueprint.calls if not is_local(blueprint, call))
    found = [_NOT_LOCAL.format(dotted(call.path[:2])) for call in calls]
    found += [
        f"{name} multiplies a sound, so it is a filter or a gain. On a long file, each chunk gets "
        "its own. For one that is common to all of the file, give it `scaled: false`."
        for name in sorted(blueprint.unknowns.gains)
    ]
    footprints = scope.timeline.footprints
    for name, calls_in_turn in chains_in(blueprint):
        seconds = sum(footprints[call].reach for call in calls_in_turn if call in footprints)
        # A chunk's crossfade begins this far into it, and what comes before that is missing there.
        if seconds > 0.75 * blueprint.spec.context:
            found.append(
                f"{name} has a response of {seconds:.3g} s. On a long file, the chunks join well "
                f"only with a context of {math.ceil(2 * seconds)} s or more."
            )
    return list(dict.fromkeys(found + undeclared_operators(scope)))


def undeclared_operators(scope: Scope) -> list[str]:
    return [
        f"the operator '{call.component.name}' declares no `reach` or `hop`. On a long file it "
        "applies to each chunk on its own, which may change the result. An operator that treats "
        "each moment alone says so with `reach = 0`."
        for call, footprint in scope.timeline.footprints.items()
        if not (footprint.is_declared or call.is_object) and is_local(scope.blueprint, call)
    ]


def chains_in(blueprint: Blueprint) -> Iterator[tuple[str, Sequence[Call]]]:
    """The operators that apply one after the other, in the terms and in the values."""
    for name, term in blueprint.terms.items():
        yield from ((name, (*part.through, *term.through)) for part in term.parts)
    for call in blueprint.calls:
        if call.component is THROUGH:
            yield dotted(call.path[:2]), call.arguments["through"]


def is_local(blueprint: Blueprint, call: Call) -> bool:
    if holds(call.component.local, call.arguments):
        return True
    # An estimate from side data alone, such as its mean, is the same in every chunk.
    names = {node for node in blueprint.graph.upstream(call) if isinstance(node, str)}
    whole = {name for name, entry in blueprint.data.items() if not entry.along}
    is_estimate = call.component.kind == "estimator"
    return is_estimate and bool(names & whole) and names <= whole | blueprint.estimates.keys()


def warn_of_priors(blueprint: Blueprint, assembly: Assembly, *, chunked: bool) -> None:
    effects = non_local_priors(blueprint, assembly) if chunked else []
    for message in doubts(blueprint, assembly) + effects:
        warnings.warn(message, ProxsepWarning, stacklevel=1)

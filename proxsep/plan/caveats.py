"""What a user should know about a problem before trusting its solution."""

import warnings

from proxsep.errors import ProxsepWarning
from proxsep.plan.assemble import Assembly
from proxsep.priors.foreign import traits
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.places import dotted


def doubts(assembly: Assembly) -> list[str]:
    """Why the solver may not reach the optimum."""
    found = []
    for name, term in assembly.problem.terms.items():
        known, prior = traits(term.prior), type(term.prior).__name__
        if not known.convex:
            found.append(
                f"{name}: {prior} is not known to be convex, so there is no guarantee of "
                "convergence or of an optimum."
            )
        if known.fault:
            found.append(f"{name}: pyproximal's {prior} is faulty: {known.fault}.")
    return found


def chunking_effects(blueprint: Blueprint, assembly: Assembly) -> list[str]:
    """Where a file solved in chunks differs from one solved whole."""
    terms = [name for name, t in assembly.problem.terms.items() if not traits(t.prior).local]
    calls = [dotted(call.path[:2]) for call in blueprint.calls if not call.component.local]
    return [
        f"{name} is not local in time. On a long file it applies to each chunk on its own, "
        "so the result depends on the chunk length."
        for name in dict.fromkeys(terms + calls)
    ]


def warn_of_priors(blueprint: Blueprint, assembly: Assembly, *, chunked: bool) -> None:
    for message in doubts(assembly) + (chunking_effects(blueprint, assembly) if chunked else []):
        warnings.warn(message, ProxsepWarning, stacklevel=1)

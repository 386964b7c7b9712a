"""Where each term is dear, and where its cost falls at the solution, by time and frequency."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from proxsep.operators import Weighting
from proxsep.plan.building.assemble import assemble
from proxsep.plan.building.chains import Chain
from proxsep.plan.describing.coordinates import coordinates
from proxsep.plan.rounds import LastRound
from proxsep.priors import Shrinkage
from proxsep.priors.indicators import Indicator
from proxsep.priors.shrinkage import per_entry
from proxsep.solver import Term

Quantity = Literal["w", "W", "cost", "size", "variable"]


class TermMap(NamedTuple):
    """`values` are (times, frequencies). Those of a term on a signal have one column.

    The quantity is the prior's weights w, those of a `weighting` W, or the cost of each entry.
    A prior whose cost is no sum over entries or groups has the squared size of what it gets.
    With the quantity "variable", `term` names a variable, and the values are its squared moduli.
    Weights are averaged over the channels, and the others are summed.
    """

    term: str
    quantity: Quantity
    values: np.ndarray
    times: np.ndarray  # in seconds from the first sample of the input
    frequencies: np.ndarray | None


def term_maps(last: LastRound) -> Iterator[TermMap]:
    """Of the variables that are coefficients, and of the terms along time, except sets."""
    scope = last.start.bare_copy()
    assembly, graph, origin = assemble(scope), scope.graph, scope.start / scope.graph.rate
    for name in scope.blueprint.inverses:
        times, frequencies, _ = coordinates(scope, graph[name], (x := last.variables[name]).shape)
        if times is not None:
            energy = (np.abs(x) ** 2).reshape(-1, *x.shape[-2:]).sum(0)
            yield TermMap(name, "variable", energy, times + origin, frequencies)
    solution = {name: x.ravel() for name, x in last.variables.items()}
    for name, term in assembly.problem.terms.items():
        chain = assembly.chains[name]
        if scope.blueprint.terms[name].is_constraint or isinstance(term.prior, Indicator):
            continue
        times, frequencies, frames = coordinates(scope, graph.terms[name].image, chain.shape)
        if times is None or (frames and frequencies is None):
            continue
        for quantity, values in _quantities(term, chain, term.forward(solution)):
            stacked = values.reshape(-1, len(times), chain.shape[-1] if frames else 1)
            joined = stacked.mean(0) if quantity in ("w", "W") else stacked.sum(0)
            yield TermMap(name, quantity, joined, times + origin, frequencies)


def _quantities(
    term: Term, chain: Chain, image: np.ndarray
) -> Iterator[tuple[Quantity, np.ndarray]]:
    """Weights that are the same everywhere are left out."""
    for step in chain.steps:
        fits = isinstance(step, Weighting) and step.dimsd[-2:] == chain.shape[-2:]
        if fits and np.ptp(moduli := np.abs(step.weights)):
            yield "W", np.broadcast_to(moduli, step.dimsd)
    rules = [rule for rule in getattr(term.prior, "shrinkages", ()) if isinstance(rule, Shrinkage)]
    if not rules:
        yield "size", np.abs(image) ** 2
        return
    weights, costs = map(sum, zip(*(per_entry(rule, image) for rule in rules), strict=True))
    if np.ptp(weights):
        yield "w", np.asarray(weights)
    yield "cost", term.weight * np.asarray(costs)

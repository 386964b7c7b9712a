"""Of things with a fixed sum, one need not be solved for: it is what the others leave."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from proxsep.base.namespace import Tensor
from proxsep.plan.building.level import is_sound
from proxsep.plan.graph.graph import Graph
from proxsep.priors import SumTo
from proxsep.solver import Problem


class Elimination(NamedTuple):
    """The last of `names` is left out of the problem."""

    names: Sequence[str]
    total: Tensor

    def invert(self, kept: Mapping[str, Tensor]) -> dict[str, Tensor]:
        *others, rest = self.names
        parts = [kept[name] for name in others]
        return {**kept, rest: self.total - sum(parts[1:], parts[0]) if parts else self.total}


def meet_sums(problem: Problem) -> None:
    """Start from variables that add up, as eliminating one of them assumes."""
    for term in problem.terms.values():
        if isinstance(term.prior, SumTo):
            flat = {name: problem.start[name].ravel() for name in term.of}
            for name, part in term.prox_of_whole(flat, 1.0).items():
                problem.start[name] = part.reshape(problem.start[name].shape)


def with_remainder(graph: Graph, outputs: dict[str, Tensor], whole: Tensor) -> dict[str, Tensor]:
    """All audio outputs, in their order. One may be what the others leave of `whole`."""
    names = graph.blueprint.audio_names
    for rest in (name for name in names if name not in outputs):
        stems = [name for name in outputs if is_sound(graph.outputs[name])]
        for name in (name for name in stems if outputs[name].shape != whole.shape):
            message = "its channels or rate differ from the input's, so there is no remainder."
            raise graph.blueprint.places.error(("outputs", name), message)
        outputs = Elimination((*stems, rest), whole if stems else whole - 0).invert(outputs)
    return {name: outputs[name] for name in names}

"""Which parts of a spec the fitted values change, and by which ways a gradient gets back."""

from collections.abc import Collection, Iterator, Mapping

from proxsep.errors import UsageError, suggest
from proxsep.fitting.forms import form_of
from proxsep.fitting.knobs import Knob
from proxsep.fitting.sites import factor_paths
from proxsep.operators.selection import select
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import THROUGH, Call, Value
from proxsep.spec.dependencies import nodes
from proxsep.spec.drafts import TermDraft
from proxsep.spec.parameters import leaves
from proxsep.spec.places import KeyPath, dotted

STEP_KEYS = ("primal_step", "step_decay", "dual_step", "relaxation")
SOLVE = "$solve"
"""The node for all the rounds, which every variable comes from. No spec can use this name."""

Node = Call | str | KeyPath
"""A call, a name, or the place of a number."""


class Flow:
    """Refuses a fit whose gradient would be missing, and names those that are incomplete."""

    def __init__(
        self, blueprint: Blueprint, knobs: Mapping[str, Knob], hold: Collection[str]
    ) -> None:
        self.blueprint, self.hold = blueprint, set(hold)
        self.fitted = {site for knob in knobs.values() for site in knob.sites}
        ends = [node for value in blueprint.outputs.values() for node in _origins(value)]
        live, reached = self._upstream(ends), self._upstream(ends, differentiable=True)
        self.calls = [call for call in blueprint.calls if call in live]
        self.moving = {node for node in live if self._upstream([node]) & self.fitted}
        for name in self.hold - (names := {call.component.name for call in self.calls}):
            raise UsageError(f"there is no '{name}' in this spec to hold. {suggest(name, names)}")
        blocking = [call for call in self.calls if call in self.moving and self.blocks(call)]
        self.without_gradient = [call for call in blocking if not self.holds(call)]
        for call in self.calls:
            self._check_traceable(call)
        for name, knob in knobs.items():
            if live.isdisjoint(knob.sites):
                raise UsageError(f"'{name}' cannot be fitted: no output depends on it.")
            if reached.isdisjoint(knob.sites):
                between = [c for c in blocking if not self._upstream([c]).isdisjoint(knob.sites)]
                raise UsageError(
                    f"'{name}' cannot be fitted: it acts only through {_listed(between)}, with no "
                    f"gradient. Try `proxsep sweep`. {_SUPPLY}"
                )

    def _check_traceable(self, call: Call) -> None:
        error, component = self.blueprint.places.error, call.component
        if SOLVE in self.moving and component.kind == "prior" and not form_of(component):
            raise error(call.path, f"this prior has no gradient, so the solve has none. {_SUPPLY}")
        varies = not self._upstream([call]).isdisjoint(
            ["input", *self.blueprint.spec.inputs, SOLVE]
        )
        if SOLVE in self.moving and component.build is select and varies:
            raise error(
                call.path,
                "what it gives differs in size from one example to the next, so it cannot be "
                "fitted through. Use 'weighting', or the prior 'agreement'.",
            )

    def caveats(self) -> list[str]:
        if not self.without_gradient:
            return []
        return [
            f"no gradient passes through {_listed(self.without_gradient)}. Each is computed "
            f"afresh, but counts as fixed within a step, so the fit may stop short. {_SUPPLY}"
        ]

    def holds(self, call: Call) -> bool:
        return call.component.name in self.hold

    def blocks(self, call: Call) -> bool:
        """Whether no gradient gets from a call to its arguments."""
        return self.holds(call) or not (form_of(call.component) or call.component is THROUGH)

    def _upstream(self, ends: Collection[Node], *, differentiable: bool = False) -> set[Node]:
        found, waiting = set(ends), list(ends)
        while waiting:
            node = waiting.pop()
            if not (differentiable and isinstance(node, Call) and self.blocks(node)):
                waiting += (new := set(self._sources(node)) - found)
                found |= new
        return found

    def _sources(self, node: Node) -> Iterator[Node]:
        blueprint = self.blueprint
        if isinstance(node, Call):
            for name, argument in node.arguments.items():
                yield (*node.path, name)
                for path, item in leaves(argument, (*node.path, name)):
                    if isinstance(item, Value):
                        yield from _origins(item)
                    else:
                        yield item if isinstance(item, Call) else path
        elif node == SOLVE:
            for start in blueprint.starts.values():
                yield from _origins(start)
            for term in blueprint.terms.values():
                yield from _term_sources(term)
                yield from factor_paths(blueprint, term)
            yield from (("solver", key) for key in STEP_KEYS)
        elif node in blueprint.starts:
            yield SOLVE
        elif node in blueprint.estimates:
            yield blueprint.estimates[str(node)]


_SUPPLY = "A plugin can supply one with proxsep.fitting.differentiable."


def _origins(value: Value) -> list[Node]:
    return [*nodes(value)] or [value.path]


def _term_sources(term: TermDraft) -> Iterator[Node]:
    yield from ((*term.path, key) for key in ("weight", "dual_step"))
    yield from term.calls
    for value in filter(None, (term.minus, term.target)):
        yield from _origins(value)


def _listed(calls: list[Call]) -> str:
    return ", ".join(f"'{call.component.name}' at {dotted(call.path[:-1])}" for call in calls)

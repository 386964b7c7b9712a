"""Solve only below a frequency: a map to a problem at a lower sample rate, and back.

The input and the starts are decimated, and the rounds run on those as they would on a file of the
lower rate. Each STFT keeps its frames, and has fewer bins. What the rounds have changed is then
interpolated and added to the starts. So above the band, each variable stays at its start.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np

from proxsep.base.namespace import Tensor, pad, spread
from proxsep.operators.resampling import Resampling
from proxsep.plan.building.elimination import Elimination
from proxsep.plan.building.scope import Scope
from proxsep.plan.graph.confinement import Confinement
from proxsep.plan.graph.nodes import UNSEEN, Node
from proxsep.spec.calls import Value

AnyScope = TypeVar("AnyScope", bound=Scope)


class Band(Generic[AnyScope]):
    """`scope` is where the problem of `whole` is built. Without a band, it is `whole` itself."""

    def __init__(self, whole: AnyScope) -> None:
        self.whole = self.scope = whole
        confined, setting = whole.graph.derived(Confinement), whole.setting
        self.divisor = k = confined.divisor
        self.gain = math.sqrt(k)
        """On each signal. It keeps the energy, and the size of each bin."""
        if k == 1:
            return
        self._lead = whole.start % k  # zeros, so that every chunk keeps the same samples
        self._down = _decimation(self._lead + whole.input.shape[-1], k, whole.input.dtype)
        self._known: dict[int, tuple[Tensor, Tensor]] = {}
        given = {x: self._handed_down(x, user) for x, user in confined.handed_down.items()}
        self._starts = {name: whole.variable(name) for name in whole.graph.variables}
        self.scope = scope = whole.bare_copy()
        signals = {name: self._lowered(signal) for name, signal in whole.signals.items()}
        total, first = math.ceil(setting.total_samples / k), setting.excerpt_start // k
        lower = replace(setting, total_samples=total, excerpt_start=first, pooled={})
        scope.bind(confined.graph, signals, lower, whole.start // k)
        scope.given = given
        scope.update({name: self._lowered(x) for name, x in self._starts.items()})

    def invert(self, variables: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The whole signals for a solution in the band. The last of a sum is what is left."""
        if self.divisor == 1:
            return dict(variables)
        whole, found = self.whole, {}
        sums = {t.of[-1]: t for t in whole.blueprint.terms.values() if t.is_constraint}
        rests = sums.keys() - {name for term in sums.values() for name in term.of[:-1]}
        for name in self._starts.keys() - rests:
            change = (variables[name] - self._lowered(start := self._starts[name])) * self.gain
            found[name] = start + self._down.apply_adjoint(change)[..., self._lead :]
        for term in (sums[name] for name in rests):
            found = Elimination(term.of, whole.value(term.minus)).invert(found)  # type: ignore[arg-type]
        return {name: found[name] for name in self._starts}

    def _lowered(self, signal: Tensor) -> Tensor:
        if id(signal) not in self._known:
            padded = pad(signal, -1, self._lead, 0) if self._lead else signal
            self._known[id(signal)] = signal, self.gain * self._down.apply(padded)
        return self._known[id(signal)][1]

    def _handed_down(self, value: Value, user: Node) -> Tensor:
        """A signal is decimated, and a spectrum cut. `user` is the node that takes it."""
        whole, node = self.whole, self.whole.graph[value]
        array, is_met = whole.value(value), value.path[-1] in ("minus", "target", "equals")
        fits = array.shape[-1:] in ((), (1,), whole.input.shape[-1:])  # or else its user says so
        if fits and (
            value.role == "signal" or "samples" in node.axes or (is_met and "samples" in user.axes)
        ):
            shape = np.broadcast_shapes(array.shape, (1, whole.input.shape[-1]))
            signal = spread(array, shape)
            is_sound = is_met or node.degree != 0 or value.role == "signal"
            return self._lowered(signal) if is_sound else self._lowered(signal) / self.gain
        framed = {("bins",): node, ("?",): user, UNSEEN: user}.get(node.axes[-1:])
        if framed and (settings := whole.graph.frame_settings.get(framed.frames)):
            has_bins = array.shape[-1:] == (settings["length"] // 2 + 1,)
            return array[..., : settings["length"] // self.divisor // 2 + 1] if has_bins else array
        return array


@lru_cache(maxsize=8)
def _decimation(size: int, divisor: int, dtype: np.dtype) -> Resampling:
    return Resampling((size,), math.ceil(size / divisor), Fraction(1, divisor), 1.0, dtype)

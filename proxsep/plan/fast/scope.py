"""The rewrites that apply while a problem is built."""

from typing import Any, Self

import numpy as np

from proxsep.estimators.envelopes import envelope, unraised
from proxsep.estimators.shaping import product
from proxsep.operators.base import Shape
from proxsep.plan.building.chains import Chain
from proxsep.plan.building.scope import Scope, Setting
from proxsep.plan.fast.block_convolution import BlockConvolution
from proxsep.plan.fast.compiled_stft import CompiledSTFT
from proxsep.plan.fast.sharing import Analyses, Sharing
from proxsep.plan.graph.graph import Graph
from proxsep.priors.library import calls_library
from proxsep.spec.calls import Call, Value, values_of
from proxsep.spec.places import KeyPath

_NOTHING = Sharing([], None)


class RewritingScope(Scope):
    """Builds the faster twin of a component where `setting.rewrites` allows, and shares work."""

    def bind(self, graph: Graph, signals: dict[str, Any], setting: Setting, start: int) -> None:
        super().bind(graph, signals, setting, start)
        if "compiled_stft" in setting.rewrites:
            self.stft_class = CompiledSTFT
        self.sharing = graph.derived(_sharing) if "share_work" in setting.rewrites else _NOTHING
        self.factors = graph.derived(_factors) if "fuse_product" in setting.rewrites else set()
        self._analyses, self._unraised = Analyses(self.sharing), set[Call]()
        self.in_blocks = False
        """Whether a convolution has been built in blocks."""

    def update(self, variables: dict[str, np.ndarray]) -> None:
        super().update(variables)
        self._analyses = Analyses(self.sharing)

    def bare_copy(self) -> Self:
        other = super().bare_copy()
        other._analyses = Analyses(self.sharing)
        return other

    def estimate(self, call: Call, *, keep: bool = True) -> Any:
        if (twin := self.sharing.twins.get(call)) is None:
            return super().estimate(call, keep=keep)
        if twin not in self._estimates:
            self._estimates[twin] = super().estimate(call, keep=False)
        return self._estimates[twin]

    def build(self, call: Call, shape: Shape = (), dtype: np.dtype | None = None) -> Any:
        graph, constants = self.graph, self.setting.constants
        if constants is None or not graph[call].is_constant or call in self._unraised:
            return super().build(call, shape, dtype)
        place = self.stft(call).lead if call in graph.framings else 0
        if (key := (call, shape, dtype, self.input.shape, place)) not in constants:
            constants[key] = super().build(call, shape, dtype)
        return constants[key]

    def _resolve(self, argument: Any, call: Call, path: KeyPath) -> Any:
        if isinstance(argument, Value) and argument in self.factors and argument not in self.given:
            self._unraised.add(inner := self.graph[argument].call)
            return self.build(inner)
        return super()._resolve(argument, call, path)

    def _call(self, call: Call, arguments: dict[str, Any], given: Chain) -> Any:
        stft = arguments["stft"] if "stft" in call.component.needs else None
        if stft is not None:
            stft._lent = self._analyses.lend(call, arguments)
        if call in self._unraised:
            self._unraised.remove(call)
            built: Any = unraised(**{name: x for name, x in arguments.items() if name != "weights"})
        else:
            built = super()._call(call, arguments, given)
        rewrites = self.setting.rewrites
        if stft is not None:
            stft._lent = {}
        if call.component.kind == "estimator":
            return built
        if "block_convolution" in rewrites and BlockConvolution.suits(built):
            self.in_blocks = True
            return BlockConvolution(built)
        return built._direct() if "direct_prox" in rewrites and calls_library(built) else built


def _sharing(graph: Graph) -> Sharing:
    return Sharing(graph.blueprint.calls, graph)


def _factors(graph: Graph) -> set[Value]:
    """The envelopes that are left for their products to raise. One that outlives its own is not."""
    return {
        value
        for node in graph.live
        for value in (values_of(node.call) if node.call.component.build is product else ())
        if isinstance(inner := value.origin, Call) and inner.component.build is envelope
        if inner.arguments["weights"] is None
        and bool(graph[inner].variables) == bool(node.variables)
    }

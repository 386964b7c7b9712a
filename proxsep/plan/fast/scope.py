"""The rewrites that apply while a problem is built."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from proxsep.estimators.envelopes import envelope, unraised
from proxsep.estimators.shaping import product
from proxsep.plan.building.chains import Chain
from proxsep.plan.building.scope import Scope, Setting
from proxsep.plan.fast.block_convolution import BlockConvolution
from proxsep.plan.fast.compiled_stft import CompiledSTFT
from proxsep.plan.fast.sharing import Analyses, Sharing
from proxsep.priors.library import calls_library
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, Value
from proxsep.spec.places import KeyPath


class RewritingScope(Scope):
    """Builds the faster twin of a component where `setting.rewrites` allows, and shares work."""

    def __init__(
        self,
        blueprint: Blueprint,
        audio: Mapping[str, np.ndarray],
        setting: Setting,
        start: int,
        sharing: Sharing | None = None,
    ) -> None:
        """`sharing` is that of another scope of this spec, if the caller has one."""
        super().__init__(blueprint, audio, setting, start)
        if "compiled_stft" in setting.rewrites:
            self.stft_class = CompiledSTFT
        one_rate = not any(call.component.details.changes_rate for call in blueprint.calls)
        shares = "share_work" in setting.rewrites and one_rate
        self.sharing = sharing or Sharing(blueprint.calls if shares else [], setting.rate)
        self._analyses = Analyses(self.sharing)
        self.in_blocks = False
        """Whether a convolution has been built in blocks."""
        self._fuses, self._factors = "fuse_product" in setting.rewrites and one_rate, set[Call]()

    def update(self, variables: dict[str, np.ndarray]) -> None:
        super().update(variables)
        self._analyses = Analyses(self.sharing)

    def bare_copy(self) -> Self:
        other = super().bare_copy()
        other._analyses = Analyses(self.sharing)
        return other

    def estimate(self, call: Call, *, keep: bool = True) -> Any:
        twins = self.sharing.twins
        return super().estimate(twins.get(call, call), keep=keep or call in twins)

    @property
    def fuses_a_product(self) -> bool:
        calls, sources = self.blueprint.calls, self.blueprint.graph.sources
        return any(self._is_factor(source, call) for call in calls for source in sources(call))

    def _is_factor(self, call: object, of: Call) -> bool:
        """Whether an envelope is left for its product to raise. One that outlives that is not."""
        if not (self._fuses and isinstance(call, Call) and of.component.build is product):
            return False
        refreshed = self.blueprint.graph.refreshed
        is_plain = call.component.build is envelope and call.arguments["weights"] is None
        return is_plain and refreshed(call) == refreshed(of) and call not in self.setting.pooled

    def _resolve(self, argument: Any, call: Call, path: KeyPath) -> Any:
        inner: Any = argument.origin if isinstance(argument, Value) else None
        if not self._is_factor(inner, call):
            return super()._resolve(argument, call, path)
        self._factors.add(inner)
        return self.build(inner, self.input.shape, self.input.dtype)

    def _call(self, call: Call, arguments: dict[str, Any], given: Chain) -> Any:
        stft = arguments["stft"] if "stft" in call.component.needs else None
        if stft is not None:
            stft._lent = self._analyses.lend(call, arguments)
        if call in self._factors:
            self._factors.remove(call)
            built: Any = unraised(**{name: x for name, x in arguments.items() if name != "weights"})
        else:
            built = super()._call(call, arguments, given)
        rewrites = self.setting.rewrites
        if stft is not None:
            stft._lent = {}
        if "block_convolution" in rewrites and BlockConvolution.suits(built):
            self.in_blocks = True
            return BlockConvolution(built)
        return built._direct() if "direct_prox" in rewrites and calls_library(built) else built

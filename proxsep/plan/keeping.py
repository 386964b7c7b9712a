"""Hand out a solve's estimates, variables and duals, joined over the chunks and with their axes."""

import warnings
from collections.abc import Callable, Collection, Iterator

import numpy as np

from proxsep.base.records import Kept
from proxsep.errors import ProxsepWarning, UsageError, suggest
from proxsep.operators import STFT
from proxsep.operators.matrices import mel
from proxsep.plan.rounds import LastRound
from proxsep.plan.scope import Scope
from proxsep.solver.multipliers import in_double, multipliers
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, Value, uses_stft

Allocate = Callable[[tuple[int, ...], np.dtype], np.ndarray]


class Keeper:
    """Collects the arrays called `names`, for `samples` of audio, in memory from `allocate`."""

    def __init__(
        self,
        blueprint: Blueprint,
        names: Collection[str],
        samples: int,
        allocate: Allocate = np.empty,
    ) -> None:
        self.blueprint, self.samples, self.allocate = blueprint, samples, allocate
        self.names = list(dict.fromkeys([names] if isinstance(names, str) else names))
        self.duals = {f"{name}.dual": name for name in blueprint.terms}
        valid = [*blueprint.computed_names, *self.duals]
        for name in self.names:
            if name not in valid:
                raise UsageError(f"no estimate, variable or dual '{name}'. {suggest(name, valid)}")
        self.arrays: dict[str, Kept] = {}

    def take(self, scope: Scope, last: LastRound | None, margin: int) -> None:
        """Add a solved chunk. Its first `margin` samples are better known from the one before."""
        duals = self._duals(last) if last and self.duals.keys() & self.names else {}
        for name in self.names:
            values = duals[name] if name in duals else scope.value(Value(name, ()))
            gain = scope.setting.gain
            if name in self.blueprint.starts:
                values, gain = values / gain, 1.0
            self._add(name, values, gain, scope, margin)

    def _duals(self, last: LastRound) -> dict[str, np.ndarray]:
        assembly = last.plan.assembly
        y = multipliers(assembly.problem, in_double(last.variables), last.duals())
        chains = {key: (y[name], assembly.chains[name]) for key, name in self.duals.items()}
        return {key: y.reshape(c.shape).astype(c.dtype) for key, (y, c) in chains.items()}

    def _add(self, name: str, values: np.ndarray, gain: float, scope: Scope, margin: int) -> None:
        rate, calls = scope.setting.rate, list(self._calls_behind(name))
        is_signal = values.ndim <= 2 and values.shape[-1:] == scope.input.shape[-1:]
        stft = None if is_signal else _fitting([scope.stft(call) for call in calls], values.shape)
        frequencies = stft and _frequencies(scope, calls, stft, values.shape[-1])
        if is_signal:
            axis, count, first, skip = -1, self.samples, scope.start, margin
            times = (scope.start + np.arange(values.shape[-1])) / rate
        elif stft and values.shape[-2:-1] == (stft.frames,):
            whole = stft.for_signal((1, self.samples))
            axis, count, times = -2, whole.frames, stft.times + scope.start / rate
            first = (scope.start - stft.lead + whole.lead) // stft.hop
            skip = margin and (margin + stft.lead - stft.length // 2) // stft.hop
        else:
            kept = self.arrays.setdefault(name, Kept(np.array(values), None, frequencies, gain))
            if not np.array_equal(kept.values, values):
                message = f"'{name}' differs from chunk to chunk, and that of the first is kept."
                warnings.warn(message, ProxsepWarning, stacklevel=1)
            return
        if name not in self.arrays:
            shape = list(values.shape)
            shape[axis] = count
            room = self.allocate(tuple(shape), values.dtype), self.allocate((count,), times.dtype)
            self.arrays[name] = Kept(*room, frequencies, gain)
        kept, span = self.arrays[name], slice(first + skip, first + len(times))
        kept.values.swapaxes(axis, 0)[span] = values.swapaxes(axis, 0)[skip:]
        np.asarray(kept.times)[span] = times[skip:] + scope.setting.excerpt_start / rate

    def _calls_behind(self, name: str) -> Iterator[Call]:
        """The calls with an STFT that it is computed from, the nearest first."""
        draft, graph = self.blueprint.terms.get(self.duals.get(name, "")), self.blueprint.graph
        roots: list[Call | str] = [name.partition(".")[0]]
        if draft:
            roots = [*reversed(draft.calls), *draft.of]
        for root in roots:
            own = self.blueprint.estimates.get(root) if isinstance(root, str) else root
            behind = {root} | graph.upstream(root)
            behind |= {call for key, call in self.blueprint.frames.items() if key in behind}
            ordered = [own, *(call for call in reversed(self.blueprint.calls) if call in behind)]
            yield from (call for call in ordered if call and uses_stft(call))


def _fitting(stfts: list[STFT], shape: tuple[int, ...]) -> STFT | None:
    """The first that has these frames and bins, or else these frames, or else these bins."""

    def fit(stft: STFT) -> int:
        return 2 * (shape[-2:-1] == (stft.frames,)) + (shape[-1:] == (stft.bins,))

    best = max(stfts, key=fit, default=None)
    return best if best and fit(best) else None


def _frequencies(scope: Scope, calls: list[Call], stft: STFT, size: int) -> np.ndarray | None:
    if size == stft.bins:
        return stft.frequencies
    for call in calls:
        if call.component.build is mel and call.arguments["bands"] == size:
            return scope.build(call, scope.stft(call).dimsd, scope.input.dtype).frequencies
    return None

"""Solve only below a frequency, at a sample rate that is just high enough for it.

The input and the starts are decimated, and the rounds run on those as they would on a file of the
lower rate. Each STFT keeps its frames, and has fewer bins. What the rounds have changed is then
interpolated and added to the starts. So above the band, each variable stays at its start.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, Generic, TypeVar

from proxsep.base import units
from proxsep.base.namespace import Tensor, pad
from proxsep.operators.resampling import PASSBAND, Resampling
from proxsep.plan.building.scope import Scope
from proxsep.spec.band_inheritance import is_users_band
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, uses_stft
from proxsep.spec.confinement import handed_down

AnyScope = TypeVar("AnyScope", bound=Scope)

_SHORTEST = 16  # samples of a window at the lower rate
NO_ROOM = "this rate and these windows leave no room for a lower rate, so all of it is solved"


def divisor_of(draft: Blueprint, rate: float) -> int:
    """Of the rate: the largest power of two that keeps the band and divides each window and hop."""
    if (below := draft.spec.solver.below) is None:
        return 1
    framings = [draft.frame_settings(call, rate) for call in draft.calls if uses_stft(call)]
    common = math.gcd(*(each[key] for each in framings for key in ("length", "hop")))
    most = min([PASSBAND * rate / units.hertz(below), *(f["length"] / _SHORTEST for f in framings)])
    return math.gcd(common, 2 ** max(0, math.floor(math.log2(most))))


def idle_band(draft: Blueprint, rate: float) -> list[str]:
    """What to tell a user whose band does nothing."""
    if draft.spec.solver.below is None or divisor_of(draft, rate) > 1:
        return []
    return [f"solver.below: {NO_ROOM}."] if is_users_band(draft.places) else []


class Band(Generic[AnyScope]):
    """`scope` is where the problem of `whole` is built. Without a band, it is `whole` itself."""

    def __init__(self, whole: AnyScope) -> None:
        self.whole = self.scope = whole
        draft, setting = whole.blueprint, whole.setting
        self.divisor = k = divisor_of(draft, setting.rate) if setting.divisor == 1 else 1
        if k == 1:
            return
        self._lead = whole.start % k  # zeros, so that every chunk keeps the same samples
        size, rate = self._lead + whole.input.shape[-1], setting.rate / k
        self._down = Resampling(
            (size,), math.ceil(size / k), Fraction(1, k), rate, whole.input.dtype
        )
        self._gain = math.sqrt(k)  # which keeps the energy, and the size of each bin
        self._known: dict[int, tuple[Tensor, Tensor]] = {}
        lower = replace(
            setting,
            rate=rate,
            divisor=k,
            gain=setting.gain * self._gain,
            total_samples=math.ceil(setting.total_samples / k),
            excerpt_start=setting.excerpt_start // k,
            pooled={call: self._estimate(call) for call in handed_down(draft)},
        )
        signals = {name: self._lowered(signal) for name, signal in whole.signals.items()}
        self.scope = whole.at_lower_rate(signals, lower)
        self._starts = {name: whole.variable(name) for name in draft.starts}
        self.scope.update({name: self._lowered(x) for name, x in self._starts.items()})

    def raised(self, variables: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The whole signals for a solution in the band. The last of a sum is what is left."""
        if self.divisor == 1:
            return dict(variables)
        whole = self.whole
        sums = {
            t.of[-1]: (t.of[:-1], t.minus)
            for t in whole.blueprint.terms.values()
            if t.is_constraint
        }
        is_rest = sums.keys() - {name for others, _ in sums.values() for name in others}
        found = {}
        for name, start in self._starts.items():
            if name not in is_rest:
                change = (variables[name] - self._lowered(start)) * (self.divisor / self._gain)
                found[name] = start + self._down.apply_adjoint(change)[..., self._lead :]
        for name in is_rest:
            others, total = sums[name]
            found[name] = whole.value(total) - sum(found[other] for other in others)  # type: ignore[arg-type]
        return {name: found[name] for name in self._starts}

    def note_reach(self) -> None:
        """Tell `whole` how far along time the problem acts, once that has been built."""
        if self.divisor > 1:
            self.whole.timeline.include(self.scope.timeline, self.divisor)

    def close(self) -> None:
        """Leave the solution in `whole`."""
        if self.divisor > 1:
            self.note_reach()
            self.whole.update(self.raised({n: self.scope.variable(n) for n in self._starts}))

    def _lowered(self, signal: Tensor) -> Tensor:
        if id(signal) not in self._known:
            padded = pad(signal, -1, self._lead, 0) if self._lead else signal
            self._known[id(signal)] = signal, self._gain * self._down.apply(padded)
        return self._known[id(signal)][1]

    def _estimate(self, call: Call) -> Any:
        """A signal is decimated, and a spectrum cut. Any other array stays as it is."""
        whole, found = self.whole, self.whole.estimate(call)
        stft = whole.stft(call) if uses_stft(call) else None

        def lowered(x: Any) -> Any:
            shape = getattr(x, "shape", ())
            if whole.timeline.is_signal(shape):
                return self._lowered(x)
            is_spectrum = stft and shape[-1:] == (stft.bins,)
            return x[..., : stft.length // self.divisor // 2 + 1] if stft and is_spectrum else x

        return type(found)(*map(lowered, found)) if call.component.fields else lowered(found)

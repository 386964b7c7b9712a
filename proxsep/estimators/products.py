"""Products of arrays and of powers of energies, with one exponential for all the powers."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxsep.base.namespace import Tensor, is_traced, is_zero, namespace, spread
from proxsep.base.threads import blockwise
from proxsep.estimators.bands import Bands
from proxsep.kernels.compiling import can_compile, falling_back
from proxsep.kernels.logarithm import add_logarithm

FLOOR = 1e-7  # added to every energy: 70 dB below the solver's level, and far above rounding


@dataclass
class Power:
    """(share·energy + FLOOR) ** exponent, which has not been worked out yet."""

    energy: Tensor  # (frames, bins), or (frames, bands) with a layout
    share: float
    exponent: Tensor
    layout: Bands | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        bins = self.energy.shape[1] if self.layout is None else self.layout.triangles.shape[1]
        return 1, len(self.energy), bins

    def logarithm(self, energy: Tensor) -> Tensor:
        """For some frames of the energy."""
        return namespace(energy, self.exponent).log(self.share * energy + FLOOR) * self.exponent


@falling_back
def multiplied(factors: Sequence[Power | Tensor], gain: Tensor = 1) -> Tensor:
    """The product of factors that broadcast. What is small is combined before it is spread."""
    shape = np.broadcast_shapes(*(factor.shape for factor in factors))
    if len(shape) < 3:
        return functools.reduce(operator.mul, factors, gain)
    in_bins: list[Power] = []
    in_bands: dict[Bands, Tensor] = {}
    arrays: dict[object, Tensor] = {}
    for factor in factors:
        if not isinstance(factor, Power):
            key = factor.shape if factor.shape[-2:] != shape[-2:] else len(arrays)
            arrays[key] = arrays[key] * factor if key in arrays else factor
        elif factor.layout:
            logarithm = factor.logarithm(factor.energy)
            in_bands[factor.layout] = in_bands.get(factor.layout, 0) + logarithm
        else:
            in_bins.append(factor)

    def multiply(*blocks: Tensor) -> Tensor:
        given = iter(blocks)
        logarithms = [layout.spread(next(given)) for layout in in_bands]
        energies, others = [next(given) for _ in in_bins], list(given)
        if logarithms or energies:
            others.insert(0, _exponential(logarithms, in_bins, energies)[None])
        total = functools.reduce(operator.mul, others)
        return total if is_zero(gain - 1) else total * gain

    # Blocks are cut along the frames, so each array needs those.
    whole = (x if x.shape[-2:-1] == shape[-2:-1] else spread(x, shape) for x in arrays.values())
    given = [*in_bands.values(), *(power.energy for power in in_bins), *whole]
    if is_traced(gain, *(power.exponent for power in in_bins)):
        return multiply(*given)
    return blockwise(multiply, *given)


def _exponential(logarithms: list[Tensor], powers: list[Power], energies: list[Tensor]) -> Tensor:
    """Of the sum of `logarithms`, which it may overwrite, and of those of the powers."""
    given, pairs = [*logarithms, *energies], list(zip(powers, energies, strict=True))
    xp = namespace(*given, *(power.exponent for power in powers))
    if xp is not np or any(x.dtype != np.float32 for x in given) or not can_compile():
        return xp.exp(sum([*logarithms, *(power.logarithm(energy) for power, energy in pairs)]))
    total = functools.reduce(operator.add, logarithms or [np.zeros_like(energies[0], order="C")])
    for power, energy in pairs:
        source = energy.ravel().view()
        source.flags.writeable = False  # as a shared array is, so that one kernel serves both
        numbers = np.array([power.share, FLOOR, power.exponent], np.float32)
        add_logarithm(source, numbers, total.reshape(-1))
    return np.exp(total, out=total)

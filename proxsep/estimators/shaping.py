"""Weights put together from parts: a curve over frequency, and products."""

from typing import Annotated

import numpy as np
from pydantic import Field

from proxsep.base.namespace import namespace
from proxsep.errors import UsageError
from proxsep.estimators.arithmetic import common_shape, signals
from proxsep.estimators.products import multiplied
from proxsep.operators import STFT
from proxsep.registry import register
from proxsep.registry.arguments import Array, Decibels, Hertz
from proxsep.registry.facts import Facts

Gain = Annotated[Decibels, Field(ge=-120, le=120)]


@register("estimator", facts=Facts(axes="bins", reach=0, any_rate=True, keeps_phase=False))
def frequency_curve(
    stft: STFT, *, decibels: Annotated[list[tuple[Hertz, Gain]], Field(min_length=1)]
) -> np.ndarray:
    """One gain per bin, from a list of [frequency, decibels] points.

    The points are joined by straight lines over the logarithm of frequency, and the curve is flat
    beyond the first and the last.
    """
    xp = namespace(*(value for point in decibels for value in point))
    frequencies, gains = xp.array(decibels).T
    if xp is np and (frequencies[0] <= 0 or (np.diff(frequencies) <= 0).any()):
        raise UsageError(f"the frequencies must be above 0 and rise, not {frequencies.tolist()}.")
    position = xp.log(xp.maximum(stft.frequencies, frequencies[0] / 2))
    return 10 ** (xp.interp(position, xp.log(frequencies), gains) / 20)


@register(
    "estimator",
    facts=Facts(
        axes="same",
        degree=lambda given: sum(each.degree for each in given["of"]),
        reach=0,
        any_rate=lambda given: signals(*given["of"]) < 2,
    ),
)
def product(*, of: Annotated[list[Array], Field(min_length=1)], decibels: Gain = 0.0) -> np.ndarray:
    """The product of some arrays, entry by entry, and of a gain in decibels. They broadcast."""
    common_shape(of, "multiplied")
    return multiplied(of, 10 ** (decibels / 20))

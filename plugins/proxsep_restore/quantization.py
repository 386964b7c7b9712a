"""Find the grid that a recording's samples were rounded to."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

import proxsep
from proxsep import Array, Level, Signal
from proxsep.operators import STFT

_MOST_VALUES = 2**13  # with more, what rounding has added is too faint to matter


class Grid(NamedTuple):
    half_step: np.ndarray
    floor: np.ndarray


@proxsep.register("estimator", pool="min", facts=proxsep.Facts(axes="channels", degree=1, reach=0))
def value_spacing(*, of: Signal) -> np.ndarray:
    """For each channel, the usual distance between its values, or 0 if they lie on no grid.

    A channel that never changes has a spacing of infinity, so that another chunk decides.
    """
    found = []
    for channel in of:
        values = np.unique(channel)
        distances = np.diff(values)
        step = np.quantile(distances, 0.25, method="lower") if distances.size else np.inf
        on_grid = np.abs(distances / step - np.round(distances / step)) < 0.1
        is_grid = (
            values.size <= min(_MOST_VALUES, channel.size / 2)
            and on_grid.sum() >= 0.9 * on_grid.size
        )
        found.append(step if is_grid else 0)
    return np.array(found)


@proxsep.register(
    "estimator",
    facts=proxsep.Facts(
        axes={"half_step": "channels 1", "floor": "channels 1 1"}, degree=1, reach=0
    ),
)
def quantization(
    stft: STFT,
    *,
    spacing: Array,
    full_scale: Level = 1.0,
    bits: Annotated[int, Field(ge=1, le=24)] | None = None,
) -> Grid:
    """How far rounding may have moved each channel's samples, and the RMS of that in an STFT bin.

    The step is that of `bits` over ±`full_scale`, or else the `value_spacing`.
    """
    step = np.where(np.isfinite(spacing), spacing, 0)
    step = step if bits is None else np.full_like(spacing, 2 * full_scale / 2**bits)
    advice = "the samples lie on no coarse grid. Say how many bits they had, as in --set bits=8."
    depth = np.log2(2 * full_scale / np.where(step > 0, step, np.nan))
    proxsep.report_finding("depth", depth, unit="bits", if_none=advice)
    per_bin = math.sqrt(2 * stft.hop / stft.length / 12)
    return Grid(step[:, None] / 2, step[:, None, None] * per_bin)

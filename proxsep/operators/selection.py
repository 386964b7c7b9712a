"""Keep some entries and drop the others."""

import math

import numpy as np
import pylops
from numpy.typing import DTypeLike

from proxsep.operators.base import Shape, check_fits
from proxsep.operators.borrowed import Borrowed
from proxsep.registry import register
from proxsep.registry.arguments import Array


@register("operator", formula=r"S\,#")
def select(shape: Shape, dtype: DTypeLike, *, where: Array) -> Borrowed:
    """The samples, or other entries, at which `where` is not zero, in one row.

    To hold them against the input's, write `minus: input`, which comes before the selection.
    """
    check_fits("where", where, shape)
    chosen, size = np.flatnonzero(np.broadcast_to(where, shape)), math.prod(shape)

    def make(kind: np.dtype) -> pylops.LinearOperator:
        if not chosen.size:  # as may happen in one chunk of a file
            return pylops.Zero(1, size, dtype=kind)
        return pylops.Restriction(size, chosen, dtype=kind)

    operator = Borrowed(make, shape, (1, max(1, chosen.size)), dtype, norm_bound=1.0)
    operator.frame_bound = 1.0
    return operator

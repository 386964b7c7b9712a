"""Keep some entries and drop the others."""

import numpy as np
from numpy.typing import DTypeLike

from proxsep.base.namespace import pad
from proxsep.operators.base import Operator, Shape, check_fits
from proxsep.registry import register
from proxsep.registry.arguments import Array
from proxsep.registry.facts import Facts, is_framed


class Selection(Operator):
    """The entries at which `mask` is true. With none, as in some chunks, it gives one zero."""

    norm_bound = frame_bound = 1.0

    def __init__(self, mask: np.ndarray, dtype: DTypeLike) -> None:
        self.chosen = np.flatnonzero(mask)
        # Where each entry stands in the selection, behind one zero for those that are left out.
        self.places = np.cumsum(mask).reshape(mask.shape) * mask
        super().__init__(mask.shape, (1, max(1, self.chosen.size)), dtype)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return pad(x.ravel()[self.chosen], -1, 0, self.shape[0] - self.chosen.size)[None]

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return pad(y.ravel(), -1, 1, 0)[self.places]


@register(
    "operator",
    formula=r"S\,#",
    facts=Facts(
        axes="1 entries",
        complex=lambda given: given["#"].is_complex,
        degree=0,
        reach=0,
        any_rate=is_framed,
        traceable=False,
    ),
)
def select(shape: Shape, dtype: DTypeLike, *, where: Array) -> Selection:
    """The samples, or other entries, at which `where` is not zero, in one row.

    To hold them against the input's, write `minus: input`, which comes before the selection.
    """
    check_fits("where", where, shape)
    return Selection(np.broadcast_to(where, shape) != 0, dtype)

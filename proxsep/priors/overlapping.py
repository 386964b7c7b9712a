"""Groups that overlap, so that an entry is kept or dropped together with its neighbours."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from proxsep.base.namespace import namespace, overlay
from proxsep.errors import UsageError
from proxsep.operators.base import Operator, Shape, check_fits
from proxsep.priors.base import Prior
from proxsep.priors.grouped import L21
from proxsep.registry import register
from proxsep.registry.arguments import Bins, Frames, Weights
from proxsep.registry.facts import Facts

_LARGEST = 64  # entries in a neighbourhood; the dual variable is that many spectrograms


class Expanded(NamedTuple):
    """prior(operator(x)): a function with no cheap prox, whose term gets one more operator."""

    operator: Operator
    prior: Prior


class Neighbourhoods(Operator):
    """Shifted copies of a spectrogram, stacked in front. Beyond its edges it counts as zero."""

    norm_bound = 1.0

    def __init__(self, shape: Shape, frames: int, bins: int, dtype: DTypeLike) -> None:
        super().__init__(shape, (frames * bins, *shape), dtype)
        self.margins = [(0, 0), *((size // 2, (size - 1) // 2) for size in (frames, bins))]
        self.windows = [
            np.s_[:, t : t + shape[1], k : k + shape[2]]
            for t, k in itertools.product(range(frames), range(bins))
        ]
        self.shifts = [(t.start - frames // 2, k.start - bins // 2) for _, t, k in self.windows]
        self.scale = 1 / math.sqrt(frames * bins)

    def apply(self, x: np.ndarray) -> np.ndarray:
        padded = namespace(x).pad(self.scale * x, self.margins)
        return namespace(x).stack([padded[window] for window in self.windows])

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        whole = [size + sum(margin) for size, margin in zip(self.dims, self.margins, strict=True)]
        padded = overlay(whole, y.dtype, zip(self.windows, y, strict=True))
        (_, _), (t, _), (k, _) = self.margins
        return self.scale * padded[:, t : t + self.dims[1], k : k + self.dims[2]]


@register("prior", formula=r"\|#\|_{\mathrm{social}}", facts=Facts())
def overlapping_groups(
    shape: Shape, dtype: DTypeLike, *, frames: Frames = 1, bins: Bins = 1, weights: Weights = 1.0
) -> Expanded:
    """Σ w·(the RMS of the neighbourhood around each entry of a spectrogram): social sparsity.

    A neighbourhood is `frames` by `bins`, with at most 64 entries. A weak entry survives beside
    strong ones, and a lone one does not. With 1 by 1 it is `l1`. It is convex, and real or complex.

    It has no cheap prox. Its term gets an operator that stacks the neighbours, under `l21`.
    """
    if len(shape) != 3:
        raise UsageError(f"it takes a spectrogram, not data of shape {shape}.")
    if frames * bins > _LARGEST:
        raise UsageError(f"a neighbourhood has at most {_LARGEST} entries, not {frames} × {bins}.")
    check_fits("weights", weights, shape)
    rows = (shape[0] * shape[1], shape[2])
    xp = namespace(weights)
    per_entry = xp.broadcast_to(weights, shape).reshape(rows) if np.ndim(weights) else weights
    across_copies = L21((frames * bins, *rows), group="channels", weights=per_entry)._direct()
    return Expanded(Neighbourhoods(shape, frames, bins, dtype), across_copies)

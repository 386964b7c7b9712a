"""Priors that switch whole groups of entries on or off."""

from typing import Annotated

import numpy as np
from pydantic import Field

from proxsep.arguments import Bins, Frames, Weights, check_weights
from proxsep.operators.base import Shape, in_precision_of
from proxsep.priors.base import Prior
from proxsep.priors.entrywise import L1
from proxsep.priors.groups import Group, Groups
from proxsep.registry import register


@register("prior", "l21", formula=r"\|#\|_{2,1}")
class L21(Prior):
    """Σ w·‖group‖: few groups of a spectrogram are not zero.

    A group is a whole `frame`, one `bin` over all time, a `band` of `bins` neighbours in one
    frame, a `patch` of `frames` by `bins`, or one entry across the `channels`. `join_channels`
    makes any group span the channels. Weights are per group, or per entry and then averaged.
    """

    # pyproximal.L21 knows only the columns of a matrix, and gives NaN for a zero weight at zero.

    convex = supports_complex = True

    def __init__(
        self,
        shape: Shape,
        *,
        group: Group = "frame",
        frames: Frames | None = None,
        bins: Bins | None = None,
        join_channels: bool = False,
        weights: Weights = 1.0,
    ) -> None:
        check_weights(weights)
        self.groups = Groups(shape, group, frames, bins, join_channels)
        self.weights = self.groups.weights(weights)
        self.local = group != "bin"

    def __call__(self, x: np.ndarray) -> float:
        return float(np.sum(self.weights * self.norms(x), dtype=np.float64))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        norms = self.norms(x)
        kept = np.maximum(norms - float(tau) * in_precision_of(x, self.weights), 0)
        shrink = kept / np.maximum(norms, np.finfo(norms.dtype).tiny)
        return x * self.groups.spread(shrink).reshape(x.shape)

    def norms(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self.groups.sum(np.abs(x) ** 2))


@register("prior", formula=r"\|#\|_{\mathrm{sg}}")
class SparseGroup(Prior):
    """mix·ℓ1 + (1 − mix)·ℓ2,1: few groups are not zero, and few entries within them.

    The groups and `weights` are those of `l21`. `entry_weights` are those of the ℓ1 part.
    """

    convex = supports_complex = True

    def __init__(
        self,
        shape: Shape,
        *,
        mix: Annotated[float, Field(ge=0, le=1)] = 0.5,
        group: Group = "frame",
        frames: Frames | None = None,
        bins: Bins | None = None,
        join_channels: bool = False,
        weights: Weights = 1.0,
        entry_weights: Weights = 1.0,
    ) -> None:
        self.entries = L1(shape, weights=mix * np.asarray(entry_weights))
        self.groups = L21(
            shape,
            group=group,
            frames=frames,
            bins=bins,
            join_channels=join_channels,
            weights=(1 - mix) * np.asarray(weights),
        )
        self.local = self.groups.local

    def __call__(self, x: np.ndarray) -> float:
        return self.entries(x) + self.groups(x)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        """Shrinking a group keeps the direction of its entries, so the two proxes compose."""
        return self.groups.prox(self.entries.prox(x, tau), tau)

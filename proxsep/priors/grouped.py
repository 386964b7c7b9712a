"""Priors that switch whole groups of entries on or off."""

from typing import Annotated, Any

import numpy as np
import pyproximal
from pydantic import Field

from proxsep.base.namespace import namespace
from proxsep.operators.base import Shape, in_precision_of
from proxsep.priors.base import Prior
from proxsep.priors.conjugates import Conjugate, of_norms
from proxsep.priors.entrywise import L1
from proxsep.priors.groups import Group, Groups
from proxsep.priors.library import by_moduli
from proxsep.priors.shrinkage import Shrinkage
from proxsep.registry import register
from proxsep.registry.arguments import Bins, Frames, Weights
from proxsep.registry.facts import Facts


@register("prior", "l21", formula=r"\|#\|_{2,1}", facts=Facts())
class L21(Shrinkage):
    """Σ w·‖group‖: few groups of a spectrogram are not zero.

    A group is a whole `frame`, one `bin` over all time, a `band` of `bins` neighbours in one
    frame, a `patch` of `frames` by `bins`, or one entry across the `channels`. `join_channels`
    makes any group span the channels. Weights are per group, or per entry and then averaged.

    Its prox multiplies each group by max(1 − τ·w/‖group‖, 0).

    Parameters
    ----------
    shape : tuple
        (frames, bins) or (channels, frames, bins). The methods take the data flat.
    group : {"frame", "bin", "band", "patch", "channels"}
        What counts as one.
    frames, bins : int, optional
        The size of a patch, or the width of a band.
    join_channels : bool
        Whether each group spans the channels.
    weights : float or array
        w, for each group or each entry. It broadcasts.

    Examples
    --------
    >>> frames = np.array([[3.0, 4.0], [0.3, 0.4]])
    >>> L21(frames.shape, group="frame").prox(frames.ravel(), 2.5).tolist()
    [1.5, 2.0, 0.0, 0.0]
    """

    convex = True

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
        tiles = {"frames": frames, "bins": bins, "join_channels": join_channels}
        super().__init__(shape, weights=weights, group=group, **tiles)  # type: ignore[arg-type]
        assert self._groups
        self.groups: Groups = self._groups

    def cost(self, size: Any) -> Any:
        return size

    def shrink(self, size: Any, tau: Any) -> Any:
        return np.maximum(size - tau, 0)

    def norms(self, x: np.ndarray) -> np.ndarray:
        """Of the groups, shaped (channels, frames, bins) like their places."""
        return super()._sizes(x)

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        return self.norms(x)

    def _library_prox(self, x: np.ndarray, tau: float) -> np.ndarray | None:
        groups, weights = self.groups, in_precision_of(x, self.weights)
        if not np.all(tau * weights):  # pyproximal.L21 gives NaN for a zero weight at zero
            return None

        def of_moduli(moduli: np.ndarray, tau: float) -> np.ndarray:
            columns = groups.as_columns(moduli)
            each = np.broadcast_to(weights, (len(columns), *groups.counts))
            library = pyproximal.L21(
                len(columns), each.ravel() if weights.size > 1 else weights.item()
            )
            return groups.from_columns(library.prox(columns.ravel(), tau))

        return by_moduli(of_moduli, x, tau)

    def _conjugate(self) -> Conjugate:
        return of_norms(self.weights, self.norms, lambda each: self.groups.spread(each).ravel())


@register("prior", formula=r"\|#\|_{\mathrm{sg}}", facts=Facts())
class SparseGroup(Prior):
    """mix·ℓ1 + (1 − mix)·ℓ2,1: few groups are not zero, and few entries within them.

    The groups and `weights` are those of `l21`. `entry_weights` are those of the ℓ1 part.

    Its prox is that of the ℓ1 part, and then that of the ℓ2,1 part.

    Parameters
    ----------
    shape : tuple
        (frames, bins) or (channels, frames, bins). The methods take the data flat.
    mix : float
        The share of the ℓ1 part, from 0 to 1.
    group : {"frame", "bin", "band", "patch", "channels"}
        What counts as one.
    frames, bins : int, optional
        The size of a patch, or the width of a band.
    join_channels : bool
        Whether each group spans the channels.
    weights, entry_weights : float or array
        Of the groups, and of the entries.

    Examples
    --------
    >>> SparseGroup((1, 3), mix=0.5).prox(np.array([4.0, 5.0, 0.5]), 2.0).round(2).tolist()
    [2.4, 3.2, 0.0]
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
        self.entries = L1(
            shape, weights=mix * namespace(entry_weights).asarray(entry_weights)
        )._direct()
        self.groups = L21(
            shape,
            group=group,
            frames=frames,
            bins=bins,
            join_channels=join_channels,
            weights=(1 - mix) * namespace(weights).asarray(weights),
        )._direct()
        self.local = self.groups.local

    @property
    def shrinkages(self) -> tuple[Shrinkage, ...]:
        return self.entries, self.groups

    def __call__(self, x: np.ndarray) -> float:
        return self.entries(x) + self.groups(x)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        """Shrinking a group keeps the direction of its entries, so the two proxes compose."""
        return self.groups.prox(self.entries.prox(x, tau), tau)

    def _conjugate(self) -> Conjugate | None:
        """The domain is the sum of the two parts' domains, so it holds each of them."""
        parts = [part._conjugate() for part in (self.entries, self.groups) if part.weights.all()]
        gauges = [part.gauge for part in parts if part.gauge]
        if not gauges:
            return None
        return Conjugate(
            nearest=lambda y: y - self.prox(y, 1.0),
            gauge=lambda y: 1 + min(gauge(self.prox(y, 1.0)) for gauge in gauges),
        )

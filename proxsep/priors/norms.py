"""Norms of all the data together."""

import numpy as np
import pyproximal

from proxsep.base.namespace import (
    Tensor,
    all_finite,
    namespace,
    number,
    root,
    squared_modulus,
    tiny,
)
from proxsep.errors import UsageError
from proxsep.operators.base import Shape, as_shape
from proxsep.priors.base import Prior
from proxsep.priors.conjugates import Conjugate, divided, of_euclidean
from proxsep.priors.indicators import L1Ball
from proxsep.priors.library import LibraryBacked
from proxsep.priors.singular import shrink_singular_values
from proxsep.registry import register
from proxsep.registry.arguments import Weights, check_weights
from proxsep.registry.facts import Facts


@register("prior", "l2", formula=r"\|#\|_2", facts=Facts(any_rate=True))
class L2(LibraryBacked):
    """‖x‖, not squared. Weights per entry have no closed form here: use `weighting` for them.

    Its prox is x·max(1 − τ/‖x‖, 0). It takes data of any shape.

    Examples
    --------
    >>> L2().prox(np.array([3.0, 4.0]), 2.5).tolist()
    [1.5, 2.0]
    """

    convex = supports_complex = True
    local = False

    def __call__(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(x))

    def _library_prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return pyproximal.Euclidean().prox(x, tau)

    def _own_prox(self, x: Tensor, tau: Tensor) -> Tensor:
        size = root(squared_modulus(x).sum())
        return x * (1 - tau / namespace(x).maximum(size, tau + tiny(size)))

    def _conjugate(self) -> Conjugate:
        return of_euclidean(1.0)


@register("prior", "linf", formula=r"\|#\|_{\infty}", facts=Facts())
class Linf(Prior):
    """max |x|, the largest modulus of all entries.

    Its prox clips the moduli at the level that takes τ off their sum. By Moreau's identity, that
    is x minus its projection onto the ℓ1 ball of radius τ.
    """

    convex = supports_complex = True
    local = False

    def __call__(self, x: np.ndarray) -> float:
        return float(np.abs(x).max())

    def prox(self, x: Tensor, tau: Tensor) -> Tensor:
        return x - L1Ball(x.size, radius=tau).prox(x, 1.0)

    def _conjugate(self) -> Conjugate:
        return Conjugate(nearest=lambda y: y - self.prox(y, 1.0), gauge=lambda y: np.abs(y).sum())


@register("prior", formula=r"\|#\|_{*}", facts=Facts())
class Nuclear(LibraryBacked):
    """Σ w·(singular values) of each channel's spectrogram: few spectra explain all its frames.

    `weights` is one number, or one for each channel.

    Its prox takes τ·w off each singular value: U·max(S − τ·w, 0)·Vᴴ.

    Parameters
    ----------
    shape : tuple
        (frames, bins) or (channels, frames, bins). The methods take the data flat.
    weights : float or array
        w, one number or shaped (channels,).

    Examples
    --------
    >>> Nuclear((2, 2)).prox(np.array([3.0, 0.0, 0.0, 0.5]), 1.0).round(6).tolist()
    [2.0, 0.0, 0.0, 0.0]
    """

    convex = supports_complex = True
    local = False

    def __init__(self, shape: Shape, *, weights: Weights = 1.0) -> None:
        check_weights(weights)
        self.shape, self.weights = (
            (1, *as_shape(shape))[-3:],
            namespace(weights).reshape(weights, (-1, 1)),
        )
        if len(self.shape) < 3 or len(self.weights) not in (1, self.shape[0]):
            raise UsageError(f"it takes matrices and a weight for each, not data of shape {shape}.")

    def __call__(self, x: np.ndarray) -> float:
        # Not pyproximal's, which transposes without conjugating, so that j·I has the value 0.
        return float(np.sum(self.weights * np.linalg.svd(x.reshape(self.shape), compute_uv=False)))

    def _library_prox(self, x: np.ndarray, tau: float) -> np.ndarray | None:
        """A matrix needs no lifting: its singular values are its moduli."""
        if not all_finite(x):  # LAPACK would raise, where the solver names the term
            return None
        matrices, shape = x.reshape(self.shape), self.shape[1:]
        weights = np.broadcast_to(self.weights[:, 0], len(matrices)).tolist()
        return np.stack(
            [
                pyproximal.Nuclear(shape, w).prox(m, tau)
                for m, w in zip(matrices, weights, strict=True)
            ]
        )

    def _own_prox(self, x: Tensor, tau: Tensor) -> Tensor:
        xp, matrices = namespace(x), x.reshape(self.shape)
        thresholds = map(number, xp.broadcast_to(tau * self.weights[:, 0], len(matrices)))
        return xp.stack(list(map(shrink_singular_values, matrices, thresholds)))

    def _conjugate(self) -> Conjugate:
        used = np.broadcast_to(self.weights[..., None] > 0, self.shape).ravel()

        def gauge(y: np.ndarray) -> float:
            largest = np.linalg.svdvals(y.reshape(self.shape))[:, 0]
            return float(np.max(divided(largest, self.weights[:, 0])))

        return Conjugate(
            nearest=lambda y: (y - self.prox(y, 1.0)) * used,
            free=lambda change: change * used,
            gauge=gauge,
        )

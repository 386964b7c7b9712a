"""Norms of all the data together."""

import numpy as np
import pyproximal

from proxsep.errors import UsageError
from proxsep.operators.base import Shape, as_shape, in_precision_of
from proxsep.priors.base import Prior
from proxsep.priors.singular import shrink_singular_values
from proxsep.registry import register
from proxsep.registry.arguments import Weights, check_weights


@register("prior", "l2", formula=r"\|#\|_2")
class L2(Prior):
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

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return pyproximal.Euclidean().prox(x, float(tau)).astype(x.dtype, copy=False)


@register("prior", formula=r"\|#\|_{*}")
class Nuclear(Prior):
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

    # pyproximal.Nuclear transposes without conjugating, so that j·I has the value 0.

    convex = supports_complex = True
    local = False

    def __init__(self, shape: Shape, *, weights: Weights = 1.0) -> None:
        check_weights(weights)
        self.shape, self.weights = (1, *as_shape(shape))[-3:], np.reshape(weights, (-1, 1))
        if len(self.shape) < 3 or len(self.weights) not in (1, self.shape[0]):
            raise UsageError(f"it takes matrices and a weight for each, not data of shape {shape}.")

    def __call__(self, x: np.ndarray) -> float:
        return float(np.sum(self.weights * np.linalg.svd(x.reshape(self.shape), compute_uv=False)))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        thresholds = np.broadcast_to(float(tau) * self.weights[:, 0], self.shape[:1]).tolist()
        matrices = in_precision_of(x, x).reshape(self.shape)
        return np.array(list(map(shrink_singular_values, matrices, thresholds))).reshape(x.shape)

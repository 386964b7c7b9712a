"""The generalised Kullback-Leibler divergence."""

import numpy as np
import scipy.special

from proxsep.base.namespace import Tensor, namespace, root, tiny
from proxsep.operators.base import Shape, as_shape, check_fits, in_precision_of
from proxsep.priors.base import Prior
from proxsep.priors.conjugates import Conjugate
from proxsep.registry import register
from proxsep.registry.arguments import Weights, check_weights
from proxsep.registry.facts import Facts

_HIGHEST = 1 - 1e-13  # of a dual, since the conjugate is infinite at 1


@register(
    "prior",
    "kl",
    formula=r"\mathrm{KL}(v \,\|\, #)",
    facts=Facts(against=("to",), symbols={"to": "v"}),
)
class KullbackLeibler(Prior):
    """Σ x − v + v·log(v/x), for x ≥ 0 and v = `to`: the usual fit to a magnitude spectrogram.

    Its prox is the positive root of u² − (x − τ)·u − τ·v.
    """

    convex = True

    def __init__(self, shape: int | Shape, *, to: Weights) -> None:
        self.shape, self.to = as_shape(shape), to
        check_fits("to", to, self.shape)
        check_weights(to)

    def __call__(self, x: np.ndarray) -> float:
        x, rounding = x.reshape(self.shape), 64 * np.finfo(x.dtype).eps * np.abs(x).max()
        x = np.where(x < -rounding, x, np.abs(x))
        return float(np.sum(scipy.special.kl_div(self.to, x), dtype=float))

    def prox(self, x: Tensor, tau: Tensor) -> Tensor:
        half, product = (x.reshape(self.shape) - tau) / 2, tau * in_precision_of(x, self.to)
        # The two roots multiply to −τ·v. The larger in size has no cancellation.
        larger = abs(half) + root(half**2 + product)
        xp = namespace(larger)
        return xp.where(half > 0, larger, product / xp.maximum(larger, tiny(x))).reshape(x.shape)

    def _conjugate(self) -> Conjugate:
        def value(y: np.ndarray) -> float:
            below = np.minimum(y, _HIGHEST, dtype=float).reshape(self.shape)
            return -float(np.sum(self.to * np.log1p(-below), dtype=float))

        return Conjugate(
            value, lambda y: np.minimum(y, _HIGHEST), gauge=lambda y: float(y.max()) / _HIGHEST
        )

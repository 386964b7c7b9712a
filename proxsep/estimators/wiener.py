"""A soft mask made from estimates of the sources."""

from typing import Annotated

import numpy as np
from pydantic import Field

from proxsep.base.namespace import spread, squared_modulus, tiny
from proxsep.base.threads import blockwise
from proxsep.operators import STFT
from proxsep.operators.base import check_fits, in_precision_of
from proxsep.registry import register
from proxsep.registry.arguments import Positive, Signal, Weights
from proxsep.registry.facts import Facts


@register(
    "estimator",
    facts=Facts(axes="channels samples", degree=1, reach=0, any_rate=True, keeps_phase=False),
)
def wiener(
    stft: STFT,
    *,
    of: Signal,
    keep: Signal,
    favor: Positive = 1.0,
    blend: Annotated[float, Field(ge=0, le=1)] = 1.0,
    weights: Weights = 1.0,
) -> np.ndarray:
    """The part of a mixture that resembles `keep`, by a Wiener mask.

    With X and K the STFTs of `of` and `keep`, the mask is favor·|K|² / (favor·|K|² + |X − K|²).
    `weights` multiply `favor`, entry by entry. The result is `blend` times the masked mixture
    plus (1 − `blend`) times `keep`.
    """
    check_fits("weights", weights, stft.dimsd)

    def masked(mixture: np.ndarray, kept: np.ndarray, weight: np.ndarray) -> np.ndarray:
        own, other = favor * weight * squared_modulus(kept), squared_modulus(mixture - kept)
        return mixture * (own / (own + other + tiny(own)))

    each = spread(in_precision_of(of, weights), stft.dimsd)
    filtered = stft.apply_adjoint(blockwise(masked, stft.shared(of), stft.shared(keep), each))
    return blend * filtered + (1 - blend) * keep

"""Priors whose prox comes from pyproximal, lifted to complex data where that is needed."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from proxsep.base.namespace import Tensor, is_traced, number, tiny
from proxsep.operators.base import floats
from proxsep.priors.base import Prior, own_method


def by_moduli(
    prox: Callable[[np.ndarray, float], np.ndarray], x: np.ndarray, tau: float
) -> np.ndarray:
    """The prox of h(|x|), from that of an h on real numbers which ignores their signs.

    Of all points with the same moduli, the nearest to x has the phases of x. So only the moduli
    are left to choose.
    """
    moduli = np.abs(x)
    kept = np.asarray(prox(moduli.copy(), tau), moduli.dtype).reshape(x.shape)
    return x * (kept / np.maximum(moduli, tiny(moduli), out=moduli))


class LibraryBacked(Prior):
    """Its prox is pyproximal's where the class has a `_library_prox`, and else its `_own_prox`.

    The library serves the literal plan on NumPy arrays, and so checks the own rule, which serves
    the fast plan and the gradients. `_library_prox` returns None for a case that it cannot take.
    """

    _is_direct = False

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        x, tau = floats(x), number(tau)
        # pyproximal refuses a step of 0.
        if calls_library(self) and not is_traced(x, tau) and tau > 0:
            found = self._library_prox(x, tau)
            if found is not None:
                return found.reshape(x.shape)
        return self._own_prox(x, tau).reshape(x.shape)

    def _direct(self) -> Self:
        """A copy that always takes its own rule."""
        other = copy.copy(self)
        other._is_direct = True
        return other

    def _library_prox(self, x: np.ndarray, tau: float) -> np.ndarray | None:
        return None

    def _own_prox(self, x: Tensor, tau: Tensor) -> Tensor:
        raise NotImplementedError


def calls_library(prior: object) -> bool:
    return (
        isinstance(prior, LibraryBacked)
        and not prior._is_direct
        and bool(own_method(prior, "_library_prox"))
    )

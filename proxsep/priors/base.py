"""The base of proxsep's priors."""

from typing import Any

import numpy as np
import pyproximal

from proxsep.errors import UsageError


class Prior(pyproximal.ProxOperator):
    """A function with a cheap proximal operator. Define `__call__` and `prox`.

    As everywhere in pyproximal, both take flat arrays. `prox` keeps the dtype and leaves its
    input as it is. An indicator returns 0.0 or infinity.

    Examples
    --------
    >>> class Square(Prior):
    ...     convex = True
    ...     def __call__(self, x):
    ...         return float(x @ x) / 2
    ...     def prox(self, x, tau):
    ...         return x / (1 + tau)
    >>> Square().prox(np.array([4.0]), 1.0).tolist()
    [2.0]
    """

    convex: bool = False
    """Whether it is convex. The solver's guarantee of convergence needs that."""

    supports_complex: bool = False
    """Whether it is right for complex input, such as a spectrogram."""

    lipschitz: float | None = None
    """If it is smooth: the Lipschitz constant of `grad`, which it must then define."""

    local: bool = True
    """Whether it ties together only entries near in time, so that chunks give the same result."""

    # What pyproximal's own __init__ sets, so that a subclass need not call it.
    Op, sigmame = None, 1.0

    def __init__(self) -> None:
        """A prior without arguments needs no __init__ of its own."""

    @property
    def hasgrad(self) -> bool:
        return self.lipschitz is not None

    @property
    def shrinkages(self) -> tuple["Prior", ...]:
        """The shrinkages whose proxes, one after the other, are its own. The fast plan compiles
        one of entries, one of groups, or the two in that order.
        """
        return ()

    def __call__(self, x: np.ndarray) -> float:
        """The value h(x)."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(x).")

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        """The u that minimises τ·h(u) + ½‖u − x‖²."""
        raise NotImplementedError(f"{type(self).__name__} must define prox(x, tau).")

    def grad(self, x: np.ndarray) -> np.ndarray:
        """The gradient of h. pyproximal's default is that of its Moreau envelope, which differs."""
        raise UsageError(
            f"{type(self).__name__} has no gradient. A smooth prior defines grad(x) and lipschitz."
        )

    def proxdual(self, x: np.ndarray, tau: float) -> np.ndarray:
        """The prox of the convex conjugate, by Moreau's identity."""
        tau = float(tau)
        return x - tau * self.prox(x / tau, 1 / tau)


def own_method(prior: object, name: str) -> Any:
    """A method of the prior's very class. A subclass may have changed the mathematics."""
    return getattr(prior, name) if name in vars(type(prior)) else None


def declared(prior: object, name: str) -> Any:
    """An attribute that describes the prox, unless a subclass has changed the prox since."""
    for owner in (prior, *type(prior).__mro__):
        if name in vars(owner):
            return getattr(prior, name)
        is_ours = isinstance(owner, type) and owner.__module__.startswith("proxsep.priors.")
        if "prox" in vars(owner) or ("norms" in vars(owner) and not is_ours):
            break
    return None

"""Fitting a spec's numbers to examples, by gradient descent through the solver.

A plugin may import `differentiable` and `Tensors` freely. Only `train` and `Unrolled` need JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from proxsep.errors import ProxsepError
from proxsep.fitting.forms import differentiable
from proxsep.spec.tensors import Tensors

if TYPE_CHECKING:
    from proxsep.fitting.training import train
    from proxsep.fitting.unrolled import Unrolled

__all__ = ["Tensors", "Unrolled", "differentiable", "train"]

_NEED_JAX = {"train": "training", "Unrolled": "unrolled"}


def require_jax() -> None:
    for library in ("jax", "optax"):
        try:
            importlib.import_module(library)
        except ImportError as error:
            raise ProxsepError(
                f"fitting needs {library}, which comes with: pip install 'proxsep[fit]'"
            ) from error


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _NEED_JAX:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        require_jax()
        return getattr(importlib.import_module(f"{__name__}.{_NEED_JAX[name]}"), name)

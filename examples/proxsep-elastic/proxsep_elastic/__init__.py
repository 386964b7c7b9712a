"""A minimal proxsep plugin: one prior and one spec."""

from pathlib import Path

import numpy as np

import proxsep


@proxsep.register("prior", formula=r"\mathrm{elastic}(#)")
class ElasticNet(proxsep.Prior):
    """Σ |x| + ½·ridge·|x|²: few entries, and none very large."""

    convex = supports_complex = True

    def __init__(self, *, ridge: proxsep.Positive = 1.0) -> None:
        self.ridge = ridge

    def __call__(self, x: np.ndarray) -> float:
        return float(np.sum(np.abs(x) + self.ridge / 2 * np.abs(x) ** 2))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x * (1 - tau / np.maximum(np.abs(x), tau)) / (1 + tau * self.ridge)


proxsep.register_specs(Path(__file__).parent / "specs")

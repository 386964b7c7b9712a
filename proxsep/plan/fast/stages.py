"""A shrinkage in the form that the kernels take."""

import numpy as np

from proxsep.base.threads import blockwise
from proxsep.kernels.shrinking import ABSENT, FIXED, Stage
from proxsep.plan.fast.compiled_stft import dense
from proxsep.priors import Shrinkage
from proxsep.priors.shrinkage import compiled, is_linear, numbers_of

NO_STAGE = Stage(ABSENT, np.zeros((1, 1, 1), np.float32), 1.0, 1.0, np.zeros(1))


class Stages:
    """Makes the `Stage` of one shrinkage for each size of step."""

    def __init__(self, shrinkage: Shrinkage | None, weights: np.ndarray | None = None) -> None:
        """`weights` has three axes. By default it is the prior's own, with whole rows."""
        self.shrinkage, self.latest = shrinkage, NO_STAGE
        if shrinkage is None:
            return
        if weights is None:
            sizes = shrinkage._groups.counts if shrinkage._groups else shrinkage.shape
            weights = whole_rows(shrinkage.weights, sizes[-1])
        own = np.array([*numbers_of(shrinkage, type(shrinkage).shrink).values(), 0.0])
        address = FIXED if is_linear(shrinkage) else int(compiled(shrinkage))
        self.weights, self.latest = weights, Stage(address, weights, 1.0, np.nan, own)

    def __call__(self, scale: float, step: float) -> Stage:
        """For the prox of `step` · prior, taken at `scale` times the entries."""
        shrinkage, stage = self.shrinkage, self.latest
        if shrinkage is None or (scale, step) == (stage.scale, stage.step):
            return stage
        if stage.address == FIXED:

            def fractions(weights: np.ndarray) -> np.ndarray:
                return (1 - shrinkage.shrink(1.0, weights * np.float64(step))).astype(np.float32)

            stage = stage._replace(weights=blockwise(fractions, self.weights))
        self.latest = stage._replace(scale=float(scale), step=float(step))
        return self.latest


def whole_rows(values: np.ndarray, width: int) -> np.ndarray:
    """Three axes, the last of them full. The kernels broadcast the other two."""
    values = np.array(values, ndmin=3, copy=None)
    return as_floats(values if values.shape[2] == width else np.repeat(values, width, 2))


def as_floats(array: np.ndarray) -> np.ndarray:
    """In single precision, with the parts of a complex number side by side."""
    if array.dtype == np.float32:
        return dense(array)
    single = np.complex64 if array.dtype.kind == "c" else np.float32
    return dense(array.astype(single, copy=False)).view(np.float32)

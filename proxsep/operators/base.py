"""The base of proxsep's linear operators."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from proxsep.base.namespace import Overridable, Tensor, is_traced, namespace
from proxsep.base.threads import thread_count
from proxsep.errors import UsageError

Shape = tuple[int, ...]


class Operator(pylops.LinearOperator):
    """A pylops operator written on shaped arrays. Define `apply` and `apply_adjoint`.

    Both directions keep the precision of the array they are given. If they take their functions
    from `x.__array_namespace__()`, `proxsep.fitting.differentiable` lets a fit move its arguments.

    Parameters
    ----------
    shape : int or tuple
        Of the input.
    output_shape : tuple, optional
        By default that of the input.
    dtype : dtype
        Of the output.

    Examples
    --------
    >>> class Reverse(Operator):
    ...     def apply(self, x):
    ...         return x[..., ::-1]
    ...     apply_adjoint = apply
    >>> (Reverse(3) @ np.array([1.0, 2.0, 3.0])).tolist()
    [3.0, 2.0, 1.0]
    """

    norm_bound: float | None = None
    """No less than ‖L‖. If it is None, the solver estimates the norm."""

    frame_bound: float | None = None
    """The c in L·L* = c·I, if that holds. A constraint on Lx is then met by projection."""

    reach: int | None = None
    """How far along time one entry can affect the result, in samples of a signal or frames of a
    spectrogram. It is 0 if each moment is treated alone. Chunks need that much context."""

    hop: int | None = None
    """If it works in frames: the step between them, counted like `reach`. Chunks then start on
    its multiples, so that they have the frames of the whole file."""

    def __init__(
        self, shape: int | Shape, output_shape: Shape | None = None, dtype: DTypeLike = np.float64
    ) -> None:
        dims = as_shape(shape)
        dimsd = dims if output_shape is None else as_shape(output_shape)
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, name=type(self).__name__)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Lx, for `x` of shape `dims`."""
        raise NotImplementedError

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        """L*y, for `y` of shape `dimsd`."""
        raise NotImplementedError

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.apply(floats(x).reshape(self.dims)).ravel()

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        return self.apply_adjoint(floats(y).reshape(self.dimsd)).ravel()


def as_shape(shape: int | Shape) -> Shape:
    sizes = tuple(map(int, shape if type(shape) is tuple else np.atleast_1d(shape)))
    if not sizes or min(sizes) < 1:
        raise UsageError(f"an operator needs at least one entry along each axis, not {shape}.")
    return sizes


def time_axis(shape: Shape) -> int:
    """The last axis of a signal, and the one before it of a spectrogram."""
    return -2 if len(shape) > 2 else -1


def axis_of(name: str, shape: Shape) -> int:
    """Where "channels", "time" or "bins" lie in a signal or a spectrogram."""
    if len(shape) < {"time": 1, "channels": 2, "bins": 3}[name]:
        raise UsageError(
            f"data of shape {shape} has no {name}. A signal is (channels, samples), and a "
            "spectrogram (channels, frames, bins)."
        )
    return {"time": time_axis(shape), "channels": time_axis(shape) - 1, "bins": -1}[name]


def check_fits(name: str, array: np.ndarray | float, shape: Shape) -> None:
    """Refuse an array that does not broadcast to `shape`."""
    given = np.shape(array)
    pairs = zip(reversed(given), reversed(shape), strict=False)
    if len(given) > len(shape) or any(size not in (1, wanted) for size, wanted in pairs):
        raise UsageError(f"the shape of '{name}', {given}, does not fit data of shape {shape}.")


def frame_bound_of(operator: pylops.LinearOperator) -> float | None:
    """What any operator declares. One that is zero has none."""
    bound = getattr(operator, "frame_bound", None)
    return bound if is_traced(bound) else bound or None


@Overridable
def with_adjoint(apply: Callable[..., Any], adjoint: Callable[..., Any], *given: Any) -> Tensor:
    """`apply(x, ...)`, which is linear in x. A fit takes its gradient from `adjoint(y, ...)`."""
    return apply(*given)


def fourier(name: str, x: Tensor, size: int, axis: int = -1) -> Tensor:
    """The transform "fft", "ifft", "rfft" or "irfft". SciPy's keeps single precision."""
    if is_traced(x):
        return getattr(namespace(x).fft, name)(x, size, axis)
    return getattr(scipy.fft, name)(x, size, axis, workers=thread_count())


def precision_of(dtype: DTypeLike, *, is_complex: bool) -> np.dtype:
    """The real or the complex dtype with as many bits as `dtype`."""
    return np.result_type(np.empty(0, dtype).real.dtype, "F" if is_complex else "f")


def in_precision_of(x: np.ndarray, array: np.ndarray | float) -> np.ndarray:
    """`array`, real or complex as it is, with as many bits as `x`."""
    if (
        type(array) is np.ndarray
        and array.dtype == getattr(x, "dtype", None)
        and array.dtype.kind in "fc"
    ):
        return array
    real = floats(x).real.dtype
    dtype = np.result_type(real, np.complex64) if np.iscomplexobj(array) else real
    return namespace(array).asarray(array, dtype)


def floats(given: ArrayLike) -> np.ndarray:
    """An array that is floating-point already stays as it is."""
    x = namespace(given).asarray(given)
    return x if x.dtype.kind in "fc" else x.astype(float)

"""pyproximal's quadratic functions. With an operator, its proxes stop after a few inner steps."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyproximal
import scipy.fft
from scipy.sparse.linalg import LinearOperator, cg

from proxsep.errors import SolveError, UsageError
from proxsep.priors.conjugates import Conjugate, of_quadratic, real_inner
from proxsep.priors.mended.base import Mended, as_input, broadcast
from proxsep.priors.mended.rules import POINT, WEIGHT, WEIGHTS, Numbers, operator, rules, sizes

Map = Callable[[np.ndarray], np.ndarray]
_MOST_STEPS = 20_000


def solved(name: str, apply: Map, wanted: np.ndarray, guess: Map | None = None) -> np.ndarray:
    """The u with apply(u) = wanted, by conjugate gradients. `guess` is a rough inverse."""

    def on_parts(function: Map) -> LinearOperator:  # as it may be linear only over the reals
        def matvec(parts: np.ndarray) -> np.ndarray:
            image = as_input(wanted, function(parts.ravel().view(wanted.dtype)))
            return np.ascontiguousarray(image).view(float)

        return LinearOperator((parts.size, parts.size), matvec, dtype=float)

    parts = np.ascontiguousarray(wanted).view(float)
    with np.errstate(all="ignore"):
        found, failed = cg(
            on_parts(apply), parts, rtol=1e-13, maxiter=_MOST_STEPS, M=guess and on_parts(guess)
        )
    if failed:
        raise SolveError(
            f"the equations for the prox of {name} have no solution, or are too ill-conditioned. "
            "Give the operator to the term, and not to its prior."
        )
    return found.view(wanted.dtype)


class L2(Mended, pyproximal.L2):
    """Theirs has no value for an array of σ, and ignores `Op` without `b`."""

    convex = supports_complex = True
    takes, optional = rules(Op=operator, q=POINT, alpha=Numbers()), ("Op", "q")

    @classmethod
    def from_spec(cls, shape: tuple[int, ...], given: dict[str, Any]) -> Self:
        arrays = {key: given[key] for key in ("sigma", "b") if np.size(given[key]) > 1}
        return super().from_spec(
            shape, given | {key: broadcast(key, array, shape) for key, array in arrays.items()}
        )

    def _derive(self) -> None:
        size = self.size if self.Op is None else self.Op.shape[0]
        self.sigma = WEIGHTS("sigma", self.sigma, size)
        self.b = POINT("b", 0.0 if self.b is None else self.b, size)
        self.slope = 0.0 if self.q is None else self.alpha * self.q
        self.non_negative = self.q is None

    @cached_property
    def local(self) -> bool:  # type: ignore[override]
        return self.Op is None

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        gain = 1.0 if self.Op is None else self._norm_bound(self.Op) ** 2
        return float(np.max(self.sigma)) * gain

    def _image(self, x: np.ndarray) -> np.ndarray:
        return x if self.Op is None else self.Op.matvec(x)

    def _back(self, y: np.ndarray) -> np.ndarray:
        return self.sigma * y if self.Op is None else self.Op.rmatvec(self.sigma * y)

    def _value(self, x: np.ndarray) -> float:
        squares = self.sigma * np.abs(self._image(x) - self.b) ** 2
        return np.sum(squares) / 2 + real_inner(x, self.slope)

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self._back(self._image(x) - self.b) + self.slope

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        if self.Op is None:
            return (x + tau * (self.sigma * self.b - self.slope)) / (1 + tau * self.sigma)
        wanted = as_input(x, -tau * self._grad(x))
        return x + solved("L2", lambda u: u + tau * self._back(self._image(u)), wanted)

    def _conjugate(self) -> Conjugate | None:
        is_plain = self.Op is None and self.q is None and np.isrealobj(self.b)
        return of_quadratic(-1, self.sigma, self.b) if is_plain else None


class Quadratic(Mended, pyproximal.Quadratic):
    """Their prox and gradient take `Op` to be symmetric, and `b` to be an array."""

    non_negative = False
    takes, optional = rules(Op=operator, b=Numbers(each=True), c=Numbers()), ("Op", "b")

    def _derive(self) -> None:
        self.b = 0.0 if self.b is None else self.b

    @cached_property
    def _least_curvature(self) -> float:
        """Known only of a matrix. 0 stands for any that is not below it."""
        if not isinstance(matrix := getattr(self.Op, "A", None), np.ndarray):
            return 0.0
        values = np.linalg.eigvalsh((matrix + matrix.T).real / 2)
        rounding = 8 * np.finfo(values.dtype).eps * len(values) * values[-1]
        return float(values[0]) if values[0] < -rounding else 0.0

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        return not self._least_curvature

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return 0.0 if self.Op is None else self._norm_bound(self.Op)

    def _curved(self, x: np.ndarray) -> np.ndarray:
        return 0 * x if self.Op is None else (self.Op.matvec(x) + self.Op.rmatvec(x)).real / 2

    def _value(self, x: np.ndarray) -> float:
        return real_inner(x, self._curved(x) / 2 + self.b) + self.c

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self._curved(x) + self.b

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        if tau * self._least_curvature <= -1:
            raise UsageError(
                f"Quadratic: 'Op' has the eigenvalue {self._least_curvature:.3g}, so there is no "
                f"prox for a step of {tau:.3g}."
            )
        return x + solved("Quadratic", lambda u: u + tau * self._curved(u), -tau * self._grad(x))


class L2Convolve(Mended, pyproximal.L2Convolve):
    """Their prox is complex, and right only where `nfft` is the length of the data."""

    convex, takes = True, rules(sigma=WEIGHT)

    @classmethod
    def from_spec(cls, shape: tuple[int, ...], given: dict[str, Any]) -> Self:
        """By default it convolves along time, and `nfft` is so large that nothing wraps around."""
        dims = sizes("dims", given["dims"] or shape, math.prod(shape))
        axis = Numbers(least=-len(dims), most=len(dims) - 1, whole=True)(
            "dir", -1 if given["dir"] is None else given["dir"], 1
        ) % len(dims)
        h, b = np.atleast_1d(given["h"]), np.asarray(given["b"])
        if b.size in (1, math.prod(dims)) or b.shape[-1] == shape[-1]:
            b = b.reshape(dims) if b.size == math.prod(dims) else broadcast("b", b, shape)
        spectra = {}
        for name, array in {"h": h, "b": b.reshape(dims) if b.shape == shape else b}.items():
            Numbers(each=True)(name, array, array.size)
            length = array.shape[axis if array.ndim == len(dims) else -1]
            along = array if array.ndim != 1 else array.reshape(-1, *[1] * (len(dims) - axis - 1))
            spectra[name] = broadcast(name, along, (*dims[:axis], length, *dims[axis + 1 :]))
        taps, samples = (array.shape[axis] for array in spectra.values())
        least = max(dims[axis], taps, samples)
        nfft = given["nfft"] or scipy.fft.next_fast_len(max(dims[axis] + taps - 1, samples))
        if not least <= nfft <= 1024 + 16 * least:
            raise UsageError(
                f"'nfft' must be from {least} to {1024 + 16 * least} here, not {nfft}. Without it, "
                "nothing wraps around."
            )
        hf, bf = (np.fft.fft(array.astype(float), nfft, axis) for array in spectra.values())
        return cls.holding(given | {"hf": hf, "bf": bf, "nfft": nfft, "dims": dims, "dir": axis})

    def _derive(self) -> None:
        self.dims = sizes("dims", self.size if self.dims is None else self.dims, self.size)
        if self.nfft < self.dims[self.dir]:
            raise UsageError(f"'nfft' must be {self.dims[self.dir]} or more, not {self.nfft}.")
        if self.bf.ndim != len(self.dims):
            raise UsageError(f"'b' must have the axes of 'dims', {self.dims}.")
        self.power = self.sigma * np.abs(self.hf) ** 2
        self.lipschitz = float(self.power.max())

    def _spectrum(self, x: np.ndarray) -> np.ndarray:
        return np.fft.fft(x.reshape(self.dims), self.nfft, self.dir)

    def _signal(self, spectrum: np.ndarray) -> np.ndarray:
        whole = np.fft.ifft(spectrum, axis=self.dir).real
        return whole.take(np.arange(self.dims[self.dir]), self.dir).ravel()

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.sigma * self._signal(self.hf.conj() * (self.hf * self._spectrum(x) - self.bf))

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        gain = 1 + tau * self.power
        return x + solved(
            "L2Convolve",
            lambda u: self._signal(self._spectrum(u) * gain),
            -tau * self._grad(x),
            lambda u: self._signal(self._spectrum(u) / gain),
        )

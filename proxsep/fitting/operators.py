"""The built-in operators on JAX arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.fitting.forms import differentiable
from proxsep.operators import STFT
from proxsep.operators.base import Shape
from proxsep.registry import components

Array = Any  # of JAX or NumPy
Map = Callable[[Array], Array]


def power(x: Array) -> Array:
    """|x|², which unlike |x| has a gradient at 0."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2


def least(x: Array) -> float:
    """A power that is as good as zero, and yet can divide in a gradient without overflow."""
    return float(jnp.finfo(x.dtype).tiny) ** 0.6


def modulus(x: Array) -> Array:
    return jnp.sqrt(jnp.maximum(power(x), least(x)))


def linear(apply: Map, adjoint: Map) -> Map:
    """`apply`, differentiated by its adjoint. JAX's cotangents are conjugated gradients."""
    function = jax.custom_vjp(apply)
    function.defvjp(lambda x: (apply(x), None), lambda _, y: (adjoint(y.conj()).conj(),))
    return function


class TracedSTFT(STFT):
    """The same frames and window. Left to itself, JAX would use complex FFTs for the gradient."""

    def __init__(self, stft: STFT) -> None:
        self.__dict__.update(stft.__dict__)

    def apply(self, x: Array) -> Array:
        return linear(self._analyse, self._synthesise)(jnp.real(x))

    def apply_adjoint(self, y: Array) -> Array:
        return linear(self._synthesise, self._analyse)(y.astype(jnp.result_type(y, 1j)))

    def _analyse(self, x: Array) -> Array:
        pieces = math.ceil(self.length / self.hop)
        tail = (self.frames + pieces - 1) * self.hop - self.lead - self.samples
        rows = _pad(x, -1, self.lead, tail).reshape(*x.shape[:-1], -1, self.hop)
        frames = jnp.concatenate([rows[..., i : i + self.frames, :] for i in range(pieces)], -1)
        spectra = jnp.fft.rfft(frames[..., : self.length] * self.window.astype(x.dtype))
        return spectra * self.bin_scale.astype(x.dtype)

    def _synthesise(self, y: Array) -> Array:
        real, pieces = y.real.dtype, math.ceil(self.length / self.hop)
        frames = jnp.fft.irfft(y * (1 / self.bin_scale).astype(real), self.length)
        frames = _pad(frames * self.window.astype(real), -1, 0, pieces * self.hop - self.length)
        rows: Array = sum(
            _pad(frames[..., i * self.hop : (i + 1) * self.hop], -2, i, pieces - 1 - i)
            for i in range(pieces)
        )
        return rows.reshape(*y.shape[:-2], -1)[..., self.lead : self.lead + self.samples]


def _pad(x: Array, axis: int, before: int, after: int) -> Array:
    widths = [(0, 0)] * x.ndim
    widths[axis] = (before, after)
    return jnp.pad(x, widths)


def _cut(x: Array, axis: int, start: int, stop: int) -> Array:
    """x[start:stop] along an axis, with `stop` counted back from the end."""
    return jax.lax.slice_in_dim(x, start, x.shape[axis] - stop, axis=axis % x.ndim)


@dataclass
class Difference:
    """y[i] = turn[i]·x[i + 1] − x[i] along `axis`, and 0 at the end."""

    axis: int
    turn: Array | None = None  # one shorter than x
    norm_bound = 2.0

    def apply(self, x: Array) -> Array:
        later = _cut(x, self.axis, 1, 0)
        later = later if self.turn is None else self.turn * later
        return _pad(later - _cut(x, self.axis, 0, 1), self.axis, 0, 1)

    def apply_adjoint(self, y: Array) -> Array:
        used = _cut(y, self.axis, 0, 1)
        turned = used if self.turn is None else self.turn.conj() * used
        return _pad(turned, self.axis, 1, 0) - _pad(used, self.axis, 0, 1)


@dataclass
class Weighting:
    weights: Array

    @property
    def norm_bound(self) -> Array:
        return jnp.abs(self.weights).max()

    def apply(self, x: Array) -> Array:
        return self.weights * x

    def apply_adjoint(self, y: Array) -> Array:
        return self.weights.conj() * y


@dataclass
class Correction(Weighting):
    """The running product E of a phase-corrected STFT."""

    norm_bound = 1.0


@dataclass
class PhaseCorrected:
    """An STFT whose phase is turned by turn[i] = exp(−j·advance[i]) from entry i to the next."""

    stft: TracedSTFT
    turn: Array
    axis: int

    def steps(self, rest: list[Any], *, moduli_only: bool) -> list[Any]:
        """The chain of this and `rest`. If only moduli count, E drops out, as in the fast plan."""
        if moduli_only and all(type(step) is Weighting for step in rest):
            return [self.stft, *rest]
        first, *others = rest or [None]
        fits = isinstance(first, Difference) and first.axis == self.axis
        if moduli_only and fits and all(type(step) is Weighting for step in others):
            return [self.stft, Difference(self.axis, self.turn), *others]
        ones = jnp.ones_like(self.turn, shape=np.where(self._along, 1, self.turn.shape))
        running = jnp.cumprod(jnp.concatenate([ones, self.turn], self.axis), self.axis)
        return [self.stft, Correction(running / modulus(running)), *rest]

    @property
    def _along(self) -> np.ndarray:
        return np.arange(-self.turn.ndim, 0) == self.axis


def _phase_corrected(stft: TracedSTFT, slope: Array, axis: int, rule: str) -> PhaseCorrected:
    """`slope` is each entry's own estimate of the advance."""
    first = _cut(slope, axis, 0, 1)
    advance = first if rule == "first" else (first + _cut(slope, axis, 1, 0)) / 2
    return PhaseCorrected(stft, jax.lax.complex(jnp.cos(advance), -jnp.sin(advance)), axis)


def _ratio(stft: TracedSTFT, window: np.ndarray, signal: Array) -> Array:
    """The STFT with another window, over the plain one."""
    plain = stft.apply(signal)
    return (
        stft.with_window(window).apply(signal) * plain.conj() / (power(plain) + least(plain) ** 0.8)
    )


def ipc_stft(stft: TracedSTFT, *, frequency_from: Array, advance: str, **_: Any) -> PhaseCorrected:
    if advance == "measured":
        spectra = stft.apply(frequency_from)
        product = _cut(spectra, -2, 0, 1) * _cut(spectra, -2, 1, 0).conj()
        heard = power(product) > least(product)
        turn = product * jax.lax.rsqrt(jnp.where(heard, power(product), 1))
        return PhaseCorrected(stft, jnp.where(heard, turn, 1), -2)
    slope = np.gradient(np.pad(stft.window, 2))[1:-1]
    slope[[1, -2]] += slope[[0, -1]]
    centres = (2 * np.pi * np.arange(stft.bins) / stft.length).astype(frequency_from.dtype)
    frequency = centres - jnp.clip(_ratio(stft, slope[1:-1], frequency_from).imag, -np.pi, np.pi)
    return _phase_corrected(stft, frequency * stft.hop, -2, advance)


def gdc_stft(stft: TracedSTFT, *, delay_from: Array, advance: str, **_: Any) -> PhaseCorrected:
    middle = stft.length / 2
    ramp = (np.arange(stft.length) - middle) * stft.window
    delay = middle + jnp.clip(_ratio(stft, ramp, delay_from).real, -middle, middle)
    return _phase_corrected(stft, -2 * np.pi / stft.length * delay, -1, advance)


def time_difference(shape: Shape, **_: Any) -> Difference:
    return Difference(-2 if len(shape) > 2 else -1)


FORMS: dict[str, Callable[..., Any]] = {
    "stft": lambda stft, **_: stft,
    "ipc_stft": ipc_stft,
    "gdc_stft": gdc_stft,
    "time_difference": time_difference,
    "frequency_difference": lambda **_: Difference(-1),
    "weighting": lambda by, **_: Weighting(by),
}
for _name, _form in FORMS.items():
    differentiable(components("operator")[_name].build, _form)

"""The built-in operators on JAX arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft

from proxsep.fitting.forms import built_in
from proxsep.operators import STFT
from proxsep.operators.base import Shape, axis_of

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

    def shared(self, signal: Array) -> Array:
        return self.apply(signal)  # JAX finds equal work itself

    def _analyse(self, x: Array) -> Array:
        pieces = math.ceil(self.length / self.hop)
        tail = (self.frames + pieces - 1) * self.hop - self.lead - self.samples
        rows = pad(x, -1, self.lead, tail).reshape(*x.shape[:-1], -1, self.hop)
        frames = jnp.concatenate([rows[..., i : i + self.frames, :] for i in range(pieces)], -1)
        spectra = jnp.fft.rfft(frames[..., : self.length] * self.window.astype(x.dtype))
        return spectra * self.bin_scale.astype(x.dtype)

    def _synthesise(self, y: Array) -> Array:
        real, pieces = y.real.dtype, math.ceil(self.length / self.hop)
        frames = jnp.fft.irfft(y * (1 / self.bin_scale).astype(real), self.length)
        frames = pad(frames * self.window.astype(real), -1, 0, pieces * self.hop - self.length)
        rows: Array = sum(
            pad(frames[..., i * self.hop : (i + 1) * self.hop], -2, i, pieces - 1 - i)
            for i in range(pieces)
        )
        return rows.reshape(*y.shape[:-2], -1)[..., self.lead : self.lead + self.samples]


def pad(x: Array, axis: int, before: int, after: int) -> Array:
    widths = [(0, 0)] * x.ndim
    widths[axis] = (before, after)
    return jnp.pad(x, widths)


def cut(x: Array, axis: int, start: int, stop: int) -> Array:
    """x[start:stop] along an axis, with `stop` counted back from the end."""
    return jax.lax.slice_in_dim(x, start, x.shape[axis] - stop, axis=axis % x.ndim)


@dataclass
class Difference:
    """y[i] = turn[i]·x[i + 1] − x[i] along `axis`, and 0 at the end."""

    axis: int
    turn: Array | None = None  # one shorter than x
    norm_bound = 2.0

    def apply(self, x: Array) -> Array:
        later = cut(x, self.axis, 1, 0)
        later = later if self.turn is None else self.turn * later
        return pad(later - cut(x, self.axis, 0, 1), self.axis, 0, 1)

    def apply_adjoint(self, y: Array) -> Array:
        used = cut(y, self.axis, 0, 1)
        turned = used if self.turn is None else self.turn.conj() * used
        return pad(turned, self.axis, 1, 0) - pad(used, self.axis, 0, 1)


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
class Linear:
    apply: Map
    apply_adjoint: Map
    norm_bound: Array


built_in("operator", "stft")(lambda stft, **_: stft)
built_in("operator", "frequency_difference")(lambda **_: Difference(-1))
built_in("operator", "weighting")(lambda by, **_: Weighting(by))


@built_in("operator")
def time_difference(shape: Shape, **_: Any) -> Difference:
    return Difference(-2 if len(shape) > 2 else -1)


@built_in("operator")
def istft(stft: TracedSTFT, **_: Any) -> Linear:
    return Linear(stft.apply_adjoint, stft.apply, 1.0)


@built_in("operator")
def matrix(shape: Shape, *, by: Array, along: str, adjoint: bool, **_: Any) -> Linear:
    axis, used = axis_of(along, shape), by.conj().T if adjoint else by

    def times(factor: Array) -> Map:
        return lambda x: jnp.moveaxis(jnp.tensordot(factor, x, (1, axis)), 0, axis)

    return Linear(times(used), times(used.conj().T), jnp.linalg.norm(used, 2))


@built_in("operator")
def convolve(shape: Shape, dtype: np.dtype, *, with_: Array) -> Linear:
    """Time is the second axis, of signals and of spectrograms."""
    taps = jnp.atleast_2d(with_)[:, : shape[1]]
    size = scipy.fft.next_fast_len(shape[1] + taps.shape[1] - 1)
    gains = jnp.fft.fft(taps, size).reshape(-1, size, *[1] * (len(shape) - 2))

    def through(factor: Array) -> Map:
        def filtered(x: Array) -> Array:
            y = jnp.fft.ifft(factor * jnp.fft.fft(x, size, 1), axis=1)[:, : shape[1]]
            return y if jnp.result_type(dtype, taps).kind == "c" else y.real

        return filtered

    return Linear(through(gains), through(gains.conj()), modulus(gains).max())

"""The proximal operators of the built-in priors, on JAX arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.fitting.forms import built_in
from proxsep.fitting.operators import Array, Linear, least, modulus, power
from proxsep.operators.base import Shape
from proxsep.priors.groups import Groups
from proxsep.priors.overlapping import Expanded, Neighbourhoods


@dataclass
class Prox:
    """A prior, from functions of shaped arrays. Like every prior, it takes flat ones."""

    shape: Shape
    nearest: Callable[[Array, Array], Array]
    moduli_only: bool = False
    slope: Callable[[Array], Array] | None = None
    lipschitz: Array | None = None

    def prox(self, x: Array, tau: Array) -> Array:
        return self.nearest(x.reshape(self.shape), tau).reshape(x.shape)

    def grad(self, x: Array) -> Array:
        assert self.slope is not None
        return self.slope(x.reshape(self.shape)).reshape(x.shape)


def _kept(energy: Array, threshold: Array) -> Array:
    """max(0, 1 − threshold / √energy), with a finite gradient where either is 0."""
    return 1 - threshold * jax.lax.rsqrt(jnp.maximum(energy, threshold**2 + least(energy)))


@built_in("prior")
def l1(shape: Shape, *, weights: Array) -> Prox:
    return Prox(shape, lambda x, tau: x * _kept(power(x), tau * weights), moduli_only=True)


@built_in("prior")
def half_squared_l2(shape: Shape, *, weights: Array) -> Prox:
    def nearest(x: Array, tau: Array) -> Array:
        return x * (1 / (1 + tau * weights))

    return Prox(shape, nearest, True, lambda x: weights * x, jnp.max(weights))


@built_in("prior")
def huber(shape: Shape, *, alpha: Array, weights: Array) -> Prox:
    def nearest(x: Array, tau: Array) -> Array:
        return x * (1 - tau * weights / jnp.maximum(modulus(x), alpha + tau * weights))

    def slope(x: Array) -> Array:
        return weights * x / jnp.maximum(modulus(x), alpha)

    return Prox(shape, nearest, True, slope, jnp.max(weights) / alpha)


@built_in("prior")
def l21(shape: Shape, *, weights: Array, **grouping: Any) -> Prox:
    groups = Groups(shape, **grouping)
    weights = jnp.array(weights, ndmin=3)
    for axis, size in enumerate(groups.sizes):
        if weights.shape[axis] not in (1, groups.counts[axis]):
            entries = np.ones(np.where(np.arange(3) == axis, weights.shape, 1), weights.dtype)
            weights = _tile_sums(weights, axis, size) / _tile_sums(entries, axis, size)

    def nearest(x: Array, tau: Array) -> Array:
        energy = power(x)
        for axis, size in enumerate(groups.sizes):
            energy = _tile_sums(energy, axis, size)
        kept = _kept(energy, tau * weights)
        for axis, size in enumerate(groups.sizes):
            if size > 1 and groups.counts[axis] > 1:
                kept = jax.lax.slice_in_dim(kept.repeat(size, axis), 0, x.shape[axis], axis=axis)
        return x * kept

    return Prox(groups.shape, nearest, moduli_only=True)


def _tile_sums(values: Array, axis: int, size: int) -> Array:
    if size == 1:
        return values
    widths = [(0, -n % size if i == axis else 0) for i, n in enumerate(values.shape)]
    tiled = (*values.shape[:axis], -1, size, *values.shape[axis + 1 :])
    tiles = jnp.moveaxis(jnp.pad(values, widths).reshape(tiled), axis + 1, -1)
    return tiles @ jnp.ones(size, values.dtype)  # five times as fast as a sum over so short an axis


@built_in("prior")
def sparse_group(
    shape: Shape, *, mix: Array, weights: Array, entry_weights: Array, **grouping: Any
) -> Prox:
    entries = l1(shape, weights=mix * entry_weights)
    groups = l21(shape, weights=(1 - mix) * weights, **grouping)
    return Prox(shape, lambda x, tau: groups.prox(entries.prox(x, tau), tau), moduli_only=True)


@built_in("prior")
def l2() -> Prox:
    return Prox((-1,), lambda x, tau: x * _kept(power(x).sum(), tau), moduli_only=True)


@built_in("prior")
def box(shape: Shape, *, lower: Array, upper: Array) -> Prox:
    return Prox(shape, lambda x, _: jnp.where(x < lower, lower, jnp.where(x > upper, upper, x)))


@built_in("prior")
def l2_ball(shape: Shape, *, radius: Array, center: Array) -> Prox:
    def nearest(x: Array, _: Array) -> Array:
        return x - (x - center) * _kept(power(x - center).sum(), jnp.max(radius))

    return Prox(shape, nearest)


@built_in("prior")
def agreement(shape: Shape, *, to: Array, where: Array) -> Prox:
    return Prox(shape, lambda x, _: jnp.where(where != 0, to, x))


@built_in("prior")
def non_negative(shape: Shape) -> Prox:
    return Prox(shape, lambda x, _: jnp.where(x < 0, 0, x))


@built_in("prior")
def linf_ball(shape: Shape, *, radius: Array) -> Prox:
    return Prox(shape, lambda x, _: x - x * _kept(power(x), radius), moduli_only=True)


@built_in("prior")
def l1_ball(shape: Shape, *, radius: Array) -> Prox:
    def nearest(x: Array, _: Array) -> Array:
        excess = jnp.cumsum(jnp.sort(modulus(x), descending=True)) - jnp.max(radius)
        level = jnp.max(excess / jnp.arange(1, x.size + 1))
        return x * _kept(power(x), jnp.maximum(level, 0))

    return Prox((-1,), nearest, moduli_only=True)


@built_in("prior")
def overlapping_groups(
    shape: Shape, dtype: np.dtype, *, frames: int, bins: int, weights: Array
) -> Expanded:
    literal = Neighbourhoods(shape, frames, bins, dtype)

    def copies(x: Array) -> Array:
        padded = jnp.pad(literal.scale * x, literal.margins)
        return jnp.stack([padded[window] for window in literal.windows])

    def adjoint(y: Array) -> Array:
        return jax.linear_transpose(copies, y[0])(y)[0]  # real, so its transpose is its adjoint

    across = Prox(literal.dimsd, lambda x, tau: x * _kept(power(x).sum(0), tau * weights))
    return Expanded(Linear(copies, adjoint, 1.0), across)  # type: ignore[arg-type]


@built_in("prior")
def nuclear(shape: Shape, *, weights: Array) -> Prox:
    shape, weights = (1, *shape)[-3:], jnp.reshape(weights, (-1, 1))

    def nearest(x: Array, tau: Array) -> Array:
        tall = x if shape[1] >= shape[2] else x.mT
        shrunk = tall @ _shrinking(tall.mT.conj() @ tall, tau * weights)
        return shrunk if shape[1] >= shape[2] else shrunk.mT

    return Prox(shape, nearest)


@jax.custom_jvp
def _shrinking(gram: Array, threshold: Array) -> Array:
    """V·f(Λ)·Vᴴ for the Gram matrix V·Λ·Vᴴ, where f is `_kept`."""
    energies, vectors = jnp.linalg.eigh(gram)
    return (vectors * _kept(energies, threshold)[..., None, :]) @ vectors.mT.conj()


@_shrinking.defjvp
def _shrinking_change(point: Any, change: Any) -> tuple[Array, Array]:
    """By divided differences of f (Daleckii and Krein). The SVD's own gradient is infinite where
    two singular values meet, as all those of silent frames do."""
    (gram, threshold), (gram_change, threshold_change) = point, change
    energies, vectors = jnp.linalg.eigh(gram)
    kept, kept_change = jax.jvp(lambda t: _kept(energies, t), (threshold,), (threshold_change,))
    slope = jax.grad(lambda e: _kept(e, threshold).sum())(energies)
    gaps = energies[..., :, None] - energies[..., None, :]
    near = jnp.abs(gaps) <= jnp.finfo(gaps.dtype).eps ** 0.5 * jnp.abs(energies[..., None, :])
    rises = kept[..., :, None] - kept[..., None, :]
    divided = jnp.where(near, slope[..., None, :], rises / jnp.where(near, 1, gaps))
    back = vectors.mT.conj()
    inner = (vectors @ (divided * (back @ gram_change @ vectors))) + vectors * kept_change[
        ..., None, :
    ]
    return (vectors * kept[..., None, :]) @ back, inner @ back

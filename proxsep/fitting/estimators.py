"""The built-in estimators on JAX arrays."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.estimators import envelopes
from proxsep.estimators.bands import third_octaves
from proxsep.fitting import operators
from proxsep.fitting.forms import built_in
from proxsep.fitting.operators import Array, TracedSTFT, least, modulus
from proxsep.operators.base import axis_of


@built_in("estimator")
def envelope(
    stft: TracedSTFT,
    *,
    of: Array,
    past: Array,
    future: Array,
    bands: bool,
    power: Array,
    channels: str,
    weights: Array | None,
) -> Array:
    of = of if channels == "sum" else of / len(of) ** 0.5
    triangles = _triangles(stft, of) if bands else None
    energy = _smooth(stft, _energy(stft, of, triangles), past, future)
    logarithm = power / 2 * jnp.log(energy + envelopes._FLOOR)
    found = jnp.exp(logarithm if triangles is None else logarithm @ triangles)[None]
    return found if weights is None else found * weights


@built_in("estimator")
def contrast(stft: TracedSTFT, *, of: Array, past: Array, future: Array, power: Array) -> Array:
    energy = _energy(stft, of, _triangles(stft, of)[: envelopes._CONTRAST_BANDS])
    around = _smooth(stft, energy, past, future)
    logarithm = jnp.log(energy + envelopes._FLOOR) - jnp.log(around + envelopes._FLOOR)
    return jnp.exp(power / 2 * logarithm.mean(axis=-1, keepdims=True))[None]


def _triangles(stft: TracedSTFT, signal: Array) -> np.ndarray:
    return third_octaves(stft.length, stft.rate, np.dtype(signal.dtype)).triangles


def _energy(stft: TracedSTFT, signal: Array, triangles: np.ndarray | None) -> Array:
    """|STFT|² of all channels together, or its mean in each band. Frames come first."""
    energy = operators.power(stft.apply(signal)).sum(axis=0)
    return energy if triangles is None else energy @ (triangles.T / triangles.sum(axis=1))


def _smooth(stft: TracedSTFT, energy: Array, past: Array, future: Array) -> Array:
    """The fading mean. The frames' own weights ride along as a last column."""
    sides = [
        (time, reverse)
        for time, reverse in ((past, False), (future, True))
        if isinstance(time, jax.Array) or time
    ]
    if not sides:
        return energy
    inside = envelopes._share_inside(stft).astype(energy.dtype)
    total = frames = jnp.concatenate([energy, inside[:, None]], axis=1)
    for time, reverse in sides:
        total += _others(frames, jnp.exp(-stft.hop / stft.rate / time), reverse)
    return total[:, :-1] / jnp.maximum(total[:, -1:], 1e-9)


def _others(frames: Array, keep: Array, reverse: bool) -> Array:
    """For each frame, the sum of those before it, or after it, each faded by `keep` per frame."""

    def step(faded: Array, frame: Array) -> tuple[Array, Array]:
        return keep * (faded + frame), faded

    return jax.lax.scan(step, jnp.zeros_like(frames[0]), frames, reverse=reverse)[1]


@built_in("estimator")
def frequency_curve(stft: TracedSTFT, *, decibels: list[tuple[Array, Array]]) -> Array:
    frequencies, gains = jnp.array(decibels).T
    position = jnp.log(jnp.maximum(stft.frequencies, frequencies[0] / 2))
    return 10 ** (jnp.interp(position, jnp.log(frequencies), gains) / 20)


@built_in("estimator")
def product(*, of: list[Array], decibels: Array) -> Array:
    return functools.reduce(jnp.multiply, of, 10 ** (decibels / 20))


@built_in("estimator")
def spectrogram(stft: TracedSTFT, *, of: Array) -> Array:
    signal = jnp.atleast_2d(of)
    return stft.for_signal(signal.shape).apply(signal)


@built_in("estimator")
def magnitude(stft: TracedSTFT, *, of: Array, power: Array) -> Array:
    return modulus(spectrogram(stft, of=of)) ** power


@built_in("estimator")
def peak(*, of: Array) -> Array:
    return modulus(of).max()


@built_in("estimator")
def inverse_amplitude(*, of: Array, peak: Array, kappa: Array) -> Array:
    knee = jnp.maximum(kappa * peak.max(), least(of) ** 0.5)
    return knee / jnp.maximum(modulus(of), knee)


@built_in("estimator")
def wiener(
    stft: TracedSTFT, *, of: Array, keep: Array, favor: Array, blend: Array, weights: Array
) -> Array:
    mixture, kept = stft.apply(of), stft.apply(keep)
    own, other = favor * weights * operators.power(kept), operators.power(mixture - kept)
    filtered = stft.apply_adjoint(mixture * (own / (own + other + least(own) ** 0.8)))
    return blend * filtered + (1 - blend) * keep


@built_in("estimator", "sum")
def weighted_sum(*, of: list[Array], times: list[Array] | None) -> Array:
    return sum(factor * array for factor, array in zip(times or [1] * len(of), of, strict=True))


@built_in("estimator")
def ratio(*, of: Array, to: Array, floor: Array) -> Array:
    return of / jnp.where(jnp.abs(to) < floor, floor, to)


@built_in("estimator", "power")
def raised(*, of: Array, exponent: Array, floor: Array) -> Array:
    size = jnp.maximum(modulus(of), jnp.where(exponent < 0, floor, 0))
    return jnp.where((of == 0) & (exponent > 0), 0, size**exponent)


@built_in("estimator")
def mean(*, of: Array, over: str) -> Array:
    return of.mean(axis_of(over, of.shape), keepdims=True)


@built_in("estimator")
def quantile(*, of: Array, over: str, q: Array) -> Array:
    return jnp.quantile(of, q, axis_of(over, of.shape), keepdims=True)

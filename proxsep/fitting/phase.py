"""The phase-corrected STFTs on JAX arrays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.fitting.forms import built_in
from proxsep.fitting.operators import Array, TracedSTFT, cut, least, modulus, pad, power


class PhaseCorrected:
    """E ⊙ STFT(x), with E[0] = 1 and E[i + 1] = E[i]·turn[i] along `axis`."""

    norm_bound = 1.0

    def __init__(self, stft: TracedSTFT, turn: Array, axis: int) -> None:
        self.stft, self.turn, self.axis = stft, turn, axis
        ones = jnp.ones_like(turn, shape=np.where(np.arange(-3, 0) == axis, 1, turn.shape))
        running = jnp.cumprod(jnp.concatenate([ones, turn], axis), axis)
        self.correction = running / modulus(running)  # never computed, unless it is used

    def apply(self, x: Array) -> Array:
        return self.correction * self.stft.apply(x)

    def apply_adjoint(self, y: Array) -> Array:
        return self.stft.apply_adjoint(self.correction.conj() * y)


def _phase_corrected(stft: TracedSTFT, slope: Array, axis: int, rule: str) -> PhaseCorrected:
    """`slope` is each entry's own estimate of the advance."""
    first = cut(slope, axis, 0, 1)
    advance = first if rule == "first" else (first + cut(slope, axis, 1, 0)) / 2
    return PhaseCorrected(stft, jax.lax.complex(jnp.cos(advance), -jnp.sin(advance)), axis)


def _ratio(stft: TracedSTFT, window: np.ndarray, signal: Array) -> Array:
    """The STFT with another window, over the plain one."""
    plain = stft.apply(signal)
    return (
        stft.with_window(window).apply(signal) * plain.conj() / (power(plain) + least(plain) ** 0.8)
    )


@built_in("operator")
def ipc_stft(
    stft: TracedSTFT, *, frequency_from: Array, advance: str, frames: int, **_: Any
) -> PhaseCorrected:
    if advance == "measured":
        spectra = stft.apply(frequency_from)
        product = cut(spectra, -2, 0, 1) * cut(spectra, -2, 1, 0).conj()
        padded = pad(product, -2, frames // 2, frames // 2)
        product = sum(cut(padded, -2, n, frames - 1 - n) for n in range(frames))
        heard = power(product) > least(product)
        turn = product * jax.lax.rsqrt(jnp.where(heard, power(product), 1))
        return PhaseCorrected(stft, jnp.where(heard, turn, 1), -2)
    slope = np.gradient(np.pad(stft.window, 2))[1:-1]
    slope[[1, -2]] += slope[[0, -1]]
    centres = (2 * np.pi * np.arange(stft.bins) / stft.length).astype(frequency_from.dtype)
    frequency = centres - jnp.clip(_ratio(stft, slope[1:-1], frequency_from).imag, -np.pi, np.pi)
    return _phase_corrected(stft, frequency * stft.hop, -2, advance)


@built_in("operator")
def gdc_stft(stft: TracedSTFT, *, delay_from: Array, advance: str, **_: Any) -> PhaseCorrected:
    middle = stft.length / 2
    ramp = (np.arange(stft.length) - middle) * stft.window
    delay = middle + jnp.clip(_ratio(stft, ramp, delay_from).real, -middle, middle)
    return _phase_corrected(stft, -2 * np.pi / stft.length * delay, -1, advance)

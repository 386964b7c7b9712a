"""Drum hits from oscillators and noise. Each call invents another instrument."""

import numpy as np
from numpy.random import Generator
from scipy.special import jn_zeros

from recipes.material.effects import RATE, between, equalized, filtered, noise, saturated, times

_MEMBRANE_MODES = np.array([1, 1.59, 2.14, 2.3, 2.65, 2.92, 3.16, 3.5, 3.6, 4.06, 4.6, 5.1])
_IDEAL_MODES = np.sort(np.ravel([jn_zeros(order, 12) for order in range(32)])) / jn_zeros(0, 1)


def _phase(hertz: np.ndarray) -> np.ndarray:
    return (np.cumsum(hertz, dtype=np.float64) * (2 * np.pi / RATE)).astype(np.float32)


def _burst(rng: Generator, t: np.ndarray, low: float, high: float, decay: float) -> np.ndarray:
    """Noise in a band, of peak 1, that falls by 1/e in `decay` seconds."""
    x = filtered(filtered(noise(rng, t.size), "high", low), "low", high)
    x *= np.exp(-np.minimum(t / decay, 30))
    return x / np.abs(x).max()


def kick(rng: Generator) -> np.ndarray:
    """A falling sine and a click. The long ones are tuned."""
    decay = between(rng, 0.03, 0.15) if rng.random() < 0.7 else between(rng, 0.15, 0.5)
    t = times(5 * decay)
    sweep = between(rng, 0.6, 5) * np.exp(-t / between(rng, 0.006, 0.04))
    sweep += between(rng, 1, 30) * np.exp(-t / between(rng, 0.001, 0.004))
    body = np.sin(_phase(between(rng, 38, 72) * (1 + sweep)))
    body *= np.exp(-((t / decay) ** rng.uniform(1, 2)))
    click = _burst(
        rng, t, between(rng, 100, 2000), between(rng, 2500, 12000), between(rng, 0.002, 0.02)
    )
    return saturated(body + between(rng, 0.03, 0.7) * click, between(rng, 0.3, 4))


def membrane(rng: Generator, low: float, high: float, decay: float) -> np.ndarray:
    """A struck skin, with a pitch between `low` and `high`: a tom, a conga, a taiko."""
    decay *= between(rng, 0.5, 2)
    t, pitch = times(5 * decay), between(rng, low, high)
    phase = _phase(pitch * (1 + between(rng, 0.03, 0.5) * np.exp(-t / between(rng, 0.02, 0.12))))
    out, tilt = np.zeros_like(t), rng.uniform(0.4, 2)
    for ratio in _MEMBRANE_MODES.tolist():
        size = between(rng, 0.4, 1.5) / ratio**tilt
        out += size * np.sin(phase * ratio * rng.uniform(0.96, 1.04)) * np.exp(-t * ratio / decay)
    stick = _burst(rng, t, pitch, between(rng, 1000, 9000), between(rng, 0.004, 0.05))
    return out / np.abs(out).max() + between(rng, 0.15, 1) * stick


def frame_drum(rng: Generator) -> np.ndarray:
    """A wide skin under a soft hand. Its lowest mode rings on, and strings may buzz against it.

    With no shell to damp it, up to 160 modes of an ideal circular membrane are heard.
    """
    decay, pitch = between(rng, 0.1, 0.45), between(rng, 55, 220)
    t, ringing = times(6 * decay), rng.uniform(-0.1, 0.8)
    phase = _phase(pitch * (1 + between(rng, 0.005, 0.15) * np.exp(-t / between(rng, 0.03, 0.3))))
    out, overtones = np.sin(phase) * np.exp(-t / decay), between(rng, 0.04, 0.7)
    ratios, tilt = _IDEAL_MODES[1 : round(between(rng, 20, 160))], rng.uniform(0.5, 1.6)
    ratios = ratios ** rng.uniform(1, 1.2) * rng.uniform(0.95, 1.1, ratios.size)  # air loads it
    for ratio, taper in zip(ratios.tolist(), np.linspace(1, 0, ratios.size).tolist(), strict=True):
        size = overtones * taper * rng.uniform(-2, 2) / ratio**tilt
        lasting = decay * between(rng, 0.6, 2) / ratio**ringing
        out += size * np.sin(phase * ratio) * np.exp(-np.minimum(t / lasting, 30))
    out *= (1 - np.exp(-t / between(rng, 5e-4, 0.008))) * (1 - (t / t[-1]) ** 6)
    hand = _burst(rng, t, pitch, between(rng, 300, 4000), between(rng, 0.005, 0.04))
    buzz = _burst(rng, t, 200, between(rng, 500, 4000), decay * between(rng, 0.2, 1))
    return out + between(rng, 0.015, 0.6) * hand + between(rng, 0.001, 0.2) * buzz


def snare(rng: Generator) -> np.ndarray:
    skin, decay = membrane(rng, 150, 300, 0.05), between(rng, 0.03, 0.16)
    t = times(max(5 * decay, skin.size / RATE))
    wires = _burst(rng, t, between(rng, 200, 1800), between(rng, 4000, 14000), decay)
    wires[: skin.size] += between(rng, 0.4, 1.8) * skin
    return saturated(wires, between(rng, 0.5, 4))


def clap(rng: Generator) -> np.ndarray:
    t, low = times(0.5), between(rng, 500, 1300)
    out = 0.6 * _burst(rng, t, low, 5 * low, between(rng, 0.02, 0.1))
    for _ in range(rng.integers(2, 5)):
        out = np.pad(out, (round(rng.uniform(0.005, 0.013) * RATE), 0))[: t.size]
        out += _burst(rng, t, low, 5 * low, 0.004)
    return out


def cymbal(rng: Generator, decay: float) -> np.ndarray:
    """Hundreds of ringing modes over a wash of noise."""
    decay *= between(rng, 0.5, 2)
    t = times(min(5 * decay, 3))
    spectrum = noise(rng, 2**17 + 2).view(np.complex64)
    spectrum *= (rng.random(spectrum.size) < between(rng, 0.003, 0.1)) + between(rng, 0.01, 0.2)
    x = np.resize(np.fft.irfft(spectrum), t.size)
    x = filtered(x, "high", between(rng, 2000, 8000)) + between(rng, 0.01, 0.3) * filtered(
        x, "high", 350
    )
    x = equalized(rng, x, 5) * (np.exp(-t / decay) + between(rng, 0.3, 3) * np.exp(-t / 0.02))
    return x.astype(np.float32)


def shaker(rng: Generator) -> np.ndarray:
    """Also the sweep of a brush."""
    rise = between(rng, 0.004, 0.04)
    t = times(8 * rise)
    return _burst(rng, t, between(rng, 1200, 7000), 15000, rise) * (t / rise)

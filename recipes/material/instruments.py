"""Pitched instruments besides the soundfonts: a sampler, two strings and a synthesiser."""

import re
from collections.abc import Callable

import numba
import numpy as np
from numpy.random import Generator

from recipes.material import effects
from recipes.material.effects import RATE, between
from recipes.material.sources import Part

Voice = Callable[[int, int], np.ndarray]  # from a key and a count of samples to a note

_NAMES = ["c", "db", "d", "eb", "e", "f", "gb", "g", "ab", "a", "bb", "b"]


def _hertz(key: float) -> float:
    return 440 * 2 ** ((key - 69) / 12)


def play(rng: Generator, part: Part, voice: Voice, samples: int) -> np.ndarray:
    out, beat = np.zeros(samples, np.float32), 60 * RATE / part.tempo
    release = round(between(rng, 0.01, 0.15) * RATE)
    fade = np.linspace(1, 0, release, dtype=np.float32) ** 2
    for note in part.notes:
        if (start := round(note.start * beat)) < samples:
            sound = voice(note.key, min(round(note.length * beat), samples - start) + release)
            sound[-release:] *= fade
            out[start : start + sound.size] += sound[: samples - start] * (note.velocity / 127) ** 2
    return out


def sampler(rng: Generator, notes: dict[str, np.ndarray], instrument: str) -> Voice:
    """Recorded notes, named as in "bass-eb3-ff". That bass sounds an octave below its name."""
    touches = {name.split("-")[2] for name in notes if name.startswith(f"{instrument}-")}
    touch = rng.choice(sorted(touches))
    keys = {}
    for name, audio in notes.items():
        if found := re.match(rf"{instrument}-([a-g]b?)(\d)-{touch}-", name):
            key = _NAMES.index(found[1]) + 12 * (int(found[2]) + (instrument != "bass"))
            keys[key] = audio[max(0, np.argmax(np.abs(audio) > 0.03) - 200) :]

    def voice(key: int, samples: int) -> np.ndarray:
        nearest = min(keys, key=lambda known: abs(known - key + rng.normal(0, 1.5)))
        return effects.played(keys[nearest], 0.0, 2 ** ((key - nearest) / 12), samples)

    return voice


@numba.njit(fastmath=True)
def _string(pluck: np.ndarray, period: int, keep: float, dull: float, samples: int) -> np.ndarray:
    """A delay line that loses its treble (Karplus and Strong, 1983)."""
    out = np.full(samples, 1e-12, np.float32)
    out[: min(pluck.size, samples)] = pluck[:samples]
    for n in range(period + 1, samples):
        out[n] += keep * ((1 - dull) * out[n - period] + dull * out[n - period - 1]) + 1e-12
    return out


def plucked(rng: Generator, *, bass: bool) -> Voice:
    """A string, with the scrape of the pick and the knock of the body, which are no drums."""
    seconds, dull = between(rng, 0.12, 1.5), rng.uniform(0.1, 0.5)
    brightness = between(rng, 80, 700) if bass else between(rng, 400, 5000)
    supply = effects.filtered(effects.noise(rng, RATE), "low", brightness, 2 if bass else 1)
    scrape = effects.filtered(effects.noise(rng, RATE), "high", between(rng, 300, 3000), 1)
    scrape *= effects.rms(supply) * between(rng, 0.02, 0.25 if bass else 1)
    t = effects.times(0.1)
    knock = np.sin(2 * np.pi * between(rng, 60, 200) * t) * np.exp(-t / 0.02)
    knock *= effects.rms(supply) * between(rng, 0.05, 0.6)
    dying = np.exp(-t / between(rng, 0.003, 0.015))

    def voice(key: int, samples: int) -> np.ndarray:
        period, at = round(RATE / _hertz(key)), rng.integers(RATE // 2)
        pluck = supply[at : at + period] - supply[at : at + period].mean()
        out = _string(pluck, period, np.exp(-period / (seconds * RATE)), dull, samples)
        out[: t.size] += (scrape[at : at + t.size] * dying + knock)[:samples]
        return out

    return voice


def muted(rng: Generator) -> Voice:
    """A string under the palm. It dies away like a frame drum, but its overtones are harmonic."""
    decay, ringing = between(rng, 0.1, 0.6), rng.uniform(0, 1.2)
    numbers = np.arange(1, round(between(rng, 4, 24)))
    sizes = rng.uniform(0.4, 1.4, numbers.size) / numbers ** rng.uniform(0.8, 2.6)
    attack = between(rng, 1e-4, 0.008)

    def voice(key: int, samples: int) -> np.ndarray:
        t, pitch = np.arange(samples, dtype=np.float32) / RATE, _hertz(key)
        out = np.zeros(samples, np.float32)
        for number, size in zip(numbers.tolist(), sizes.tolist(), strict=True):
            fading = np.exp(-np.minimum(t * number**ringing / decay, 30))
            out += size * np.sin(2 * np.pi * pitch * number * t) * fading
        return out * (1 - np.exp(-t / attack))

    return voice


def pure(rng: Generator) -> Voice:
    """A sine with a few faint overtones at most, which holds or fades slowly."""
    sizes = [1.0, *(rng.uniform(0, 0.3, rng.choice([0, 0, 1, 3])) ** 1.5).tolist()]
    attack, fading = between(rng, 0.002, 0.5), rng.choice([0, 1]) * between(rng, 0.1, 2)

    def voice(key: int, samples: int) -> np.ndarray:
        t = np.arange(samples) / RATE
        wave = sum(x * np.sin(2 * np.pi * _hertz(key) * n * t) for n, x in enumerate(sizes, 1))
        return (wave * np.minimum(1, t / attack) * np.exp(-fading * t)).astype(np.float32)

    return voice


@numba.njit(fastmath=True)
def _swept(x: np.ndarray, cutoffs: np.ndarray, damping: float) -> np.ndarray:
    """A resonant low-pass filter whose cutoff moves."""
    out, first, second = np.empty(x.size, np.float32), 0.0, 0.0
    for n in range(x.size):
        g = min(np.pi * cutoffs[n] / RATE, 2.0)
        band = (first + g * (x[n] - second)) / (1 + g * (g + damping))
        out[n] = low = second + g * band
        first, second = 2 * band - first, 2 * low - second
    return out


def synthesiser(rng: Generator, *, bass: bool) -> Voice:
    """Detuned saws, pulses, a sine or frequency modulation, through a filter and envelopes."""
    shape = rng.choice(["saw", "saw", "pulse", "sine", "fm"])
    detunings = [1.0] if rng.random() < 0.5 else (1 + rng.normal(0, 0.005, 3)).tolist()
    attack = between(rng, 0.001, 0.012) if bass or rng.random() < 0.7 else between(rng, 0.02, 0.4)
    decay, sustain = between(rng, 0.08, 1), rng.choice([0.4 * bass, 0.4, 0.8, 1])
    cutoff, sweep = between(rng, 1.5, 8 if bass else 25), between(rng, 0.2, 12)
    closing, damping = between(rng, 0.03, 0.4), between(rng, 0.3, 1.6)
    vibrato = 0 if bass or rng.random() < 0.6 else between(rng, 0.002, 0.02)
    ratio, index = float(rng.choice([1, 1, 2, 3, 2 if bass else 3.5])), between(rng, 0.5, 5)

    def voice(key: int, samples: int) -> np.ndarray:
        t, pitch = np.arange(samples, dtype=np.float32) / RATE, _hertz(key)
        opening, wave = np.exp(-np.minimum(t / closing, 20)), np.zeros(samples, np.float32)
        for detuning in detunings:
            turns = pitch * detuning * (t + vibrato / 35 * np.sin(35 * t)) + rng.random()
            if shape in ("saw", "pulse"):
                ramp = turns - np.floor(turns)
                wave += ramp - 0.5 if shape == "saw" else (ramp < 0.4) - np.float32(0.4)
            else:
                bend = index * opening * np.sin(2 * np.pi * ratio * turns) if shape == "fm" else 0
                wave += np.sin(2 * np.pi * turns + bend)
        wave *= np.minimum(1, t / attack) * (sustain + (1 - sustain) * np.exp(-t / decay))
        return _swept(wave, pitch * cutoff * (1 + sweep * opening), damping)

    return voice

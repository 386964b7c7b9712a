"""A short synthesised piece whose true stems are known, so that a demo needs no download."""

import math
from collections.abc import Iterator

import numpy as np

from proxsep.errors import UsageError

_BEAT = 0.5  # seconds, or 120 beats a minute
_LOOP_BEATS = 16
# One entry to a bar, in MIDI note numbers: A minor, F major, C major, G major.
_CHORDS = ((57, 60, 64), (57, 60, 65), (55, 60, 64), (55, 59, 62))
_ROOTS = (45, 41, 48, 43)
# (note, beats)
_MELODY = (
    *((76, 1.5), (74, 0.5), (72, 1), (69, 1)),
    *((72, 1.5), (74, 0.5), (77, 2)),
    *((76, 1), (79, 1), (76, 0.5), (74, 0.5), (72, 1)),
    *((74, 1.5), (71, 0.5), (67, 1), (71, 1)),
)

Event = tuple[float, np.ndarray]  # a beat, and the sound that starts on it


def demo_piece(*, seconds: float = 8.0, rate: int = 44100) -> dict[str, np.ndarray]:
    """A synthetic piece with known stems, the same on every call.

    Parameters
    ----------
    seconds : float
        Its length. The four bars last 8 s, and repeat in a longer piece.
    rate : int
        The sample rate in hertz.

    Returns
    -------
    dict
        Chords, bass and melody as "harmonic", and a drum kit as "percussive". Each is float32 and
        shaped (samples,), and their sum peaks at 0.9 at most.

    Examples
    --------
    >>> demo_piece(seconds=1, rate=8000)["percussive"].shape
    (8000,)
    """
    if not (rate >= 4000 and math.isfinite(seconds) and seconds * rate >= 1):
        raise UsageError(
            f"The demo needs a positive length and 4000 Hz or more, not {seconds} s at {rate} Hz."
        )
    samples = round(seconds * rate)
    harmonic = _render(list(_band(rate)), samples, rate)
    percussive = _render(list(_drums(rate)), samples, rate)
    gain = 0.9 / max(1.0, *(np.abs(x).max() for x in (harmonic, percussive, harmonic + percussive)))
    return {
        "harmonic": (gain * harmonic).astype(np.float32),
        "percussive": (gain * percussive).astype(np.float32),
    }


def _render(events: list[Event], samples: int, rate: int) -> np.ndarray:
    track = np.zeros(samples)
    for loop in np.arange(0, samples / rate / _BEAT, _LOOP_BEATS):
        for beat, sound in events:
            place = track[round((loop + beat) * _BEAT * rate) :][: len(sound)]
            place += sound[: len(place)]
    fade = min(samples // 4, rate // 50)
    track[samples - fade :] *= np.linspace(1, 0, fade)
    return track


def _band(rate: int) -> Iterator[Event]:
    for bar, (chord, root) in enumerate(zip(_CHORDS, _ROOTS, strict=True)):
        for note in chord:
            yield 4 * bar, 0.06 * _tone(note, 4, rate, partials=14, rolloff=1.2, decay=0.3)
        for beat, beats, step in ((0, 1.5, 0), (1.5, 1.5, 0), (3, 1, 7)):
            bass = _tone(root + step, beats, rate, partials=6, rolloff=1.6, decay=1.2)
            yield 4 * bar + beat, 0.17 * bass
    beat = 0
    for note, beats in _MELODY:
        yield beat, 0.12 * _tone(note, beats, rate, partials=10, rolloff=1.5, vibrato=0.003)
        beat += beats


def _tone(
    note: int,
    beats: float,
    rate: int,
    *,
    partials: int,
    rolloff: float,
    decay: float = 0.6,
    vibrato: float = 0.0,
) -> np.ndarray:
    """A note whose k-th partial has amplitude k^(−rolloff), with a soft attack and release."""
    length = beats * _BEAT + 0.04
    time = np.arange(round(length * rate), dtype=np.float32) / rate
    pitch = 440 * 2 ** ((note - 69) / 12)
    wobble = 2 * math.pi * 5.5
    phase = 2 * math.pi * pitch * (time + vibrato * np.sin(wobble * time) / wobble)
    wave = np.zeros_like(time)
    for k in range(1, min(partials, int(0.45 * rate / pitch)) + 1):
        wave += np.sin(k * phase) / k**rolloff
    edges = np.clip(np.minimum(time / 0.03, (length - time) / 0.08), 0, 1)
    return wave * np.sin(math.pi / 2 * edges) ** 2 * np.exp(-decay * time)


def _drums(rate: int) -> Iterator[Event]:
    """A rock beat, with a fill on snare and toms in the last two beats."""
    rng = np.random.default_rng(0)

    def hit(pitch: float, ring: float, noise: float, lowest: float, hiss: float) -> np.ndarray:
        """A skin that falls to `pitch` and rings for `ring` s, plus noise above `lowest` Hz."""
        time = np.arange(round(0.4 * rate)) / rate
        phase = 2 * np.pi * pitch * (time + 0.03 * (1 - np.exp(-time / 0.02)))
        frequency = np.fft.rfftfreq(len(time), 1 / rate)
        shape = frequency**2 / (frequency**2 + lowest**2) / (1 + (frequency / (8 * lowest)) ** 2)
        rattle = np.fft.irfft(np.fft.rfft(rng.normal(size=len(time))) * shape, len(time))
        rattle *= noise / rattle.std() * np.exp(-time / hiss)
        return (np.sin(phase) * np.exp(-time / ring) + rattle) * (1 - time / 0.4)

    for bar in range(0, _LOOP_BEATS, 4):
        for beat in (0, 2, 2.5):
            if bar + beat <= 14:
                yield bar + beat, 0.55 * hit(52, 0.05, 0.25, 400, 0.005)
    for beat in (*range(1, 14, 2), 14, 14.25, 14.5, 14.75):
        yield beat, (0.3 if beat % 2 == 1 else 0.2) * hit(180, 0.025, 0.55, 900, 0.04)
    for eighth in range(28):
        level = 0.035 if eighth % 2 else 0.055
        yield eighth / 2, level * hit(0, 1, 1, 7000, 0.06 if eighth % 8 == 7 else 0.015)
    for sixteenth, pitch in enumerate((150, 150, 115, 85)):
        yield 15 + sixteenth / 4, 0.36 * hit(pitch, 0.045, 0.25, 600, 0.012)

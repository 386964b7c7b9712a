"""Random parts to play: bass lines, chords, melodies and drum patterns, in four-four time."""

import numpy as np
from numpy.random import Generator

from recipes.material.effects import between
from recipes.material.sources import Note, Part

BEATS = 24
_SCALE = (0, 2, 4, 5, 7, 9, 11)


def excerpt(rng: Generator, part: Part) -> Part:
    """Some bars of a part, from one in which it plays."""
    first = part.notes[rng.integers(max(1, len(part.notes) - 24))].start // 4 * 4
    notes = [n for n in part.notes if first - 0.1 <= n.start < first + BEATS]
    tempo = float(np.clip(part.tempo * between(rng, 0.85, 1.15), 60, 220))
    return Part([n._replace(start=max(0, n.start - first)) for n in notes], tempo, part.program)


def _rhythm(rng: Generator, densities: list[float]) -> np.ndarray:
    """Onsets in beats. Strong beats are the likeliest, and a pattern lasts one or two bars."""
    strength = np.tile(
        [6, 0.25, 0.9, 0.4, 1.6, 0.25, 1, 0.3, 2.6, 0.25, 1, 0.35, 1.6, 0.3, 1, 0.3], 2
    )
    if rng.random() < 0.2:
        pattern = np.arange(32) % rng.choice([2, 2, 4, 4, 1]) == 0
    else:
        pattern = (rng.random(32) < strength * rng.choice(densities))[: rng.choice([16, 32])]
    pattern[0] |= not pattern.any()
    onsets = np.flatnonzero(np.resize(pattern, 4 * BEATS)) / 4
    return onsets + (onsets % 1 == 0.5) * (0.15 if rng.random() < 0.15 else 0)  # swing


def _harmony(rng: Generator) -> np.ndarray:
    """The degree of the scale that each beat rests on."""
    return np.repeat(rng.choice([0, 0, 1, 2, 3, 4, 5], BEATS), rng.choice([2, 4, 4, 8]))


def _key(tonic: int | np.integer, degree: int) -> int:
    return int(tonic + 12 * (degree // 7) + _SCALE[degree % 7])


def _perform(
    rng: Generator, onsets: np.ndarray, chords: list[list[int]], strum: float = 0.0
) -> Part:
    """Give chords a touch: their lengths, loudness and loose timing."""
    legato = rng.choice([1, 1, 0.95, 0.8, 0.5, 0.3])
    loudness, looseness = rng.uniform(60, 115), rng.choice([0, 0.01, 0.025])
    notes = []
    for onset, gap, keys in zip(onsets, np.diff(onsets, append=BEATS), chords, strict=True):
        start, velocity = onset + rng.normal(0, looseness), loudness + rng.normal(0, 9)
        for order, key in enumerate(keys[::-1] if onset % 1 >= 0.5 else keys):
            touch = int(np.clip(velocity + rng.normal(0, 5), 20, 127))
            length = max(0.08, gap * legato * rng.uniform(0.9, 1) - order * strum)
            notes.append(Note(max(0, start + order * strum), length, key, touch))
    return Part(sorted(notes), between(rng, 70, 180))


def bass_line(rng: Generator) -> Part:
    onsets, degrees, tonic = _rhythm(rng, [0.2, 0.4, 0.7, 1]), _harmony(rng), rng.integers(26, 38)
    roaming = rng.choice([0, 0.3, 0.9])
    steps = rng.choice([1, 2, 4, 4, 7, 7, 6], onsets.size) * (rng.random(onsets.size) < roaming)
    keys = [[_key(tonic, degrees[int(t)] + s)] for t, s in zip(onsets, steps, strict=True)]
    return _perform(rng, onsets, keys)


def chords(rng: Generator, *, strummed: bool = False) -> Part:
    onsets, degrees = _rhythm(rng, [0.08, 0.2, 0.5, 1, 1.5]), _harmony(rng)
    if rng.random() < 0.15:  # on the backbeat with the snare, or between the beats
        onsets = np.arange(1.0, BEATS, 2) if rng.random() < 0.5 else np.arange(0.5, BEATS)
    voicings = [[0, 4, 7], [0, 4, 7, 9, 11, 14], [7, 9, 11], [0, 6, 9, 11], [9, 11, 14], [0, 4]]
    voicing, tonic = voicings[rng.integers(6)], rng.integers(38, 48 if strummed else 58)
    keys = [[_key(tonic, degrees[int(t)] + step) for step in voicing] for t in onsets]
    if rng.random() < 0.2:  # an arpeggio
        keys = [[chord[index % len(chord)]] for index, chord in enumerate(keys)]
    return _perform(rng, onsets, keys, between(rng, 0.003, 0.025) if strummed else 0.0)


def melody(rng: Generator) -> Part:
    onsets, tonic = _rhythm(rng, [0.3, 0.6, 1, 2]), rng.integers(52, 74)
    degrees = np.clip(np.cumsum(rng.integers(-2, 3, onsets.size)), -6, 10)
    return _perform(rng, onsets, [[_key(tonic, degree)] for degree in degrees])


def machine_beat(rng: Generator) -> Part:
    """A programmed pattern, on the keys of General MIDI."""
    beats = np.arange(BEATS)
    lines = {
        36: beats if rng.random() < 0.45 else _rhythm(rng, [0.2, 0.35]),
        int(rng.choice([38, 38, 39, 37])): beats[1::2] if rng.random() < 0.75 else beats[2::4],
        42: _rhythm(rng, [0.8, 1.5, 4]),
        46: beats + 0.5 if rng.random() < 0.3 else beats[:0],
        int(rng.choice([39, 54, 70, 45, 63, 51, 75])): _rhythm(rng, [0.03, 0.3]) + 0.5,
        49: beats[:1] if rng.random() < 0.2 else beats[:0],
    }
    notes = [
        Note(float(start), 0.25, key, int(rng.uniform(105 if key < 40 else 65, 120)))
        for key, starts in lines.items()
        if rng.random() < 0.9
        for start in starts
    ]
    return Part(sorted(notes), between(rng, 75, 175), -1)


def ensemble(rng: Generator, players: int) -> Part:
    """Interlocking patterns with accents, flams and rolls. The keys count the players."""
    notes = []
    for player in range(players):
        for start in _rhythm(rng, [0.15, 0.4, 0.8, 2]):
            velocity = rng.uniform(85, 127) if start % 1 == 0 else rng.uniform(45, 115)
            for stroke in range(rng.choice([1, 2, 4], p=[0.92, 0.05, 0.03])):
                late = abs(start + stroke / 8 + rng.normal(0, 0.015))
                notes.append(Note(late, 0.25, player, int(velocity * 0.9**stroke)))
    return Part(sorted(notes), between(rng, 70, 170), -1)


def strokes(rng: Generator, keys: list[int]) -> Part:
    """Single notes, most of which have time to die away."""
    onsets = np.cumsum(rng.choice([0.5, 1, 1, 2, 2, 3, 4], BEATS))
    onsets = np.r_[0, onsets[onsets < BEATS - 1]]
    return _perform(rng, onsets, [[int(key)] for key in rng.choice(keys, onsets.size)])


def held(rng: Generator) -> Part:
    """Chords that last for seconds. Without overtones, theirs look like the modes of a drum."""
    length, lowest = float(rng.choice([2, 4, 8, 16])), rng.integers(30, 62)
    notes = []
    for start in np.arange(0, BEATS, length):
        root = lowest + rng.choice([0, 0, 2, 5, 7])
        steps = [
            0,
            *rng.choice([3, 4, 5, 7, 9, 10, 12, 14, 15, 16, 19, 22], rng.integers(5), False),
        ]
        notes += [
            Note(start, length, int(root + step), int(rng.integers(80, 120))) for step in steps
        ]
    return Part(notes, between(rng, 80, 140))

"""Music to measure on."""

from pathlib import Path

import numpy as np

import proxsep
from proxsep.evaluation.songs import find_songs

RATE = 44100


def music(songs: Path | None, *, seconds: int) -> np.ndarray:
    """Stereo at 44.1 kHz: the songs' mixtures end to end, or the demo piece, repeated."""
    if songs is None:
        piece = proxsep.demo_piece(rate=RATE)
        mixtures = [np.array([piece["harmonic"] + pan * piece["percussive"] for pan in (1, 0.8)])]
    else:
        loaded = [song.load() for song in find_songs(songs)]
        mono_or_stereo = [
            stems["harmonic"] + stems["percussive"] for stems, r in loaded if r == RATE
        ]
        mixtures = [mixture[[0, -1]] for mixture in mono_or_stereo]
    joined = np.concatenate(mixtures, axis=1)
    return np.take(joined, np.arange(seconds * RATE), axis=1, mode="wrap")

"""Self-training: a network splits real mixes that have no stems, and the next one learns from that.

The teacher is better than its network, since it has the convex rounds and averages several runs.
Its stems are remixed as a song's are, and its harmonic stem also backs drums that are known.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly

import proxsep
from recipes.material import RATE
from recipes.material.bank import Stem, write_bank

GUESSES = "guesses"  # the name of the bank
_STRETCHES = (8, 9, 10)  # in ninths of the length


def steady_drums(mixture: np.ndarray, network: Path) -> np.ndarray:
    """The mean of the percussive stems at three speeds, whose errors differ."""
    spec, total = proxsep.load_spec("hpss-learned"), np.zeros_like(mixture)
    spec = spec.with_params({"network": str(network), "solver.below": spec.solver.below})
    for ninths in _STRETCHES:
        found = proxsep.run(spec, resample_poly(mixture, ninths, 9), RATE)["percussive"]
        total += resample_poly(found, 9, ninths)[: total.size]
    return total / len(_STRETCHES)


def write_guesses(mixes: Path, network: Path, material: Path) -> None:
    def stems() -> Iterator[Stem]:
        for path in sorted(mixes.glob("*.ogg")):
            print(f"teacher: {path.stem}", flush=True)
            mixture = soundfile.read(path, dtype="float32")[0]
            drums = steady_drums(mixture, network)
            yield Stem("guess", np.array([drums, mixture - drums]).ravel())
            yield Stem("backing", mixture - drums)

    if not (material / f"{GUESSES}.json").exists():
        write_bank(material, GUESSES, stems())

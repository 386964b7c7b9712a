"""What the band of `hpss` costs: its scores less those of solving all frequencies.

python -m benchmarks.band --songs SONGS --training FOLDER

FOLDER is that of `python -m recipes.learned`. It has the stems that were kept out of training.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.fft

import proxsep
from benchmarks.learned import MIXTURES, SAMPLES, SEED, Example, drums, sdr
from proxsep.evaluation.songs import find_songs
from recipes.material import RATE, Bank, Mixer

EDGES = [44, 88, 177, 354, 707, 1414, 2828, 5657, 11314, 16000]  # of the octaves, in hertz


def scores(spec: proxsep.Spec, truth: np.ndarray, rate: int) -> list[float]:
    """The mean SDR, and minus the error of the drums in each octave, in dB."""
    found = drums(spec, truth.sum(axis=0), rate)
    edges = np.searchsorted(scipy.fft.rfftfreq(found.size, 1 / rate), EDGES)
    errors = np.add.reduceat(np.abs(scipy.fft.rfft(found - truth[1])) ** 2, edges)[:-1]
    return [sdr(truth, found), *(-10 * np.log10(errors + 1e-12))]


def show(title: str, examples: list[Example]) -> None:
    spec = proxsep.load_spec("hpss")
    whole = spec.with_params({"solver.below": None})
    gains = np.mean([np.subtract(scores(spec, *x), scores(whole, *x)) for x in examples], axis=0)
    print(f"| {title} | {' | '.join(f'{gain:+.2f}' for gain in gains)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--songs", type=Path, help="a folder of songs with true stems")
    parser.add_argument("--training", type=Path, help="the folder of the recipe")
    options = parser.parse_args()
    if not (options.songs or options.training):
        parser.error("give --songs, --training or both.")
    print(f"| | SDR | {' | '.join(f'to {edge} Hz' for edge in EDGES[1:])} |")
    print("|---" + "|--:" * len(EDGES) + "|")
    if options.songs:
        loaded = (song.load() for song in find_songs(options.songs))
        pairs = ((np.array([x["harmonic"], x["percussive"]]), rate) for x, rate in loaded)
        show("songs", [(truth.mean(axis=1), rate) for truth, rate in pairs])
    if options.training:
        mixer = Mixer(Bank(options.training / "material", "validation"), SAMPLES)
        rng = np.random.default_rng(SEED)
        for title, make in (("mixtures", mixer.draw), ("remixes", mixer.remix)):
            show(title, [(np.array(make(rng)), RATE) for _ in range(MIXTURES)])


if __name__ == "__main__":
    main()

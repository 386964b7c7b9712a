"""What each ingredient of `hpss` adds: the mean SDR that is lost when it alone is taken out.

python -m benchmarks.ingredients SONGS
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import proxsep
from proxsep.evaluation.metrics import bss_eval
from proxsep.evaluation.songs import Song, find_songs

DRUM_GAINS = (0, 9)  # dB

CUES = "estimates.unlike_a_hit.product.of"
TONES = "terms.steady_tones.prior.l21.weights.product.of"
HITS = "terms.sparse_hits.prior.l21.weights.product.of"
LONG = {"window": "hann", "length": "93 ms", "overlap": 0.75}
HALF = {"product": {"of": ["input", 0.5]}}
NO_MASK = {"estimates.masked.wiener.blend": 0}

# A cue is taken out by turning it into the input's band level, so the powers still add up to 1.
WITHOUT: dict[str, dict[str, Any]] = {
    "the solver and the mask, leaving the median start": {"solver.iterations": 0, **NO_MASK},
    "the solver alone": {"solver.iterations": 0},
    "the median start (half of the input each instead)": {
        "variables.harmonic.start": HALF,
        "variables.percussive.start": HALF,
    },
    "reweighting (one round of 20 iterations)": {"solver.rounds": 1, "solver.iterations": 20},
    "the measured phase advance (the paper's instead)": {
        "terms.steady_tones.through.0.ipc_stft": {"frequency_from": "input"}
    },
    "the short window for hits": {
        "terms.sparse_hits.stft": LONG,
        "estimates.unlike_a_hit.stft": LONG,
    },
    "peaks are not hits": {f"{CUES}.0.envelope.bands": True},
    "lasting sounds are not hits": {f"{CUES}.1.envelope.future": 0},
    "the frequency curve (flat at -10 dB)": {f"{CUES}.3.frequency_curve.decibels": [[1000, -10]]},
    "hits span many bands": {f"{HITS}.0.contrast.power": 0},
    "hits decay": {f"{HITS}.1.envelope.of": "input", f"{HITS}.1.envelope.past": 0},
    "tones change on beats": {f"{TONES}.0.contrast.power": 0},
    "the closing mask": NO_MASK,
}


def sdr(song: Song, drum_gain: float, changes: dict[str, Any]) -> float:
    """The mean over both stems, on the mono downmix."""
    stems, rate = song.load()
    truth = np.array([stems["harmonic"], stems["percussive"] * 10 ** (drum_gain / 20)]).mean(axis=1)
    result = proxsep.run("hpss", truth.sum(axis=0), rate, params=changes)
    return float(bss_eval(truth, [result["harmonic"], result["percussive"]]).sdr.mean())


def mean_sdrs(songs: list[Song], changes: dict[str, Any]) -> np.ndarray:
    return np.array([np.mean([sdr(song, gain, changes) for song in songs]) for gain in DRUM_GAINS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path, help="a folder of songs with true stems")
    try:
        songs = find_songs(parser.parse_args().songs)
    except proxsep.ProxsepError as error:
        parser.error(str(error))
    whole = mean_sdrs(songs, {})
    print("| without | as mixed | loss | drums +9 dB | loss |\n|---|--:|--:|--:|--:|")
    print(f"| nothing: `hpss` | {whole[0]:.2f} | | {whole[1]:.2f} | |", flush=True)
    for name, changes in WITHOUT.items():
        scores = mean_sdrs(songs, changes)
        cells = (
            f"{part:.2f} | {full - part:.2f}" for part, full in zip(scores, whole, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""What each ingredient of `hpss` adds: the scores that are lost when it alone is taken out.

python -m benchmarks.ingredients SONGS
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import proxsep
from proxsep.evaluation.metrics import bss_eval, mid_range
from proxsep.evaluation.songs import Song, find_songs

CUES = "estimates.unlike_a_hit.product.of"
TONES = "terms.steady_tones.prior.l21.weights.product.of"
HITS = "terms.sparse_hits.prior.l21.weights.product.of"
LONG = {"window": "hann", "length": "93 ms", "overlap": 0.75}
HALF = {"product": {"of": ["input", 0.5]}}
NO_MASK = {"estimates.masked.wiener.blend": 0}

# A cue is taken out by turning it into the input's band level, so the powers still add up to 1.
WITHOUT: dict[str, dict[str, Any]] = {
    "the solver and the mask, leaving the median start": {"solver.iterations": 0, **NO_MASK},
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
    "the hits' frequency curve (flat at -10 dB)": {
        f"{CUES}.3.frequency_curve.decibels": [[1000, -10]]
    },
    "hits span many bands": {f"{HITS}.0.contrast.power": 0},
    "hits decay": {f"{HITS}.1.envelope.of": "input", f"{HITS}.1.envelope.past": 0},
    "tones do not change on a hit": {f"{TONES}.0.contrast.power": 0},
    "the mask's weights": {"estimates.masked.wiener.weights": 1},
    "the closing mask": NO_MASK,
}


def scores(song: Song, changes: dict[str, Any]) -> list[float]:
    """On the mono downmix: the mean SDR of both stems, and the mid-range score."""
    stems, rate = song.load()
    truth = np.array([stems["harmonic"], stems["percussive"]]).mean(axis=1)
    result = proxsep.run("hpss", truth.sum(axis=0), rate, params=changes)
    sdr = bss_eval(truth, [result["harmonic"], result["percussive"]]).sdr.mean()
    return [sdr, mid_range(truth[1], result["percussive"], rate)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path, help="a folder of songs with true stems")
    try:
        songs = find_songs(parser.parse_args().songs)
    except proxsep.ProxsepError as error:
        parser.error(str(error))
    whole = np.mean([scores(song, {}) for song in songs], axis=0)
    print("| without | SDR lost | mid-range lost |\n|---|--:|--:|")
    for name, changes in WITHOUT.items():
        sdr, middle = whole - np.mean([scores(song, changes) for song in songs], axis=0)
        print(f"| {name} | {sdr:.2f} | {middle:.2f} |", flush=True)


if __name__ == "__main__":
    main()

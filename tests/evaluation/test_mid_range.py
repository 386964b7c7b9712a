"""The mid-range score, and its place in the tables."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import proxsep
from commands import read, write_song
from proxsep.evaluation import mid_range

STORED = Path(__file__).parents[1] / "stored"


def tones(frequencies, gains, rate):
    return np.dot(gains, np.sin(2 * np.pi * np.outer(frequencies, np.arange(rate) / rate)))


@pytest.mark.parametrize("rate", [16000, 44100])
def test_it_is_the_mean_of_four_octaves_and_ignores_the_rest(rate):
    frequencies = [353, 354, 1414, 1415, 5656, 5657]
    gains, errors = np.array([9, 1, 0.1, 3, 0.02, 9]), np.array([5, 0.1, 0.01, 1, 10, 5])
    truth, estimate = (
        tones(frequencies, gains, rate),
        tones(frequencies, gains * (1 + errors), rate),
    )
    assert mid_range(truth, estimate, rate) == pytest.approx((20 + 40 + 0 - 20) / 4, abs=1e-3)
    assert mid_range(truth, 0 * truth, rate) == 0


def test_it_is_undefined_where_an_octave_is_missing(rng):
    noise = rng.standard_normal(4000)
    with pytest.raises(proxsep.AudioError, match="silent in an octave"):
        mid_range(noise, noise / 2, 4000)


def test_evaluate_gives_it_after_the_columns_that_were_there(command):
    write_song(Path("songs/one/harmonic.wav"), rate=16000)
    write_song(Path("songs/one/percussive.wav"), rate=16000, seed=1)
    status, text, _ = command("evaluate", "songs", "-j1", "--spec", "hpss-median", "--csv", "a.csv")
    harmonic, drums = (read(f"songs/one/{stem}.wav") for stem in ("harmonic", "percussive"))
    estimate = proxsep.run("hpss-median", harmonic + drums, 16000)["percussive"]
    row = next(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert float(row["percussive MID"]) == pytest.approx(
        mid_range(drums, estimate, 16000), abs=1e-3
    )
    assert (status, "Per. MID" in text, list(row).index("note")) == (0, True, 15)


def sweep(command, version, *flags):
    """The stored songs are at 4 kHz, where the score is undefined. Version 2 says so."""
    shutil.copytree(STORED / f"sweep-v{version}", "old")
    _, _, message = command("sweep", "old/spec.yaml", "old/songs", "-j1", "-o", "old", *flags)
    trials = [json.loads(path.read_text()) for path in Path("old/trials").glob("*.json")]
    outcomes = [trial["outcome"] for trial in trials if "outcome" in trial]
    return message, sorted("MID" in outcome["scores"]["percussive"] for outcome in outcomes)


def test_scores_stored_without_it_are_kept_and_say_so(command):
    message, have_it = sweep(command, 1, "--grid", "frames=3,9,5")
    assert "2 of 3 scores were finished" in message and "2 stored scores have no MID" in message
    assert have_it == [False, False, True]


def test_they_are_computed_again_when_it_decides(command):
    message, have_it = sweep(command, 1, "--grid", "frames=3,9", "--metric", "mid")
    assert "finished" not in message and have_it == [True, True]


def test_a_stored_version_2_sweep_is_taken_up(command):
    message, have_it = sweep(command, 2, "--grid", "frames=3,9")
    assert "2 of 2 scores were finished" in message and have_it == [True, True]

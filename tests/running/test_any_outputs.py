"""`evaluate`, `sweep` and `fit` on specs that are no harmonic/percussive separation."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import proxsep
from commands import read, write_song
from proxsep.evaluation import snr

EVALUATE = ("evaluate", "songs", "-j1", "--json", "out.json")


@pytest.fixture(autouse=True)
def noisy_pairs(tmp_path):
    for seed, name in enumerate(["one", "two"]):
        clean = read(write_song(tmp_path / "songs" / name / "restored.wav", seed=seed))[0]
        noise = 0.03 * np.random.default_rng(seed + 5).standard_normal(clean.size)
        save(tmp_path / "songs" / name / "input.wav", clean + noise)


def save(path, audio):
    soundfile.write(path, audio.T, 8000, "FLOAT")


def scores(spec, song="one"):
    return json.loads(Path("out.json").read_text())["songs"][song][spec]["scores"]


def test_a_restoration_is_scored_by_its_gain_over_the_input(command):
    status, text, _ = command(*EVALUATE, "--spec", "denoise", "--report")
    clean, noisy = read("songs/one/restored.wav"), read("songs/one/input.wav")
    after = snr(clean, proxsep.run("denoise", noisy, 8000)["restored"])
    found = scores("denoise")["restored"]
    assert list(found) == ["SDR", "SNR", "MID", "GAIN"]
    assert [found["SNR"], found["GAIN"]] == pytest.approx([after, after - snr(clean, noisy)], 1e-3)
    assert (status, "restored GAIN" in text, "Ave." in text) == (0, True, False)
    assert "GAIN" in Path("evaluation/report.html").read_text(encoding="utf-8")


def test_a_sweep_ranks_by_the_gain(command):
    arguments = ("sweep", "denoise", "songs", "-j1", "--grid", "terms.sparse.weight=0.8,80")
    assert "no SIR, only SDR" in command(*arguments, "--metric", "sir")[2]
    assert command(*arguments, "--metric", "gain")[0] == 0
    rows = list(csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines()))
    assert float(rows[0]["restored GAIN"]) > float(rows[1]["restored GAIN"])
    assert proxsep.load_spec("sweep/best.yaml").terms["sparse"].weight == 0.8


def test_outputs_of_any_names_add_up_to_the_input(command):
    Path("thirds.yaml").write_text(
        "outputs: {a: &third {product: {of: [input, 0.25]}}, b: *third, Rest: remainder}"
    )
    sound = read("songs/one/input.wav")
    Path("parts").mkdir()
    for name, share in (("a", 0.5), ("b", 0.125), ("rest", 0.375)):
        save(f"parts/{name}.wav", share * sound)
    command("evaluate", "parts", "-j1", "--json", "out.json", "--spec", "thirds.yaml")
    found = scores("thirds.yaml", "parts")
    assert [found[name]["SNR"] for name in ("a", "b", "Rest")] == pytest.approx(
        20 * np.log10([2, 1, 3]), abs=1e-3
    )
    Path("parts/b.wav").unlink()
    assert "lacks b.*" in command("evaluate", "parts", "--spec", "thirds.yaml")[2]


def test_extra_inputs_and_data_come_from_the_songs_folder(command):
    Path("own.yaml").write_text(
        "inputs: {guide: a signal}\ndata: {factor: a number}\n"
        "outputs: {restored: {product: {of: [guide, factor]}}}"
    )
    flags = (*EVALUATE, "--spec", "own.yaml", "-o", "kept", "--overwrite")
    assert "needs guide.*, which 'one' lacks" in command(*flags)[2]
    for song in Path("songs").iterdir():
        shutil.copy(song / "restored.wav", song / "guide.wav")
        np.save(song / "factor.npy", [0.9])
    command(*flags, "--start", 0.1)
    assert scores("own.yaml")["restored"]["SNR"] == pytest.approx(20, abs=1e-3)
    np.save("songs/one/factor.npy", [0.99])
    assert "1 of 2 scores were finished" in command(*flags, "--start", 0.1)[2]
    assert scores("own.yaml")["restored"]["SNR"] == pytest.approx(40, abs=1e-3)


def test_the_drums_are_raised_in_a_given_input_too(command):
    music = read(write_song(Path("band/harmonic.wav")))
    drums = read(write_song(Path("band/percussive.wav"), seed=1))
    flags = ("evaluate", "band", "-j1", "--json", "out.json", "--spec", "hpr", "--drums-gain", 6)
    command(*flags)
    summed = scores("hpr", "band")["percussive"]
    save("band/input.wav", music + drums)
    command(*flags)
    assert scores("hpr", "band")["percussive"]["SNR"] == pytest.approx(summed["SNR"], abs=0.01)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--spec denoise --spec hpss", "share no output"),
        ("--spec denoise --drums-gain 3", "no stem to raise"),
        ("--spec hpss", "a folder with harmonic.* and percussive.*, or with bass.*"),
    ],
)
def test_what_cannot_be_scored_is_refused(command, flags, complaint):
    status, _, message = command(*EVALUATE, *flags.split())
    assert (status, complaint in message) == (2, True), message


def test_a_single_truth_is_never_its_own_input(command):
    Path("songs/two/input.wav").unlink()
    assert "lacks input.*" in command(*EVALUATE, "--spec", "denoise")[2]


@pytest.mark.slow
def test_a_fit_improves_a_badly_set_denoiser(command):
    pytest.importorskip("jax", reason="needs the extra `fit`")
    weights = ("terms.sparse.weight", "terms.steady.weight", "terms.brief.weight")
    bad = [word for weight in weights for word in ("--set", f"{weight}=0.01")]
    bad += ["--set", "noise=0.03"]  # the excerpts are too short to show it
    flags = ("--param", *weights, "--excerpt", 0.25, "--steps", 24)
    assert command("fit", "denoise", "songs", *bad, *flags)[0] == 0
    command(*EVALUATE, "--spec", "denoise", *bad)
    before = scores("denoise", "two")["restored"]["GAIN"]
    command(*EVALUATE, "--spec", "fit/best.yaml")
    assert scores("fit/best.yaml", "two")["restored"]["GAIN"] > before + 3


def test_a_given_input_is_restored_before_it_is_mixed_down(command):
    clean = read(write_song(Path("clips/one/restored.wav"), channels=2))
    clipped = clean.clip([[-0.08], [-0.05]], [[0.08], [0.05]])
    soundfile.write("clips/one/input.wav", clipped.T, 8000, "FLOAT")
    for name in ("restored", "input"):
        write_song(Path(f"clips/whole/{name}.wav"))
    flags = ("--spec", "declip", "--json", "a.json", "-j1")
    assert "whole, declip: the input is its own truth" in command("evaluate", "clips", *flags)[2]
    truth, restored = clean.mean(0), proxsep.run("declip", clipped, 8000)["restored"].mean(0)
    mean = json.loads(Path("a.json").read_text())["mean"]["declip"]["scores"]["restored"]
    assert mean["SNR"] == pytest.approx(snr(truth, restored), abs=0.05)

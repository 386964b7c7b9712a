"""`proxsep evaluate` and `proxsep sweep`."""

import csv
import json
import shutil
from pathlib import Path

import mir_eval
import numpy as np
import pytest

import proxsep
from commands import read, snapshot, spawn, wait_until, write_song

EVALUATE = ("evaluate", "songs", "-j1", "--spec", "hpss-median")
SWEEP = ("sweep", "hpss-median", "songs", "-j1", "--grid", "frames=3,9", "--grid", "power=1,2")
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True)
def two_songs(tmp_path):
    for seed, name in enumerate(["=one", "two"]):
        write_song(tmp_path / "songs" / name / "harmonic.wav", seed=seed, channels=2)
        write_song(
            tmp_path / "songs" / name / "percussive.wav", seed=seed + 9, channels=2, level=0.03
        )


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_scores_are_those_of_mir_eval(command):
    flags = ["--spec", "hpss-paper-oracle", "--drums-gain", 6, "--csv", "a.csv", "--json", "a.json"]
    status, text, _ = command(*EVALUATE, *flags)
    truth = np.array([read(f"songs/two/{s}.wav").mean(0) for s in ("harmonic", "percussive")])
    truth[1] *= 10 ** (6 / 20)
    result = proxsep.run(
        "hpss-paper-oracle", truth.sum(0), 8000, inputs={"true_harmonic": truth[0]}
    )
    sdr, sir, _, _ = mir_eval.separation.bss_eval_sources(
        truth, np.array([*result.values()]), False
    )
    scores = json.loads(Path("a.json").read_text())["songs"]["two"]["hpss-paper-oracle"]["scores"]
    assert scores["percussive"]["SIR"] == pytest.approx(sir[1], abs=0.01)
    assert scores["average"]["SDR"] == pytest.approx(sdr.mean(), abs=0.01)
    table = rows("a.csv")
    assert [row["song"] for row in table] == ["'=one", "'=one", "two", "two", "", ""]
    sdrs = [float(row["average SDR"]) for row in table[1::2]]
    assert sdrs[2] == pytest.approx(np.mean(sdrs[:2]))
    assert (status, f"{sdrs[2]:.2f}" in text, "Ave. SAR" in text) == (0, True, True)


def test_no_other_spec_sees_the_truth(command):
    Path("hpss-paper-oracle.yaml").write_text("extends: hpss-paper-oracle")
    status, _, message = command(*EVALUATE, "--spec", "hpss-paper-oracle.yaml")
    assert (status, "only hpss-paper-oracle sees the truth" in message) == (2, True)


def test_silent_and_broken_songs_are_reported_and_left_out(command):
    shutil.copytree("songs/two", "songs/broken")
    Path("songs/broken/harmonic.wav").write_text("not audio")
    write_song(Path("songs/=one/percussive.wav"), channels=2, level=0)
    status, text, message = command(*EVALUATE, "-o", "out")
    assert (status, "1 of 3 songs" in text, "nan" in text.lower()) == (2, True, False)
    assert "the true percussive stem is silent" in message
    assert "broken/harmonic.wav" in message
    saved = json.loads(Path("out/scores.json").read_text(), parse_constant=pytest.fail)
    assert saved["mean"]["hpss-median"]["scores"] == saved["songs"]["two"]["hpss-median"]["scores"]


def test_finished_scores_are_skipped_and_other_results_kept(command):
    command(*EVALUATE, "-o", "out", "--report")
    before = snapshot(Path("out"))
    assert "hpss-median" in before["report.html"].decode()
    assert "2 of 2 scores were finished" in command(*EVALUATE, "-o", "out")[2]
    assert command(*EVALUATE, "-o", "out", "--stereo")[0] == 2
    assert command(*EVALUATE, "--csv", "songs/two/harmonic.wav")[0] == 2
    assert snapshot(Path("out")) == before
    status, _, message = command(*EVALUATE, "-o", "out", "--stereo", "--overwrite")
    assert (status, "finished" in message) == (0, False)


def test_a_spec_may_be_added_to_stored_scores_but_not_dropped(command):
    command(*EVALUATE, "-o", "out")
    assert "2 of 4 scores were finished" in command(*EVALUATE, "--spec", "hpr", "-o", "out")[2]
    assert command(*EVALUATE, "-o", "out")[0] == 2
    assert {row["spec"] for row in rows("out/scores.csv")} == {"hpss-median", "hpr"}


def test_a_sweep_writes_a_table_a_plot_and_the_best_spec(command):
    assert command(*SWEEP)[0] == 0
    best = max(rows("sweep/sweep.csv"), key=lambda row: float(row["average SDR"]))
    params = proxsep.load_spec("sweep/best.yaml").params
    assert params == {"frames": int(best["frames"]), "bins": 17, "power": int(best["power"])}
    assert Path("sweep/sweep.png").read_bytes().startswith(b"\x89PNG")
    command("evaluate", "songs", "-j1", "--spec", "sweep/best.yaml", "--csv", "best.csv")
    assert rows("best.csv")[-1]["average SDR"] == best["average SDR"]


@pytest.mark.parametrize("grid", ["frame=1,2", "bins", "bins=3,3", "bins=-1", "frames=5"])
def test_a_wrong_grid_is_refused_before_any_work(command, grid):
    assert command(*SWEEP, "--grid", grid)[0] == 2
    assert not Path("sweep").exists()


@pytest.mark.slow
def test_a_killed_sweep_resumes(command):
    arguments = ["sweep", "hpss-paper", "songs", "--grid", "solver.iterations=2,3,2000,2001"]
    process = spawn(*arguments, "-j2")
    wait_until(lambda: len(list(Path("sweep/trials").glob("[0-9a-f]*.json"))) >= 2)
    process.kill()
    process.communicate(timeout=60)
    before = {k: v for k, v in snapshot(Path("sweep")).items() if ".proxsep-" not in k}
    assert "best.yaml" not in before
    status, _, message = command(*arguments, "-j1")
    assert (status, f"{len(before) - 1} of 8 scores were finished" in message) == (0, True)
    assert before.items() <= snapshot(Path("sweep")).items()


def test_a_stored_version_1_sweep_is_taken_up(command):
    shutil.copytree(STORED / "sweep-v1", "old")
    arguments = ["sweep", "old/spec.yaml", "old/songs", "--grid", "frames=3,9", "-o", "old"]
    assert "2 of 2 scores were finished" in command(*arguments)[2]

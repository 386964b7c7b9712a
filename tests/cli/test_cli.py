import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import proxsep
from commands import PROXSEP, read, record, snapshot, write_song
from marks import slow

FIXTURES = Path(__file__).parents[1] / "stored"


@pytest.fixture
def song(tmp_path):
    return write_song(tmp_path / "song.wav", channels=2)


def test_help_does_not_import_the_numerical_stack():
    found = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "proxsep", "run", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--report" in found.stdout
    assert "argparse" in found.stderr
    assert not re.search(r"numpy|scipy|numba|pylops|pydantic|matplotlib", found.stderr)


def test_version(command):
    assert command("--version")[:2] == (0, f"proxsep {proxsep.__version__}\n")


def test_run_writes_float_stems_that_add_up(command, song, tmp_path):
    assert command("run", "hpss-paper", song, "-o", "out")[0] == 0
    folder = tmp_path / "out" / "song"
    assert sorted(snapshot(folder)) == ["harmonic.wav", "percussive.wav", "run.json"]
    info = soundfile.info(folder / "harmonic.wav")
    assert (info.subtype, info.samplerate, info.channels, info.frames) == ("FLOAT", 8000, 2, 4000)
    error = read(folder / "harmonic.wav") + read(folder / "percussive.wav") - read(song)
    assert np.linalg.norm(error) < 1e-6 * np.linalg.norm(read(song))
    expected = proxsep.run("hpss-paper", read(song).astype(np.float32), 8000)
    assert np.array_equal(read(folder / "harmonic.wav"), expected["harmonic"])
    saved = record(folder)
    assert (saved["iterations"], saved["stopped"], saved["version"]) == (100, "iterations", 1)
    assert saved["residuals"]["dual"] == expected.convergence.history.dual_residual[-1]
    assert saved["versions"]["numpy"] == np.__version__


def test_run_json_repeats_the_run(command, song, tmp_path):
    truth = write_song(tmp_path / "truth.wav", channels=2, seed=1)
    flags = ["--set", "lam=1e-1", "--input", f"true_harmonic={truth}", "--start", "0.1"]
    flags += ["--format", "flac", "--plan", "literal"]
    assert command("run", "hpss-paper-oracle", song, "-o", "a", *flags)[0] == 0
    assert record(tmp_path / "a/song")["spec"]["params"]["lam"] == 0.1
    assert command("run", "a/song/run.json", "-o", "b")[0] == 0
    assert command("run", "a/song/run.json", "-o", "c", song)[0] == 0
    assert snapshot(tmp_path / "a") == snapshot(tmp_path / "b") == snapshot(tmp_path / "c")


def test_a_stored_version_1_record_opens(command, song, tmp_path):
    assert command("run", FIXTURES / "run-v1.json", song)[0] == 0
    stored, new = (
        json.loads((FIXTURES / "run-v1.json").read_text()),
        record(tmp_path / "separated/song"),
    )
    assert (new["spec"], new["options"]) == (stored["spec"], stored["options"])


def test_a_record_from_the_future_is_refused(command, song, tmp_path):
    stored = json.loads((FIXTURES / "run-v1.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(stored | {"version": 2}))
    status, _, message = command("run", "run.json", song)
    assert status == 2
    assert "version" in message


def test_an_infinite_setting_is_stored_as_valid_json(command, song, tmp_path):
    assert command("run", "hpss-median", song, "--chunk", "inf")[0] == 0
    text = (tmp_path / "separated/song/run.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["options"]["chunk"] == np.inf
    assert "skipped" in command("run", "separated/song/run.json")[1]


@pytest.mark.parametrize("setting", ["stft.window=blackman", "stft.hop=96", "stft.length=50 ms"])
def test_settings_change_the_result(command, song, tmp_path, setting):
    command("run", "hpss", song, "-o", "a")
    assert command("run", "hpss", song, "-o", "b", "--set", setting)[0] == 0
    a, b = (read(tmp_path / name / "song/harmonic.wav") for name in "ab")
    assert np.abs(a - b).max() > 1e-4


def test_excerpt_and_format(command, song, tmp_path):
    flags = ["--start", "0.125", "--duration", "0.25", "--format", "flac", "--depth", "16"]
    assert command("run", "hpss-median", song, *flags)[0] == 0
    stems = sorted((tmp_path / "separated/song").glob("*.flac"))
    assert [soundfile.info(stem).subtype for stem in stems] == ["PCM_16"] * 2
    assert np.allclose(sum(map(read, stems)), read(song)[:, 1000:3000], atol=2**-14)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "hpss-papr", "song.wav"], "Did you mean 'hpss-paper'"),
        (["run", "hpss-paper"], "give audio"),
        (["run", "song.wav", "hpss"], "song.wav"),
        (["run", "hpss-paper", "missing.wav"], "'missing.wav' does not exist"),
        (["run", "hpss-paper", "song.wav", "--set", "lamb=1"], "Did you mean 'lam'"),
        (["run", "hpss-paper", "song.wav", "--set", "lam=0,5"], "0.5"),
        (["run", "hpss-paper", "song.wav", "--set", "solver.primal_step=9"], "between 0 and 1"),
        (["run", "hpss-paper", "song.wav", "--start", "9"], "past the end"),
        (["run", "hpss-paper", "song.wav", "--chunk", "0"], "above 0"),
        (["run", "hpss-paper", "song.wav", "--chunk", "1"], "at least 4 s"),
        (["run", "hpss-paper", "song.wav", "--start", "1min"], "60 s, is past the end"),
        (["run", "hpss-paper", "song.wav", "--start", "1,5"], "with a point"),
        (["run", "hpss-paper", "song.wav", "--ouput", "x"], "Did you mean '--output'"),
        (["run", "hpss", "song.wav", "--set", "lam=1"], "hpss uses no parameter 'lam'"),
        (["check", "hpss", "--set", "stft.overlap=75"], "error: stft.overlap: must be less"),
        (["check", "hpss", "--set", "balance=1", "--set", "balance=2"], "given twice"),
        (["run", "hpss", "song.wav", "--input", "a=b", "--input", "a=c"], "given twice"),
        (["check", "hpss", "--", "song.wav"], "unrecognized arguments: song.wav"),
        (["run", "hpss-paper", "song.wav", "--without", "fuse"], "fuse_term"),
        (["run", "hpss-paper", "song.wav", "--format", "flac", "--depth", "float"], "bit depth"),
        (["run", "hpss-paper", "song.wav", "--plugin", "none.py"], "none.py"),
        (["run", "hpss-paper", "song.wav", "--jobs", "0"], "1 or more"),
        (["run", "hpss-paper", "song.wav", "--nonsense"], "--nonsense"),
        (["run", "hpss-paper-oracle", "song.wav"], "--input true_harmonic=FILE"),
        (["check", "hpss-paper", "--set", "stft.overlap=0"], "cannot reconstruct"),
        (["explain", "hpss-paper", "--rate", "0"], "--rate"),
        (["demo", "--spec", "hpss-paper-oracle"], "the demo takes"),
    ],
)
def test_mistakes_exit_with_2_and_write_nothing(command, song, tmp_path, arguments, words):
    status, _, message = command(*arguments)
    assert status == 2
    assert words in message
    assert "Traceback" not in message
    assert list(snapshot(tmp_path)) == ["song.wav"]


@pytest.mark.parametrize("words", ["hpss -o out --", "-o out -- hpss", "-o out hpss --"])
def test_a_name_may_follow_two_dashes(command, tmp_path, words):
    write_song(tmp_path / "-x.wav")
    assert command("run", *words.split(), "-x.wav")[0] == 0
    assert (tmp_path / "out/-x/harmonic.wav").exists()


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("folder", ["", slow("~/")])
@pytest.mark.slow
def test_make_demo_takes_a_file_of_any_name(tmp_path, monkeypatch, folder):
    monkeypatch.setenv("HOME", str(tmp_path))
    name = "-it's $1 & more"
    write_song(tmp_path / f"{name}.wav")
    root, programs = Path(__file__).parents[2], Path(sys.executable).parent
    make = ["make", "-f", root / "Makefile", "--old-file=.venv/.base", f"BIN={programs}"]
    subprocess.run([*make, "demo", f"FILE={folder}{name}.wav"], cwd=tmp_path, check=True)
    assert (tmp_path / "separated" / name / "report.html").exists()


def test_a_solve_that_turns_non_finite_exits_with_1_and_writes_nothing(song, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import proxsep\n"
        "@proxsep.register('prior')\n"
        "class Broken(proxsep.Prior):\n"
        "    convex = supports_complex = True\n"
        "    def prox(self, x, tau): return x * float('nan')\n"
    )
    flags = ["--plugin", "bad.py", "--set", "terms.sparse_hits.prior=broken"]
    done = subprocess.run(
        [*PROXSEP, "run", "hpss-paper", song, *flags], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "non-finite in 'sparse_hits'" in done.stderr
    assert not snapshot(tmp_path / "separated")


def test_integer_output_refuses_to_clip(command, tmp_path):
    loud = write_song(tmp_path / "loud.wav", level=3)
    status, _, message = command("run", "hpss-median", loud, "--depth", "16", "--gain", "0")
    assert (status, "would clip" in message) == (2, True)
    assert not snapshot(tmp_path / "separated")


def test_explain_check_show_list_and_schema(command, tmp_path):
    text = command("explain", "hpss-paper")[1]
    for part in ("½‖W ⊙ D_t F_iPC(harmonic)‖²", "harmonic + percussive = input", "τ = 1"):
        assert part in text
    assert "frame_norm on sparse_hits" in text
    assert "frame_norm" not in command("explain", "hpss-paper", "--without", "frame_norm")[1]
    assert "product(of: [envelope(…), " in command("explain", "hpss")[1]
    for flags in ([], ["--resolved"]):
        (tmp_path / "copy.yaml").write_text(command("show", "hpss-paper-oracle", *flags)[1])
        assert command("check", "copy.yaml")[0] == 0
        assert proxsep.load_spec("copy.yaml") == proxsep.load_spec("hpss-paper-oracle")
    assert re.search(r"(?s)hpss-paper .*l21 .*ipc_stft .*median_hpss ", command("list")[1])
    assert "terms" in json.loads(command("schema")[1])["properties"]


def test_demo_prints_scores_and_writes_a_report(command, tmp_path):
    status, text, _ = command("demo")
    assert status == 0
    assert float(re.search(r"^harmonic +(\S+)", text, re.MULTILINE)[1]) > 5
    assert "SDR" in (tmp_path / "separated/proxsep-demo/report.html").read_text()


def test_a_terminal_gets_a_progress_bar_and_the_name_as_text(tmp_path):
    pty = pytest.importorskip("pty")
    song = write_song(tmp_path / "[bold]a\x1b[31m:smile:.wav")
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*PROXSEP, "run", "hpss-paper", song], cwd=tmp_path, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux reports the end
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert process.returncode == 0
    assert rb"[bold]a\x1b[31m:smile:.wav" in shown
    assert b"100%" in shown

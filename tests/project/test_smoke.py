"""A little of everything that rests on another package. CI runs it at both ends of the versions."""

import numpy as np
import pytest
import soundfile

import proxsep
from commands import read, record, spawn, write_song
from proxsep.estimators import sliding_median
from proxsep.registry import named_specs
from references import relative_error


def stems(folder, suffix=".wav"):
    return [read(folder / f"{name}{suffix}") for name in ("harmonic", "percussive")]


def test_a_file_is_separated_with_a_report(command, tmp_path):
    song = write_song(tmp_path / "song.wav", channels=2)
    status, _, said = command("run", "hpss", song, "--report", "--format", "flac")
    assert status == 0, said
    assert np.allclose(sum(stems(tmp_path / "separated/song", ".flac")), read(song), atol=1e-4)
    assert "<math" in (tmp_path / "separated/song/report.html").read_text(encoding="utf-8")
    assert record(tmp_path / "separated/song")["options"]["plan"] == "fast"


@pytest.mark.slow
def test_the_kernels_are_kept_for_a_replay_in_another_process(command, tmp_path):
    assert command("run", "hpss", write_song(tmp_path / "song.wav", channels=2))[0] == 0
    again = spawn("run", "separated/song/run.json", "-o", "again", cwd=tmp_path)
    said = again.communicate(timeout=300)[1]
    assert (again.returncode, "compiling" in said, "warning" in said) == (0, False, False), said


def test_the_fast_plan_gives_what_the_literal_one_does(tmp_path):
    audio = read(write_song(tmp_path / "song.wav"))
    fast, literal = (proxsep.run("hpss-paper", audio, 8000, plan=p) for p in ("fast", "literal"))
    assert relative_error(fast["percussive"], literal["percussive"]) < 1e-3


@pytest.mark.slow
def test_every_spec_is_explained_and_the_components_are_listed(command):
    for words in (["list"], ["schema"], *(["explain", name] for name in named_specs())):
        status, text, said = command(*words)
        assert (status, len(text) > 100) == (0, True), (words, said)


@pytest.mark.parametrize("size", [513, 1400])
def test_a_long_median(size, rng):
    values = rng.standard_normal((2, 600)).astype(np.float32)
    padded = np.pad(values, [(0, 0), (size // 2, (size - 1) // 2)], "symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)
    assert np.array_equal(sliding_median(values, size, axis=-1), np.sort(windows)[..., size // 2])


def test_an_m4a_is_separated(command, tmp_path):
    av = pytest.importorskip("av", reason="needs the extra 'av'")
    tone = 0.3 * np.sin(np.arange(44100, dtype=np.float32) / 16)[None]
    with av.open(str(tmp_path / "song.m4a"), "w") as file:
        stream = file.add_stream("aac", rate=44100, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone, format="fltp", layout="mono")
        frame.rate, frame.pts = 44100, 0
        file.mux(stream.encode(frame) + stream.encode(None))
    status, _, said = command("run", "hpss-median", "song.m4a")
    assert status == 0, said
    assert relative_error(sum(stems(tmp_path / "separated/song"))[:, :44100], tone) < 0.1


def test_an_mp3_is_written(command, tmp_path):
    song = write_song(tmp_path / "song.wav", rate=44100)
    assert command("run", "hpss-median", song, "--format", "mp3")[0] == 0
    assert soundfile.info(tmp_path / "separated/song/harmonic.mp3").format == "MP3"


def test_a_sweep_draws_its_scores(command, tmp_path):
    for seed, stem in enumerate(["harmonic", "percussive"]):
        write_song(tmp_path / f"songs/one/{stem}.wav", seed=seed)
    grid = ["--grid", "frames=3,9", "--jobs", 1]
    status, _, said = command("sweep", "hpss-median", "songs", *grid, "-o", "out")
    assert status == 0, said
    assert next(tmp_path.glob("out/*.png")).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_dask_worker_takes_a_file(command, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")
    song = write_song(tmp_path / "song.wav")
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **where) as cluster:
        status, _, said = command(
            "run", "hpss-median", song, "--scheduler", cluster.scheduler_address
        )
    assert status == 0, said
    assert record(tmp_path / "separated/song")["input"]["samples"] == 4000


@pytest.mark.slow
def test_a_parameter_is_fitted(command, tmp_path):
    pytest.importorskip("jax", reason="needs the extra 'fit'")
    for seed, stem in enumerate(
        ["one/harmonic", "one/percussive", "two/harmonic", "two/percussive"]
    ):
        write_song(tmp_path / f"songs/{stem}.wav", seed=seed)
    short = ["--steps", 2, "--excerpt", 0.25, "--set", "solver.iterations=3"]
    status, _, said = command("fit", "hpss-paper", "songs", "--param", "lam", *short)
    assert status == 0, said
    assert proxsep.load_spec(tmp_path / "fit/best.yaml").params["lam"] > 0.6  # from 0.5

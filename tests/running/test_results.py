"""Result folders: nothing is lost, mixed up or left half written."""

import signal
from pathlib import Path

import numpy as np
import pytest

from commands import read, record, snapshot, spawn, wait_until, write_song
from proxsep.jobs.inputs import result_names

RUN = ("run", "hpss-median", "--jobs", "1")


@pytest.fixture
def song(tmp_path):
    return write_song(tmp_path / "song.wav")


def test_a_repeated_command_skips_what_is_finished(command, song, tmp_path):
    command(*RUN, song)
    stem = tmp_path / "separated/song/harmonic.wav"
    written, content = stem.stat().st_mtime_ns, stem.read_bytes()
    status, text, _ = command(*RUN, song)
    assert (status, "skipped" in text, stem.stat().st_mtime_ns) == (0, True, written)
    stem.unlink()
    assert command(*RUN, song)[0] == 0
    assert stem.read_bytes() == content
    assert command(*RUN, song, "--report")[0] == 0
    assert "song.wav" in (stem.parent / "report.html").read_text()


@pytest.mark.parametrize("change", ["spec", "input", "excerpt", "format", "edited", "foreign"])
def test_a_different_result_is_replaced_only_when_asked(command, song, tmp_path, change):
    command(*RUN, song)
    folder = tmp_path / "separated/song"
    (folder / "notes.txt").write_text("mine")
    flags = {
        "spec": ["--set", "power=1"],
        "excerpt": ["--start", "0.1"],
        "format": ["--format", "flac"],
    }.get(change, [])
    if change in ("input", "edited"):
        write_song(song if change == "input" else folder / "harmonic.wav", seed=5)
    if change == "foreign":
        (folder / "run.json").write_text("{}")
    before = snapshot(folder)
    status, _, message = command(*RUN, song, *flags)
    assert (status, "--overwrite" in message, snapshot(folder)) == (2, True, before)
    assert command(*RUN, song, *flags, "--overwrite")[0] == 0
    assert snapshot(folder) != before
    assert set(snapshot(folder)) == {*record(folder)["files"], "run.json", "notes.txt"}


@pytest.mark.parametrize("through_link", [False, True])
def test_an_input_is_never_overwritten(command, tmp_path, through_link):
    song = write_song(tmp_path / "harmonic/harmonic.wav")
    before = song.read_bytes()
    if through_link:
        (tmp_path / "harmonic.wav").symlink_to(song)
    given = "harmonic.wav" if through_link else song
    status, _, message = command(*RUN, given, "-o", ".", "--overwrite")
    assert (status, "is an input" in message, song.read_bytes()) == (2, True, before)


def test_inputs_of_one_name_get_a_folder_each(command, tmp_path):
    names = ["a/song.wav", "b/song.wav", "b/Song.FLAC", "c/a/song.wav", "夜 の 歌.WAV", "...wav"]
    songs = [write_song(tmp_path / "in" / name, seed=seed) for seed, name in enumerate(names)]
    assert command(*RUN, *songs, songs[0])[0] == 0
    folders = {record(f)["input"]["path"]: f for f in (tmp_path / "separated").iterdir()}
    assert len(folders) == len(songs)
    for song in songs:
        stems = [read(stem) for stem in folders[str(song)].glob("*.wav")]
        assert np.allclose(sum(stems), read(song), atol=1e-6)


def test_result_names_stay_readable():
    names = result_names(
        [Path(p) for p in ("x/one.wav", "x/mix.wav", "y/mix.wav", "x/two.wav", "x/two.mp3")]
    )
    assert list(names.values()) == ["one", "x-mix", "y-mix", "two-wav", "two-mp3"]


def test_a_folder_is_searched_without_its_own_results(command, tmp_path):
    for name in ("a.wav", "disc 2/b.WAV", ".hidden.wav"):
        write_song(tmp_path / name)
    (tmp_path / "cover.jpg").write_bytes(b"picture")
    assert command(*RUN, ".")[0] == command(*RUN, ".", "-o", "again")[0] == 0
    for output in ("separated", "again"):
        assert sorted(path.name for path in (tmp_path / output).iterdir()) == ["a", "b"]


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_harms_no_earlier_result(command, song, tmp_path, blow):
    command(*RUN, song)
    folder = tmp_path / "separated/song"
    before = snapshot(folder)
    endless = ["--set", "solver.iterations=100000000", "--overwrite"]
    process = spawn("run", "hpss-paper", song, *endless, cwd=tmp_path)
    try:
        wait_until(lambda: list(folder.glob(".proxsep-*/percussive.wav")))
        process.send_signal(blow)
        _, message = process.communicate(timeout=120)
    finally:
        process.kill()
    if blow != signal.SIGKILL:
        assert (process.returncode, message.splitlines()[-1]) == (1, "proxsep: interrupted.")
        assert snapshot(folder) == before
    assert {k: v for k, v in snapshot(folder).items() if not k.startswith(".")} == before


@pytest.mark.slow
def test_an_interrupt_that_meets_a_finaliser_is_not_lost(song, tmp_path):
    (tmp_path / "dropping.py").write_text(
        "class Dropping:\n    def __del__(self):\n        raise KeyboardInterrupt\nDropping()\n"
    )
    endless = ["--set", "solver.iterations=100000000", "--plugin", "dropping.py"]
    process = spawn("run", "hpss-paper", song, *endless, cwd=tmp_path)
    try:
        _, message = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, message.splitlines()[-1]) == (1, "proxsep: interrupted.")

"""Standard input, what a folder's search passes over, the names of results, and logs."""

import hashlib
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from commands import PROXSEP, record, snapshot, write_song
from media import encode, probe, stems, tones
from proxsep.cli import running, terminal
from proxsep.jobs.names import result_names

RUN = ("run", "hpss-median", "--jobs", "1")


@pytest.fixture
def piped(tmp_path):
    def run(content, *arguments):
        line = [*PROXSEP, "run", *arguments]
        done = subprocess.run(line, input=content, capture_output=True, cwd=tmp_path)
        return done.returncode, done.stdout.decode(), done.stderr.decode()

    return run


@pytest.mark.slow
def test_a_dash_reads_standard_input(piped, command, tmp_path):
    song = encode(tmp_path / "song", tones(), "ipod", "alac")  # its index is at the end
    status, _, message = piped(song.read_bytes(), "hpss-median", "--duration", "5", "-")
    assert (status, "'standard input' ends at 1 s" in message) == (0, True)
    folder = tmp_path / "separated/stdin"
    total = sum(stem.audio for stem in stems(folder, "wav"))
    np.testing.assert_allclose(total, probe(song).audio, atol=1e-6)
    assert list(folder.parent.iterdir()) == [folder]
    assert record(folder)["input"]["path"] == "-"
    assert "read standard input" in command("run", folder / "run.json")[2]
    assert "skipped" in piped(song.read_bytes(), "separated/stdin/run.json", "-")[1]


def test_bad_standard_input_is_called_by_its_name(piped, command, tmp_path):
    status, _, message = piped(b"", "hpss-median", "-")
    assert (status, "'standard input' is empty" in message) == (2, True)
    assert not list((tmp_path / "separated").iterdir())
    assert "only once" in command(*RUN, "-", "-")[2]


def test_a_file_may_be_called_dash(command, tmp_path):
    write_song(tmp_path / "-")
    assert command(*RUN, "./-")[0] == 0
    assert record(tmp_path / "separated/-")["input"]["path"] == str(tmp_path / "-")


def test_a_folders_audio_is_read_or_reported(command, tmp_path):
    read = ["...And More.wav", "...Baby/one.wav"]
    reported = [".38 Special/two.wav", ".hidden.wav", "take.wav.bak", "bare", "out/mine.wav"]
    for name in [*read, *reported, "out/.proxsep-00000000-1-00000000/harmonic.wav"]:
        write_song(tmp_path / "album" / name)
    (tmp_path / "album/._one.wav").write_bytes(b"\0\5\x16\7" + bytes(4092))  # from macOS
    (tmp_path / "album/cover.webp").write_bytes(b"RIFF\0\1\0\0WEBP" + bytes(300))
    (tmp_path / "album/notes.txt").write_text("Gain staging")
    for _ in range(2):
        status, text, message = command(*RUN, "album", "-o", "album/out")
        assert (status, re.findall(r"out/(.*):", text)) == (0, ["...And More", "one"])
        assert sorted(re.findall(r"'album/(.*?)'", message)) == sorted(reported)


@pytest.mark.parametrize(
    "wanted",
    [
        {"A/CD1/01.wav": "A-CD1-01", "B/CD1/01.wav": "B-CD1-01", "B/CD2/01.wav": "CD2-01"},
        {"X/Live/CD1/1.wav": "X-Live-CD1-1", "Y/Live/CD1/1.wav": "Y-Live-CD1-1"},
        {f"{album}/1.{end}": f"{album}-1-{end}" for album in "AB" for end in ("wav", "mp3")},
    ],
)
def test_names_come_from_paths(wanted):
    assert {str(p): name for p, name in result_names([*map(Path, wanted)]).items()} == wanted


def test_names_are_always_distinct_and_short_enough(rng):
    parts = ["a", "A", "a-a", "b", "é" * 100]
    for _ in range(100):
        paths = {
            Path("/", *rng.choice(parts, rng.integers(1, 5))).with_suffix(rng.choice([".a", ".b"]))
            for _ in range(12)
        }
        names = result_names(sorted(paths))
        assert len({name.lower() for name in names.values()}) == len(paths)
        assert max(len(name.encode()) for name in names.values()) <= 255


def test_results_under_hashed_names_count_as_done(command, tmp_path):
    for seed, album in enumerate("AB"):
        song = write_song(tmp_path / f"in/{album}/CD1/01.wav", seed=seed)
        command(*RUN, song)
        digest = hashlib.sha256(bytes(song.resolve())).hexdigest()[:12]
        (tmp_path / "separated/01").rename(tmp_path / f"separated/01-{digest}")
    before = snapshot(tmp_path / "separated")
    assert command(*RUN, "in")[1].count("skipped") == 2
    assert snapshot(tmp_path / "separated") == before
    write_song(tmp_path / "in/C/CD1/01.wav", seed=2)
    assert command(*RUN, "in")[1].count("skipped") == 2
    assert (tmp_path / "separated/C-CD1-01/run.json").exists()


def test_a_result_keeps_its_name_when_a_namesake_joins(command, tmp_path):
    write_song(tmp_path / "in/song.wav")
    command(*RUN, "in")
    encode(tmp_path / "in/song.tta", tones(), "tta", "tta")
    assert command(*RUN, "in")[1].count("skipped") == 1
    assert sorted(path.name for path in (tmp_path / "separated").iterdir()) == ["song", "song-tta"]


@pytest.mark.parametrize("songs", [["a.wav"], ["a.wav", "b.wav"]])
def test_a_log_shows_the_progress_of_long_work(command, tmp_path, monkeypatch, songs):
    for name in songs:
        write_song(tmp_path / name)
    said = []

    def slow_job(job, progress):
        progress(0.42)
        end = time.monotonic() + 60
        while not any(f"{job.input}: 42% after 0:" in line for line in said):
            assert time.monotonic() < end
            time.sleep(0.01)

    monkeypatch.setattr(terminal, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(terminal, "say", said.append)
    monkeypatch.setattr(running, "run_job", slow_job)
    assert command(*RUN, *songs)[0] == 0
    assert said[-1].startswith("proxsep: ")


def test_short_work_leaves_no_progress_in_a_log(capsys):
    with terminal.progress_bar("song") as progress:
        progress(0.5)
    assert capsys.readouterr().err == ""

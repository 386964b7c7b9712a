"""Each temporary file, when it runs out of room, names the folder that it lies in."""

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import proxsep
from audio.test_audio_writing import size_limit
from commands import write_song
from proxsep.audio import spool

COPY = "{estimates: {twice: {sum: {of: [input, input]}}}, outputs: {same: input}}"


@pytest.fixture
def scratch(command, tmp_path, monkeypatch):
    """The system's temporary folder, to which stages write from their first sample on."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(spool, "_IN_MEMORY", 1)
    write_song(Path("song.wav"), seconds=2)
    Path("copy.yaml").write_text(COPY)
    Path("twice.yaml").write_text("stages: [copy.yaml, copy.yaml]")
    return folder


@pytest.mark.parametrize("room", [0, 20000, 63999])
def test_the_audio_between_stages(command, scratch, room):
    with size_limit(room):
        status, _, message = command("run", "twice.yaml", "song.wav", "-o", "results")
    assert status == 1
    assert f"'{scratch}'" in message and "TMPDIR" in message and "results" not in message
    assert not [*scratch.iterdir(), *Path("results").iterdir()]


@pytest.mark.parametrize("samples", [100, 10000])  # less and more than a file's buffer holds
def test_the_audio_between_stages_in_python(scratch, samples):
    with pytest.raises(proxsep.ProxsepError, match=r"scratch.*TMPDIR"), size_limit(10):
        proxsep.run("twice.yaml", np.ones(samples), 8000)


def test_no_temporary_folder_takes_a_file(scratch, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", lambda: [str(scratch)])
    with pytest.raises(proxsep.ProxsepError, match=r"scratch.*TMPDIR"), size_limit(0):
        proxsep.run("twice.yaml", np.ones(100), 8000)


@pytest.mark.parametrize(
    "arguments", [("song.wav", "--format", "flac"), ("song.wav", "--save", "twice"), ("-",)]
)
def test_the_files_that_wait_beside_the_results(command, scratch, monkeypatch, arguments):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("song.wav").read_bytes())))
    with size_limit(20000):
        status, _, message = command("run", "copy.yaml", *arguments, "-o", "results")
    assert status == 1
    assert "results" in message and "Free some space" in message and "TMPDIR" not in message


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_disk_that_is_full_before_the_peak_is_known(command, scratch, monkeypatch):
    class Full(io.FileIO):
        """It takes the header of an array, as the last free block of a disk would."""

        def write(self, data):
            return len(data) if len(data) < 1000 else super().write(data)

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: Full("/dev/full", "w"))
    status, _, message = command("run", "copy.yaml", "song.wav", "--format", "flac", "-o", "out")
    assert status == 1
    assert "'out/song': No space left on device. Free some space" in message

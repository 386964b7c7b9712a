"""Each descriptor that libsndfile is given is closed exactly once."""

import os
from contextlib import suppress

import numpy as np
import pytest
import soundfile

import proxsep
from proxsep.audio import descriptors
from proxsep.audio.formats import OutputFormat
from proxsep.audio.writing import AudioWriter


def is_open(descriptor):
    with suppress(OSError):
        return bool(os.fstat(descriptor))
    return False


@pytest.fixture(params=["here", "Windows", "1.2.0"])
def given(request, monkeypatch):
    """The descriptors that libsndfile got. It is the real one, or made to close as another does.

    On Windows it never frees a descriptor. Version 1.2.0 closes any that it fails to open. To
    close one for the second time raises an error.
    """
    seen, real = [], soundfile.SoundFile._open
    if request.param != "here":
        monkeypatch.setattr(descriptors, "_CLOSES_ON_FAILURE", request.param == "1.2.0")

    def opened(sound, file, mode, closefd):
        if not isinstance(file, int):
            return real(sound, file, mode, closefd)
        seen.append(file)
        if request.param == "here":
            return real(sound, file, mode, closefd)
        spare = os.dup(file)
        try:
            return real(sound, file, mode, closefd and request.param != "Windows")
        except soundfile.LibsndfileError:
            os.dup2(spare, file)  # whatever the real one did to it
            if request.param == "1.2.0":
                os.close(file)
            raise
        finally:
            os.close(spare)

    monkeypatch.setattr(soundfile.SoundFile, "_open", opened)
    yield seen
    assert seen and not any(map(is_open, seen))


def writer(path, format):
    shape = {"rate": 8000, "channels": 1, "samples": 4000}
    return AudioWriter(path, **shape, format=OutputFormat(format), label="x")


@pytest.mark.parametrize("format", ["wav", "flac", "aiff", "mp3"])
def test_writing_and_reading(given, tmp_path, format):
    with writer(tmp_path / "x", format) as output:
        output.write(np.full((1, 4000), 0.25))
    assert proxsep.read_audio(tmp_path / "x", duration=0.1)[0].shape == (1, 800)


def test_writing_that_is_interrupted(given, tmp_path):
    with pytest.raises(KeyboardInterrupt), writer(tmp_path / "x", "flac"):
        raise KeyboardInterrupt


def test_a_file_that_libsndfile_cannot_open(given, tmp_path):
    (tmp_path / "x").write_bytes(b"RIFF\4\0\0\0WAVE" + bytes(100))
    with pytest.raises(proxsep.AudioError):
        proxsep.read_audio(tmp_path / "x")
    with (tmp_path / "x").open("rb") as file:
        with pytest.raises(soundfile.LibsndfileError), descriptors.lent(file):
            pass
        assert is_open(file.fileno())


def test_settings_that_soundfile_refuses_before_libsndfile_sees_them(tmp_path):
    with (tmp_path / "x").open("wb") as file:
        os.close(lowest := os.dup(file.fileno()))
        with (
            pytest.raises(ValueError, match="format"),
            descriptors.lent(file, mode="w", format="?"),
        ):
            pass
        assert not is_open(lowest)

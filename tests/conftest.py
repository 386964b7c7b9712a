import os
import signal
from pathlib import Path

import numpy as np
import pytest

SONGS = Path(
    os.environ.get("PROXSEP_SONGS") or Path(__file__).resolve().parents[2] / "shared/songs"
)


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would every process that a test starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def songs():
    """The folder of real songs, each a folder with harmonic.flac and percussive.flac."""
    if not SONGS.is_dir():
        pytest.skip("needs real songs with true stems, which cannot be shipped: set PROXSEP_SONGS")
    return SONGS


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `proxsep ...` in this process, in an empty folder. Gives (status, stdout, stderr)."""
    from proxsep.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run

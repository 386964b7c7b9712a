from pathlib import Path

import numpy as np
import pytest

SONGS = Path(__file__).resolve().parents[2] / "shared" / "songs"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def songs():
    """The folder of real songs, each a folder with harmonic.flac and percussive.flac."""
    if not SONGS.is_dir():
        pytest.skip("needs real songs with true stems, which cannot be shipped with the project")
    return SONGS

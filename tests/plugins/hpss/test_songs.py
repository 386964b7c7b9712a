import pickle

import numpy as np
import pytest
import soundfile

from proxsep.errors import AudioError, UsageError
from proxsep.evaluation.songs import find_songs

PAIR = {"harmonic.flac": 0.5, "Percussive.WAV": 0.25}
MUSDB = {"bass.wav": 1 / 2, "other.wav": 1 / 4, "vocals.wav": 1 / 8, "drums.wav": 1 / 16}


def make_song(folder, levels, *, shape=(8000, 2), rate=8000):
    folder.mkdir(parents=True, exist_ok=True)
    for name, level in levels.items():
        soundfile.write(folder / name, np.full(shape, float(level)), rate)


def test_pairs_are_found_among_other_things(tmp_path):
    for name in ("b", "a", ".trash"):
        make_song(tmp_path / name, PAIR)
    make_song(tmp_path / "loops", {"loop.wav": 0.1})
    (tmp_path / "a/harmonic.txt").write_text("notes")
    songs = pickle.loads(pickle.dumps(find_songs(tmp_path)))
    assert [song.name for song in songs] == ["a", "b"]
    stems, rate = songs[0].load(start=0.5, duration=0.25)
    assert rate == 8000
    np.testing.assert_array_equal(stems["harmonic"], np.full((2, 2000), 0.5))
    np.testing.assert_array_equal(stems["percussive"], np.full((2, 2000), 0.25))


def test_musdb_is_drums_against_the_rest(tmp_path, monkeypatch):
    for subset in ("train", "test"):
        make_song(tmp_path / subset / "A - B", MUSDB | {"mixture.wav": 15 / 16})
    assert [song.name for song in find_songs(tmp_path)] == ["test/A - B", "train/A - B"]
    monkeypatch.chdir(tmp_path / "test/A - B")
    (song,) = find_songs(".")
    assert song.name == "A - B" and {file.name for file in song.files} == set(MUSDB)
    stems, _ = song.load()
    assert (stems["harmonic"] == 7 / 8).all() and (stems["percussive"] == 1 / 16).all()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"harmonic.wav": 0}, r"lacks percussive\.\*"),
        ({"drums.wav": 0, "other.wav": 0}, r"lacks bass\.\* and vocals\.\*"),
        (PAIR | {"harmonic.wav": 0}, "both harmonic.flac and harmonic.wav"),
        ({}, "no songs"),
    ],
)
def test_incomplete_folders(tmp_path, files, message):
    make_song(tmp_path / "song", files)
    with pytest.raises(UsageError, match=message):
        find_songs(tmp_path)


def test_a_missing_folder(tmp_path):
    with pytest.raises(UsageError, match="not a folder"):
        find_songs(tmp_path / "gone")


@pytest.mark.parametrize("odd", [{"shape": (7999, 2)}, {"shape": (8000, 1)}, {"rate": 16000}])
def test_mismatched_stems(tmp_path, odd):
    make_song(tmp_path, {"harmonic.wav": 0.5})
    make_song(tmp_path, {"percussive.wav": 0.5}, **odd)
    with pytest.raises(AudioError, match=r"do not match: harmonic\.wav has 8000 samples"):
        find_songs(tmp_path)[0].load(duration=0.1)

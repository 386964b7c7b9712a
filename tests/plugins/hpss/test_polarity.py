"""Inverting one channel inverts that channel of the stems, and changes nothing else."""

import itertools

import numpy as np
import pytest

import proxsep
from proxsep.evaluation import snr
from proxsep.evaluation.songs import find_songs
from proxsep_hpss import polarity

RATE = 16000
INVERT = np.float32([[1], [-1]])


@pytest.fixture(scope="module")
def piece():
    """Wide music, and drums a little off centre."""
    music, hits = proxsep.demo_piece(seconds=4, rate=RATE).values()
    return np.array([music, 0.6 * music + 0.3 * music[::-1]]), np.outer([1, 0.8], hits)


@pytest.fixture(scope="module")
def found(piece):
    return drums(sum(piece))


def drums(audio, rate=RATE, **options):
    return proxsep.run("hpss-learned", audio, rate, **options)["percussive"]


def never_inverted(monkeypatch):
    monkeypatch.setattr(polarity, "_best_path", lambda evidence: np.zeros(evidence.shape, bool))


@pytest.mark.parametrize("steps", [1, 2, 3, 8, 11])
def test_the_path_is_the_best_of_all(rng, steps):
    paths = np.array([*itertools.product([0, 1], repeat=steps)])
    costs = polarity._SWITCH * np.abs(np.diff(paths)).sum(1)
    costs += polarity._END * (paths[:, 0] + paths[:, -1])
    for evidence in rng.standard_normal((30, steps)) * rng.choice([0.3, 3], (30, 1)):
        best = paths[np.argmax(paths @ evidence - costs)]
        np.testing.assert_array_equal(polarity._best_path(evidence), best)


@pytest.mark.parametrize("signs", [INVERT, -1e-6 * INVERT], ids=["right", "left, and quiet"])
def test_an_inverted_channel(piece, found, signs):
    assert snr(found, drums(signs * sum(piece)) / signs) > 80


@pytest.mark.slow
def test_in_chunks(piece):
    audio = np.tile(sum(piece), 2)
    assert snr(drums(audio, chunk=4), INVERT * drums(INVERT * audio, chunk=4)) > 80


@pytest.mark.slow
def test_music_without_drums(piece):
    assert snr(drums(piece[0]), INVERT * drums(INVERT * piece[0])) > 60


def test_a_polarity_that_changes_midway(piece, found):
    signs = np.where(np.arange(found.shape[1]) < 2.1 * RATE, 1, INVERT)
    assert snr(piece[1], signs * drums(signs * sum(piece))) > snr(piece[1], found) - 1


@pytest.mark.slow
def test_the_drums_decide_if_only_one_stem_is_inverted(piece, monkeypatch):
    music, hits = piece[0][0], piece[1][[0, 0]]
    audio = np.outer([1.3, -0.7], music) + hits
    score = snr(hits, drums(audio))
    assert snr(hits, INVERT * drums(INVERT * audio)) == pytest.approx(score, abs=0.1)
    never_inverted(monkeypatch)
    assert score > snr(hits, drums(audio)) - 0.5
    assert score > snr(hits, INVERT * drums(INVERT * audio)) + 2


def test_wide_and_unrelated_channels_are_left_as_they_are(piece, monkeypatch):
    music, hits = (stem[0] for stem in piece)
    pairs = [np.array([music, music[::-1]]) + hits, [music + hits, np.roll(music + hits, 5555)]]
    stems = [drums(np.array(pair)) for pair in pairs]
    never_inverted(monkeypatch)
    for pair, stem in zip(pairs, stems, strict=True):
        np.testing.assert_array_equal(drums(np.array(pair)), stem)


def test_more_than_two_channels(piece):
    audio, signs = np.r_[sum(piece), piece[0][:1]][:, :RATE], np.c_[[1, -1, 1]]
    assert snr(drums(audio), signs * drums(signs * audio)) > 80


def test_hpss_never_compares_the_phases_of_channels(piece):
    audio = sum(piece)[:, :RATE]
    plain, inverted = (proxsep.run("hpss", x, RATE)["percussive"] for x in (audio, INVERT * audio))
    assert snr(plain, INVERT * inverted) > 80


@pytest.mark.slow
def test_on_a_stream(piece):
    stream = proxsep.Stream("hpss-learned", RATE, 2, latency=0.5)
    plain = stream.process(sum(piece))["percussive"]
    stream.reset()
    assert snr(plain, INVERT * stream.process(INVERT * sum(piece))["percussive"]) > 60


@pytest.mark.slow
def test_a_fit_traces_the_same_decision(rng):
    jax = pytest.importorskip("jax")
    mid, side = rng.exponential(size=(2, 60, 96)).astype(np.float32)
    mid[20:], side[:20] = mid[20:] / 100, side[:20] / 100

    def both(mid, side):
        return polarity.inverted_onsets(mid, side), polarity.inverted_drums(mid, side, mid + side)

    for steps in (*both(mid, side), *jax.jit(both)(mid, side)):
        np.testing.assert_array_equal(steps, np.arange(60) >= 20)


def test_real_stereo(songs, monkeypatch):
    loaded = [song.load(start=2, duration=5) for song in find_songs(songs)]
    pairs = [(sum(stems.values()), rate) for stems, rate in loaded if len(stems["harmonic"]) == 2]
    stems = [drums(INVERT * audio, rate) for audio, rate in pairs]
    never_inverted(monkeypatch)
    assert min(snr(drums(*pair), INVERT * x) for pair, x in zip(pairs, stems, strict=True)) > 80

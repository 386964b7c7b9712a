"""How well the default separates: on the demo piece always, and on real songs where present."""

import functools

import librosa
import numpy as np
import pytest
import scipy.signal

import proxsep
from proxsep.evaluation.metrics import bss_eval, mid_range, snr
from proxsep.evaluation.songs import find_songs
from proxsep_hpss import hpss

RATE = 44100


@functools.cache
def true_stems(folder):
    """For each song, (stems, channels, samples)."""
    loaded = [song.load()[0] for song in find_songs(folder)]
    return [np.array([stems["harmonic"], stems["percussive"]]) for stems in loaded]


def scores(truth, estimates):
    """The mean SDR and plain SNR of two mono stems."""
    return bss_eval(truth, estimates).sdr.mean(), np.mean(list(map(snr, truth, estimates)))


def mono_splits(folder, drum_gain=0, rate=RATE):
    """For each song, the true stems in mono and their estimates."""
    for stems in true_stems(folder):
        truth = stems.mean(axis=1) * [[1], [10 ** (drum_gain / 20)]]
        truth = scipy.signal.resample_poly(truth, rate, RATE, axis=-1)
        yield truth, hpss(truth.sum(axis=0), rate)


def all_scores(splits):
    return np.array([scores(*split) for split in splits])


@pytest.fixture(scope="module")
def splits(songs):
    return list(mono_splits(songs))


@pytest.fixture(scope="module")
def mono_scores(splits):
    return all_scores(splits)


def test_mean_sdr(mono_scores):
    assert mono_scores[:, 0].mean() > 8.1


def test_mean_sdr_with_louder_drums(songs):
    assert all_scores(mono_splits(songs, drum_gain=9))[:, 0].mean() > 7.7


def test_the_drums_have_a_mid_range(splits):
    assert np.mean([mid_range(truth[1], found[1], RATE) for truth, found in splits]) > 1


def test_ahead_of_librosa_on_every_song_in_sdr_and_snr(splits, mono_scores):
    for (truth, _), ours in zip(splits, mono_scores, strict=True):
        assert (ours > scores(truth, librosa.effects.hpss(truth.sum(axis=0)))).all()


@pytest.mark.parametrize("rate", [22050, 48000])
def test_other_rates_do_as_well(songs, mono_scores, rate):
    assert abs((all_scores(mono_splits(songs, rate=rate)) - mono_scores)[:, 0].mean()) < 0.5


def test_stereo_is_no_worse_than_mono(songs, mono_scores):
    gains = [
        scores(stems.mean(axis=1), np.mean(hpss(stems.sum(axis=0), RATE), axis=1))[0] - mono[0]
        for stems, mono in zip(true_stems(songs), mono_scores, strict=True)
        if stems.shape[1] == 2
    ]
    assert np.mean(gains) >= 0


@pytest.fixture(scope="module")
def piece():
    stems = proxsep.demo_piece(rate=22050)
    return np.array([stems["harmonic"], stems["percussive"]])[:, : 6 * 22050]


def test_ahead_of_librosa_on_the_demo_piece(piece):
    mixture = piece.sum(axis=0)
    ours, theirs = scores(piece, hpss(mixture, 22050)), scores(piece, librosa.effects.hpss(mixture))
    assert (np.subtract(ours, theirs) > [3, 2]).all()


def test_balance_moves_energy_to_the_percussive_stem(piece):
    levels = [hpss(piece.sum(axis=0), 22050, balance=b)[1].std() for b in (-12, -6, 0, 6, 12)]
    assert (np.diff(levels) > 0).all()


def test_a_quiet_passage_splits_like_a_loud_one(piece):
    mixture = piece.sum(axis=0)
    gap = np.zeros(2 * 22528 - mixture.size % 512)  # the copy starts on the same grid of frames
    loud = np.concatenate([gap, mixture])  # both after silence, which averages tell from an edge
    percussive = hpss(np.concatenate([loud, loud / 10, gap]), 22050)[1]
    first, second = percussive[: 2 * loud.size].reshape(2, -1)[:, gap.size :]
    assert snr(first, 10 * second) > 25


def test_rounding_errors_do_not_grow(piece):
    mixture = piece.sum(axis=0).astype(np.float32)
    assert snr(hpss(mixture, 22050)[1], hpss(mixture * 1.1, 22050)[1] / 1.1) > 70


def test_two_equal_channels_split_like_one(piece):
    mixture = piece.sum(axis=0)
    assert snr(hpss(mixture, 22050)[1], hpss([mixture, mixture], 22050)[1][0]) > 40

"""`drum_image`, which corrects the stems of a stereo pair by where they lie."""

import numpy as np
import pytest
import scipy.ndimage

import proxsep
from proxsep.evaluation import snr
from proxsep_hpss import image
from proxsep_hpss.bands import BANDS

RATE = 22050


@pytest.fixture(scope="module")
def piece():
    stems = proxsep.demo_piece(seconds=4, rate=RATE)
    return stems["harmonic"], stems["percussive"]


def drums(audio, **options):
    return proxsep.run("hpss-learned", audio, RATE, **options)["percussive"]


def uncorrected(audio):
    plain = {f"outputs.{name}": name for name in ("harmonic", "percussive")}
    return drums(audio, params=plain)


@pytest.mark.parametrize("steps", [1, 5, 40])
def test_the_mean_around_a_cell_counts_only_steps_that_exist(rng, steps):
    cells = rng.standard_normal((2, steps, BANDS))
    sums, counts = (
        scipy.ndimage.uniform_filter1d(x, 8, axis=1, mode="constant")
        for x in (cells, 1 + 0 * cells)
    )
    np.testing.assert_allclose(image._around(cells, image.Reach(8, 0.1)), sums / counts)


def test_a_fit_is_weighted_least_squares(rng):
    p, h, s = rng.standard_normal((3, 4, BANDS, 2)).view(complex)[..., 0]
    weight = rng.uniform(0.2, 5, p.shape)
    powers = (abs(x) ** 2 for x in (p, h, s, s))
    cell = image.Moments(*powers, p * h.conj(), s * p.conj(), s * h.conj())
    fit = image._fit(cell, weight, image.Reach(16, 0.1))
    for band in (0, 50):
        root = np.sqrt(weight[:, band] / weight[:, band].sum())
        known = np.r_[root[:, None] * np.c_[p[:, band], h[:, band]], np.sqrt(1e-3) * np.eye(2)]
        a, b = np.linalg.lstsq(known, np.r_[root * s[:, band], 0, 0])[0]
        left = np.mean(abs(s - a * p - b * h)[:, band] ** 2)
        np.testing.assert_allclose([x[1, band] for x in fit[:3]], [a, b, left])


@pytest.mark.parametrize(("pan", "least"), [(0.15, 2), (0.5, 2), (1, 2)])
def test_music_that_is_off_centre_leaves_the_drums(piece, pan, least):
    music, hits = piece
    audio, truth = np.outer([1 + pan, 1 - pan], music) + hits, np.array([hits, hits])
    assert snr(truth, drums(audio)) > snr(truth, uncorrected(audio)) + least


def test_drums_that_are_off_centre_keep_their_place(piece):
    music, hits = piece
    left, right = drums(np.outer([1, 0.5], hits) + music)
    assert 20 * np.log10(left.std() / right.std()) == pytest.approx(6, abs=0.5)


def test_a_silent_channel_stays_silent_and_the_other_is_split_as_in_mono(piece):
    mixture = sum(piece)
    left, right = drums(np.array([mixture, 0 * mixture]))
    assert not right.any()
    assert snr(drums(mixture), left) > 60


def test_channels_of_opposite_polarity_split_as_in_mono(piece):
    mixture = sum(piece)
    assert snr(np.outer([1, -1], drums(mixture)), drums(np.array([mixture, -mixture]))) > 60


@pytest.mark.parametrize("samples", [1, 300, 5000])
def test_short_and_silent_pairs(rng, samples):
    audio = rng.standard_normal((2, samples))
    assert np.sum(drums(audio) ** 2) < 1.5 * np.sum(audio**2)
    assert not drums(0 * audio).any()


def test_chunks_and_the_level_change_little(piece):
    music, hits = (np.concatenate([x, x[::-1], x[999:]]) for x in piece)
    audio = np.array([music, 0.6 * music + 0.2 * music[::-1]]) + hits
    whole = drums(audio, chunk=np.inf)
    assert 30 < snr(whole, drums(audio, chunk=4)) < np.inf
    assert snr(whole, drums(audio * 1e-6, chunk=np.inf) * 1e6) > 60

import cvxpy
import librosa
import numpy as np
import pytest

import proxsep
from proxsep.evaluation import bss_eval, snr
from proxsep.evaluation.songs import find_songs
from proxsep.operators import STFT

RATE = 22050


@pytest.fixture(scope="module")
def piece():
    return proxsep.demo_piece(seconds=3, rate=RATE)


def test_median_with_librosas_settings_is_librosa(piece):
    mixture = sum(piece.values())
    settings = {"stft.length": 2048, "stft.hop": 512, "frames": 31, "bins": 31}
    ours = proxsep.run("hpss-median", mixture, RATE, params=settings)
    inner = np.s_[20 * 512 : -20 * 512]
    for theirs, stem in zip(librosa.effects.hpss(mixture), ours.values(), strict=True):
        assert snr(theirs[inner], stem[inner]) > 80


def test_ono_solves_equation_3(rng):
    audio, seen = rng.standard_normal(40), []
    settings = {"stft.length": 8, "normalize": False, "solver.iterations": 3000}
    proxsep.run(
        "hpss-ono", audio, 8000, params=settings, callback=lambda it: seen.append(it.variables)
    )
    stft = STFT(40, length=8, hop=4)
    total = (np.abs(stft @ audio) / stft.bin_scale * stft.bin_scale.max()) ** 0.6
    h, p = (cvxpy.Variable(total.shape, nonneg=True) for _ in range(2))
    cost = 0.3 * cvxpy.sum_squares(cvxpy.diff(h, axis=0)) + 0.7 * cvxpy.sum_squares(
        cvxpy.diff(p, axis=1)
    )
    best = cvxpy.Problem(cvxpy.Minimize(cost), [h + p == total]).solve()
    h.value = seen[-1]["H"][0].astype(float)
    p.value = np.maximum(total - h.value, 0)
    assert cost.value == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    "spec",
    ["hpss-ono", "hpss-kam", "hpss-phase-mask", "hpr", "hpss-frequency-smooth", "hpss-low-rank"],
)
def test_a_tone_is_told_from_clicks(spec):
    tone, clicks = 0.05 * np.sin(0.2 * np.arange(2 * RATE)), np.zeros(2 * RATE)
    clicks[5000::9001] = 4
    result, inner = proxsep.run(spec, tone + clicks, RATE), np.s_[3000:-3000]
    assert snr(tone[inner], result["harmonic"][inner]) > 5
    assert snr(clicks[inner], result["percussive"][inner]) > 5


def test_noise_is_residual(rng):
    result = proxsep.run("hpr", rng.standard_normal(RATE), RATE)
    assert result["residual"].var() > 0.8


@pytest.mark.parametrize(
    ("spec", "least"), [("hpss-median", 3.05), ("hpss-paper", 3.1), ("hpss-frequency-smooth", 2)]
)
def test_mean_sdr_on_real_songs(songs, spec, least):
    scores = []
    for song in find_songs(songs):
        stems, rate = song.load()
        truth = np.array([stem.mean(0) for stem in stems.values()])
        scores.append(bss_eval(truth, list(proxsep.run(spec, truth.sum(0), rate).values())).sdr)
    assert np.mean(scores) > least

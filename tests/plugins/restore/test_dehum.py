"""`dehum` on damage as recordings really have it."""

import math

import numpy as np
import pytest

import proxsep
from proxsep.evaluation import snr
from proxsep_restore.hum import harmonic_sum
from proxsep_restore.mains import Spectra
from recipes import damage
from recipes.restoration import hums
from restoring import RATE, gain, run
from restoring import clean as clean


def music(seconds, rate):
    return sum(proxsep.demo_piece(seconds=seconds, rate=rate).values()).astype(float)


@pytest.mark.parametrize("hertz", [48.55, 49.7, 51.45, 58.3, 60.15, 61.7])
def test_dehum_follows_hum_that_is_off_and_drifts(clean, hertz):
    humming = damage.at_snr(clean, damage.hum(clean.size, RATE, hertz), 10)
    result = run("dehum", humming)
    assert gain(clean, humming, result) > 10
    assert result.findings["hum"].value == pytest.approx(hertz, abs=0.08)


@pytest.mark.parametrize("cautious", [False, True])
def test_dehum_removes_buzz_up_to_half_the_rate(clean, cautious):
    humming = damage.at_snr(clean, hums.buzz(clean.size, RATE, 60, count=180, slope=0), 10)
    result = run("dehum", humming, params={"cautious": cautious})
    assert gain(clean, humming, result) > 14
    assert result.findings["harmonics"].value == pytest.approx(180, abs=4)


@pytest.mark.parametrize(("shares", "silent"), [((0.4,), np.s_[:25000]), ((0, 0.6), np.s_[41000:])])
def test_dehum_finds_when_a_hum_starts_or_stops_and_leaves_the_rest(clean, shares, silent):
    humming = damage.at_snr(clean, hums.switched(damage.hum(clean.size, RATE, 50), *shares), 10)
    result = run("dehum", humming)
    assert gain(clean, humming, result) > 10
    assert result.findings["humming"].value == pytest.approx(60, abs=1)
    assert np.array_equal(result["restored"][silent], humming[silent])


@pytest.mark.parametrize("rate", [32000, 96000])
def test_dehum_takes_a_television_in_one_channel(rate):
    truth = np.tile(music(2, rate), (2, 1))
    whistling = np.array([truth[0], damage.at_snr(truth[1], hums.television(2 * rate, rate), 20)])
    result = run("dehum", whistling, rate, params={"frequency": "15.6 kHz"})
    assert gain(truth, whistling, result) > 20
    assert result.findings["hum"].value == pytest.approx(15625, abs=5)


def test_dehum_finds_no_television_in_noise_and_refuses_what_the_rate_cannot_hold():
    noise = np.random.default_rng(0).standard_normal(88200)
    with pytest.warns(proxsep.ProxsepWarning, match="no hum was found near 15625 Hz"):
        proxsep.run("dehum", noise, 44100, params={"frequency": 15625})
    with pytest.raises(proxsep.SpecError, match="to below 11025 Hz"):
        proxsep.run("dehum", noise, 22050, params={"frequency": 15625})


def faintly_noisy(signal):
    return damage.at_snr(signal, damage.noise("white", signal.size, 8000), 20)


def test_dehum_counts_the_harmonics_that_it_was_told_to_leave():
    buzz = faintly_noisy(hums.buzz(32000, 8000, 50, count=40))
    with pytest.warns(proxsep.ProxsepWarning, match="1[67] harmonics of the hum were left: only"):
        proxsep.run("dehum", buzz, 8000, params={"harmonics": 24})


def test_dehum_counts_the_harmonics_that_waver():
    time, rng = np.arange(32000) / 8000, np.random.default_rng(0)
    steady = sum(np.sin(2 * np.pi * 50 * k * time) for k in range(1, 11))
    off = [50 * k + rng.choice([-1, 1]) * rng.uniform(1, 2) for k in range(11, 31)]
    buzz = faintly_noisy(steady + 0.3 * sum(np.sin(2 * np.pi * hertz * time) for hertz in off))
    with pytest.warns(proxsep.ProxsepWarning, match="20 harmonics of the hum were left: they"):
        proxsep.run("dehum", buzz, 8000)


def test_dehum_names_a_tone_that_is_no_harmonic():
    tone = 0.1 * np.sin(2 * np.pi * 3525 * np.arange(32000) / 8000)
    with pytest.warns(proxsep.ProxsepWarning, match=r"a steady tone at 3\.525 kHz"):
        proxsep.run("dehum", faintly_noisy(damage.hum(32000, 8000, 50) + tone), 8000)


def loop():
    """At 120 beats a minute, it has a line at every harmonic of both mains."""
    hit = np.random.default_rng(0).standard_normal(4000) * np.geomspace(1, 0.01, 4000)
    return np.tile(hit, 8)


@pytest.mark.parametrize(
    ("sound", "cautious"),
    [
        (loop(), False),
        (hums.buzz(32000, 8000, 200, count=12), False),
        (hums.buzz(32000, 8000, 49, count=3), True),
    ],
    ids=["a loop", "a held note", "a drone on a low G"],
)
def test_dehum_takes_no_music_for_hum(sound, cautious):
    with pytest.warns(proxsep.ProxsepWarning, match="no hum was found"):
        proxsep.run("dehum", faintly_noisy(sound), 8000, params={"cautious": cautious})


def test_analysis_and_synthesis_match_the_formula():
    rate, rng, numbers = 11025, np.random.default_rng(0), np.arange(1, 101)
    amplitudes = np.exp(2j * np.pi * rng.random(100))
    phase = 2 * np.pi * 50.37 * np.arange(rate) / rate
    signal = (np.exp(1j * np.outer(phase, numbers)) @ amplitudes).real
    spectra = Spectra(signal[None], rate)
    at_frames = 2 * np.pi * 50.37 * np.arange(spectra.frames) / spectra.frame_rate
    assert np.abs(spectra.demodulated(at_frames, numbers)[0, 2:-4] - amplitudes).max() < 0.01
    steady = np.tile(amplitudes, (1, spectra.frames, 1))
    assert snr(signal, harmonic_sum(rate, amplitudes=steady, phase=phase)[0]) > 50


@pytest.mark.slow
def test_dehum_in_chunks_agrees_with_the_whole():
    truth = music(26, 8000)
    humming = damage.at_snr(truth, hums.switched(hums.buzz(truth.size, 8000, 50.9), 0.4), 10)
    whole, parts = (run("dehum", humming, 8000, chunk=chunk) for chunk in (math.inf, 8))
    assert snr(whole["restored"] - humming, parts["restored"] - humming) > 20
    assert parts.findings["humming"].value == pytest.approx(60, abs=0.2)

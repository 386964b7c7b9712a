"""`declip` on damage as recordings really have it."""

import numpy as np
import pytest
import scipy.signal

import proxsep
from proxsep_restore.clipping import amplitude_histogram, clipping_bounds
from recipes import damage
from recipes.restoration.overloads import LATER, stepped
from restoring import QUICK, RATE, decibels, gain, run
from restoring import clean as clean


def with_stray(x):
    return np.where(np.arange(x.size) == 5000, 0.9, x)


AFTERWARDS = {
    "dither": damage.dithered,
    "a stray click": with_stray,
    "a gain": lambda x: damage.dithered(0.37 * x) / 0.37,
    "a codec": lambda x: damage.through_mp3(x, RATE, 0.1),
    "resampling": lambda x: scipy.signal.resample_poly(x, 160, 147),
}


@pytest.mark.parametrize("name", AFTERWARDS)
def test_declip_finds_clipping_that_is_no_longer_exact(clean, name):
    level = np.quantile(np.abs(clean), 0.9)
    clipped = AFTERWARDS[name](clean.clip(-level, level))
    truth = AFTERWARDS[name](clean) if name in ("resampling", "a stray click") else clean
    result = run("declip", clipped, params=QUICK)
    assert gain(truth, clipped, result) > 4
    assert result.findings["upper level"].value == pytest.approx(decibels(level), abs=0.5)


def test_declip_reports_each_sign_and_channel(clean):
    stereo = np.array([clean.clip(-0.2, 0.1), clean.clip(None, 0.15)])
    found = run("declip", stereo, params=QUICK).findings
    assert found["upper level"].value == pytest.approx([-20, decibels(0.15)], abs=0.01)
    assert found["lower level"].value == (pytest.approx(decibels(0.2), abs=0.01), None)
    assert found["clipped"].value == pytest.approx(100 * (stereo != clean).mean(1), rel=1e-3)


def test_declip_takes_no_steady_tone_for_clipping():
    tone = 0.5 * np.sin(2 * np.pi * 441.3 * np.arange(RATE) / RATE)
    with pytest.warns(proxsep.ProxsepWarning, match="no sample counts as clipped"):
        assert np.array_equal(proxsep.run("declip", tone, RATE, params=QUICK)["restored"], tone)


def freed(audio, rate=RATE):
    audio = np.atleast_2d(audio / audio.std())
    bounds = clipping_bounds(rate, of=audio, histogram=amplitude_histogram(of=audio))
    return (bounds.lower < bounds.upper)[0]


@pytest.mark.parametrize("name", LATER)
@pytest.mark.parametrize("rate", [8000, 96000])
def test_declip_finds_the_samples_after_a_gain_or_a_high_pass(clean, name, rate):
    music = scipy.signal.resample_poly(clean, rate, RATE)
    level = np.quantile(np.abs(music), 0.9)
    found = freed(damage.dithered(LATER[name](music.clip(-level, level), rate)), rate)
    truth = np.abs(music) > level
    assert np.sum(found & truth) > 0.95 * truth.sum()
    assert np.sum(found & ~truth) < 0.05 * truth.sum()


def test_declip_mends_clipping_under_a_high_pass_and_two_gains(clean):
    level, later = np.quantile(np.abs(clean), 0.9), LATER["a high-pass and two gains"]
    truth, clipped = later(clean, RATE), later(clean.clip(-level, level), RATE)
    restored = run("declip", clipped, params=QUICK)["restored"]
    for half in np.split(np.arange(clean.size), 2):
        assert gain(truth[half], clipped[half], {"restored": restored[half]}) > 4


def test_declip_finds_a_second_level_after_lossy_coding(clean):
    level = np.quantile(np.abs(clean), 0.9)
    found = freed(damage.through_mp3(stepped(clean.clip(-level, level), 1, 0.6), RATE, 0.1))
    for half in np.split(np.arange(clean.size), 2):
        assert found[half][np.abs(clean[half]) > level].mean() > 0.9


TIME = np.arange(2 * RATE) / RATE
TURN, SWELL = 2 * np.pi * 261.6 * TIME, 1 + 0.03 * np.sin(2 * np.pi * 3 * TIME)
UNCLIPPED = {
    "an organ": SWELL * (np.sin(TURN) + 0.15 * np.cos(2 * TURN)),
    "two humps": SWELL * (np.sin(TURN) + 0.2 * np.sin(3 * TURN)),
    "a fading square wave": np.exp(-TIME)
    * scipy.signal.lfilter([0.5], [1, -0.5], scipy.signal.square(TURN / 3)),
}


@pytest.mark.parametrize("name", UNCLIPPED)
def test_declip_takes_no_waveform_for_clipping(name):
    assert not freed(damage.dithered(0.5 * UNCLIPPED[name])).any()

"""`declick` on damage as recordings really have it."""

import math
import warnings

import numpy as np
import pytest

import proxsep
from marks import slow
from proxsep.evaluation import snr
from recipes import damage
from recipes.restoration.click_lookalikes import SYNTHETIC
from recipes.restoration.impulses import burst
from restoring import RATE, gain, run
from restoring import clean as clean

BRIEF = {"solver.iterations": 1, "solver.rounds": 1}  # where only the detection matters


def test_declick_counts_and_replaces_clicks_and_nothing_else(clean):
    clicking = damage.clicks(clean, RATE, per_second=4, loudest=2)  # to stand out from the hi-hat
    result = run("declick", clicking)
    assert gain(clean, clicking, result) > 10
    assert result.findings["clicks"].value == pytest.approx(12, abs=1)
    assert np.mean(result["restored"] != clicking) < 0.005


def popped(clean, rate, seconds, shape="noise", places=(0.37, 0.82, 1.27, 1.72, 2.17, 2.62)):
    rng, damaged, size = np.random.default_rng(0), clean.copy(), round(seconds * rate)
    for first in (round(place * rate) for place in places if place * rate + size < clean.size):
        damaged[first : first + size] += 0.8 * burst(rng, shape, size, rate)
    return damaged


@pytest.mark.parametrize(
    ("seconds", "shape"),
    [(0.002, "noise"), (0.01, "noise"), slow(0.005, "dull noise"), slow(0.005, "ring")],
)
def test_declick_mends_pops(clean, seconds, shape):
    damaged = popped(clean, RATE, seconds, shape)
    result = run("declick", damaged)
    assert gain(clean, damaged, result) > 10
    assert result.findings["clicks"].value == pytest.approx(6, abs=1)


@pytest.mark.parametrize("count", [2, 5])
def test_every_click_of_a_quick_succession_goes(clean, count):
    places = np.add.outer([8000, 28000, 48000], 66 * np.arange(count))
    damaged = 0.1 * clean
    damaged[places] += 0.5
    result = run("declick", damaged)
    assert result.findings["clicks"].value == places.size
    assert np.abs(result["restored"] - 0.1 * clean)[places].max() < 0.01


def test_a_pop_that_is_too_long_is_counted_and_left(clean):
    damaged = popped(clean, RATE, 0.002, places=[0.37])
    damaged[28000:28550] += 0.4 * np.random.default_rng(0).standard_normal(550)
    with pytest.warns(proxsep.ProxsepWarning, match="too long to mend were left: 1"):
        result = proxsep.run("declick", damaged, RATE)
    assert result.findings["clicks"].value == 1
    assert np.array_equal(result["restored"][20000:], damaged[20000:])


@pytest.mark.parametrize("kind", SYNTHETIC)
def test_sharp_attacks_and_a_creaky_voice_are_not_clicks(kind):
    sound = SYNTHETIC[kind](np.random.default_rng(1), 2 * 44100)
    with pytest.warns(proxsep.ProxsepWarning, match="no click"):
        assert np.array_equal(proxsep.run("declick", sound, 44100, params=BRIEF)["restored"], sound)


def test_cautious_finds_pops_in_hiss_and_hum(clean):
    noisy = damage.at_snr(clean, damage.noise("tape", clean.size, RATE), 20)
    noisy = damage.at_snr(noisy, damage.hum(clean.size, RATE, 50), 20)
    damaged = popped(noisy, RATE, 0.005)
    assert gain(noisy, damaged, run("declick", damaged, params={"cautious": True})) > 8


def test_a_lower_threshold_finds_fainter_clicks(clean):
    damaged = damage.clicks(clean, RATE, per_second=20, loudest=0.2)
    with warnings.catch_warnings(action="ignore"):
        results = [
            proxsep.run("declick", damaged, RATE, params=BRIEF | {"threshold": threshold})
            for threshold in (6, 9, 20)
        ]
    many, some, few = (result.findings["clicks"].value for result in results)
    assert many > some > few


@pytest.mark.parametrize("rate", [8000, slow(96000)])
def test_declick_treats_each_channel_at_any_rate(rate):
    music = sum(proxsep.demo_piece(seconds=1.5, rate=rate).values()).astype(float)
    music *= 0.5 / np.abs(music).max()
    damaged = np.stack([popped(music, rate, 0.003), music])
    result = run("declick", damaged, rate)
    assert snr(music, result["restored"][0]) > snr(music, damaged[0]) + 8
    assert np.array_equal(result["restored"][1], music)


@pytest.mark.slow
def test_chunks_find_the_clicks_of_the_whole():
    music = sum(proxsep.demo_piece(seconds=19, rate=RATE).values()).astype(float)
    damaged = damage.clicks(music, RATE, per_second=4, loudest=2)
    whole, parts = (run("declick", damaged, chunk=chunk) for chunk in (math.inf, 6))
    assert whole.findings["clicks"] == parts.findings["clicks"]
    assert snr(whole["restored"] - damaged, parts["restored"] - damaged) > 40


def test_an_end_that_is_faint_keeps_its_music(clean):
    damaged = popped(clean, RATE, 0.01)
    filled = run("declick", damaged, params={"terms.close.weight": 0})
    assert gain(clean, damaged, run("declick", damaged)) > gain(clean, damaged, filled) + 1

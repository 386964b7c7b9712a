"""`inpaint` on dropouts as recordings really have them, and on rests."""

import math
import warnings

import numpy as np
import pytest

import proxsep
from marks import slow
from proxsep.evaluation import snr
from recipes import damage
from restoring import RATE, gain, run
from restoring import clean as clean

BRIEF = {"solver.iterations": 4, "solver.rounds": 1}  # where only the detection matters
AFTERWARDS = {
    "nothing": lambda audio: audio,
    "dither": damage.dithered,
    "mp3": lambda audio: damage.through_mp3(audio, RATE),
}


def melody(rest, fade, decay=0.0, keys=(0, 4, 7, 7, 5, 2, 0, 0, 9, 7)):
    """Notes of 0.2 s with digital silence between them."""
    time = np.arange(RATE // 5) / RATE
    envelope = np.exp(-decay * time) * np.minimum(1, np.minimum(time, time[::-1]) / fade + 1e-9)
    waves = (
        sum(np.sin(2 * np.pi * 233 * k * 2 ** (key / 12) * time) / k**2 for k in (1, 2, 3))
        for key in keys
    )
    return np.concatenate(
        [np.pad(0.3 * wave * envelope, (0, round(rest * RATE))) for wave in waves]
    )


@pytest.mark.parametrize("afterwards", AFTERWARDS)
@pytest.mark.parametrize("cautious", [False, slow(True)])
def test_inpaint_finds_dropouts_after_dither_and_coding(clean, afterwards, cautious):
    holed, gaps = damage.holed(clean, RATE, [0.02, 0.005, 0.04], apart=0.41)
    damaged = AFTERWARDS[afterwards](holed)
    result = run("inpaint", damaged, params={"cautious": cautious})
    assert result.findings["gaps"].value == len(gaps)
    assert result.findings["filled"].value == pytest.approx(100 * np.mean(holed == 0), rel=0.03)
    assert np.mean([snr(clean[gap], result["restored"][gap]) for gap in gaps]) > 6


def test_exact_zeros_are_filled_and_nothing_beside_them(clean):
    holed, _ = damage.holed(clean, RATE, [0.001, 0.02, 0.1], apart=0.23)
    restored = run("inpaint", holed, params=BRIEF)["restored"]
    assert np.array_equal(restored != holed, holed != clean)


@pytest.mark.parametrize("afterwards", AFTERWARDS)
@pytest.mark.parametrize(
    ("rest", "fade", "decay"),
    [(0.05, 0.005, 0), (0.01, 0.01, 0), (0.05, 1e-9, 0), (0.03, 1e-9, 10), (0.3, 0.002, 0)],
)
def test_rests_are_left_alone(afterwards, rest, fade, decay):
    tune = AFTERWARDS[afterwards](melody(rest, fade, decay))
    with pytest.warns(proxsep.ProxsepWarning, match="no dropout"):
        result = proxsep.run("inpaint", tune, RATE, params=BRIEF)
    assert np.array_equal(result["restored"], tune) and "long gaps" not in result.findings


def test_a_dropout_among_rests_is_filled():
    tune = melody(0.05, 0.005)
    holed = tune.copy()
    holed[13010:13210] = 0
    result = run("inpaint", holed)
    assert result.findings["gaps"].value == 1 and gain(tune, holed, result) > 20


def test_cautious_leaves_a_lone_silence_between_different_notes():
    holed = melody(0, 1e-9, keys=(0, 7))
    holed[4000:4810] = 0
    assert run("inpaint", holed, params=BRIEF).findings["gaps"].value == 1
    with pytest.warns(proxsep.ProxsepWarning, match="no dropout"):
        proxsep.run("inpaint", holed, RATE, params=BRIEF | {"cautious": True})


@pytest.mark.parametrize("afterwards", AFTERWARDS)
def test_gaps_that_are_too_long_are_counted_and_left(clean, afterwards):
    holed, gaps = damage.holed(clean, RATE, [0.02, 0.15], apart=0.57)
    damaged = AFTERWARDS[afterwards](holed)
    with pytest.warns(proxsep.ProxsepWarning, match="over 100 ms were left: 2"):
        result = proxsep.run("inpaint", damaged, RATE, params=BRIEF)
    assert result.findings["gaps"].value == 2
    assert np.array_equal(result["restored"][gaps[1]], damaged[gaps[1]])


def test_a_named_gap_that_is_too_long_is_reported(clean):
    with pytest.warns(proxsep.ProxsepWarning, match="may stay silent in the middle: 1"):
        proxsep.run("inpaint", clean, RATE, params=BRIEF | {"gaps": [[1, 1.5], [2, 2.1]]})


@pytest.mark.parametrize("rate", [8000, slow(96000)])
def test_inpaint_treats_each_channel_at_any_rate(rate):
    music = 0.3 * sum(proxsep.demo_piece(seconds=1.5, rate=rate).values()).astype(float)
    holed, gaps = damage.holed(music, rate, [0.01], apart=0.37)
    result = run("inpaint", damage.dithered(np.stack([holed, music])), rate, params=BRIEF)
    assert result.findings["gaps"].value == (len(gaps), 0)


@pytest.mark.slow
def test_chunks_find_the_dropouts_of_the_whole():
    music = 0.3 * sum(proxsep.demo_piece(seconds=25, rate=RATE).values()).astype(float)
    damaged = damage.through_mp3(damage.holed(music, RATE, [0.02], apart=0.77)[0], RATE)
    whole, parts = (run("inpaint", damaged, chunk=chunk) for chunk in (math.inf, 8))
    assert whole.findings["gaps"] == parts.findings["gaps"]
    assert snr(whole["restored"] - damaged, parts["restored"] - damaged) > 30


@pytest.mark.parametrize(
    "audio", [np.zeros(3000), np.array([0.1]), np.array([0.3, 0.2, *np.zeros(9), 0.1, 0.3])]
)
def test_silence_and_scraps_come_back(audio):
    with warnings.catch_warnings(action="ignore", category=proxsep.ProxsepWarning):
        restored = proxsep.run("inpaint", audio, 8000, params=BRIEF)["restored"]
    assert np.array_equal(restored[audio != 0], audio[audio != 0]) and np.isfinite(restored).all()

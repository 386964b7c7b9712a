"""Restoration of damage as recordings really have it, and of recordings that have none."""

import warnings

import numpy as np
import pytest

import proxsep
from proxsep.evaluation import snr
from recipes import damage
from restoring import RATE, gain, hissy, run
from restoring import clean as clean


@pytest.mark.parametrize("spec", ["denoise", "dequantize"])
def test_copies_of_a_channel_are_treated_as_it_is_alone(clean, spec):
    damaged = (hissy(clean) if spec == "denoise" else damage.rounded(clean, 5))[:RATE]
    several = run(spec, np.tile(damaged, (3, 1)))["restored"]
    assert snr(run(spec, damaged)["restored"], several[2]) > 60


def test_dequantize_finds_the_grid_and_still_rounds_to_it(clean):
    coarse = damage.rounded(clean, 6)
    result = run("dequantize", coarse)
    assert gain(clean, coarse, result) > 3
    assert result.findings["depth"].value == pytest.approx(6)
    assert np.abs(result["restored"] - coarse).max() <= 2**-6 * (1 + 1e-4)


def test_deconvolve_beats_the_inverse_filter_that_it_starts_from(clean):
    music, data = clean[:RATE], {"response": damage.room(RATE, 0.1)}
    heard = damage.through(music, data["response"], 25)
    start, end = (
        snr(music, run("deconvolve", heard, data=data, params=params)["restored"])
        for params in ({"solver.iterations": 0}, {})
    )
    assert end > start + 2 > snr(music, heard) + 8


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ("denoise", "no steady noise"),
        ("declip", "no sample counts as clipped"),
        ("declick", "no click"),
        ("dehum", "no hum"),
        ("dequantize", "no coarse grid"),
    ],
)
def test_undamaged_music_is_left_alone_with_a_warning(clean, spec, complaint):
    with pytest.warns(proxsep.ProxsepWarning, match=complaint):
        restored = proxsep.run(spec, clean, RATE, params={"solver.iterations": 5})["restored"]
    assert snr(clean, restored) > 100


@pytest.mark.parametrize("spec", ["denoise", "declip", "declick", "dehum", "dequantize"])
@pytest.mark.parametrize("audio", [np.zeros(3000), np.array([0.1]), np.full((2, 40), 0.3)])
def test_silence_and_scraps_come_back(spec, audio):
    with warnings.catch_warnings(action="ignore", category=proxsep.ProxsepWarning):
        restored = proxsep.run(spec, audio, 8000, params={"solver.iterations": 2})["restored"]
    assert restored.shape == audio.shape and np.isfinite(restored).all()
    assert audio.any() or not restored.any()

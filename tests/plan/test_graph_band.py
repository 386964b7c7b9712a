"""A band with side data, levels and filters, and when a spec keeps its band."""

import json

import numpy as np
import pytest
import scipy.signal
import soundfile

import proxsep
from proxsep.evaluation import snr

pytestmark = pytest.mark.filterwarnings("error::proxsep.ProxsepWarning")

RATE, BAND = 8000, {"solver.below": "900 Hz"}
FIT = {"of": "x", "minus": "input", "prior": "half_squared_l2"}


def low(seed, seconds=1.0):
    noise = np.random.default_rng(seed).standard_normal(round(seconds * RATE))
    noise *= 0.1 * scipy.signal.windows.tukey(len(noise), 0.2)
    return scipy.signal.sosfilt(scipy.signal.butter(12, 500, fs=RATE, output="sos"), noise)


def sparse(weights=0.1, fit=FIT, **more):
    few = {"of": "x", "through": ["stft"], "prior": {"l1": {"weights": weights}}}
    spec = {"stft": {"length": 256}, "variables": {"x": {"start": "input"}}}
    return spec | {"terms": {"fit": fit, "few": few}, **more}


ECHOED = {"of": "input", "through": [{"convolve": {"with": [1, *[0] * 50, 0.7]}}]}
PROFILE = {"mean": {"of": {"magnitude": {"of": "noise"}}, "over": "time"}}
OVER_BINS = {"mean": {"of": {"magnitude": {"of": "input"}}, "over": "bins"}}
SAME_IN_A_BAND = {
    "an excerpt": (sparse(PROFILE, data={"noise": {"scaled": True}}), {"noise": low(1, 0.4) / 3}),
    "a curve": (sparse("w", data={"w": "by bin"}), {"w": np.linspace(0.1, 9, 129)}),
    "a level": (sparse({"noise_floor": {"of": "input", "level": 0.01}}), None),
    "taps": (sparse(fit=FIT | {"minus": ECHOED}), None),
    "a mean over the bins": (sparse(OVER_BINS), None),
}


@pytest.mark.parametrize("name", SAME_IN_A_BAND)
def test_a_band_changes_a_low_sound_as_the_full_rate_does(name):
    (spec, data), x = SAME_IN_A_BAND[name], low(0)
    whole, band = (proxsep.run(spec, x, RATE, data=data, params=p)["x"] for p in ({}, BAND))
    assert snr(whole - x, band - x) > 25


def test_taps_on_a_variable_are_refused_in_a_band():
    spec = sparse(fit=FIT | {"through": ECHOED["through"]})
    with pytest.raises(proxsep.UsageError, match="convolve in fit counts in samples"):
        proxsep.run(spec, low(0), RATE, params=BAND)


@pytest.mark.parametrize("name", ["hpss", "denoise"])
def test_no_description_drops_a_band(name):
    spec = proxsep.load_spec(name)
    spec = spec.with_params({"solver.below": spec.solver.below or "3 kHz"})
    for key in ("data", "terms"):
        for entry in getattr(spec, key):
            noted = spec.with_params({f"{key}.{entry}.description": "a note"})
            assert noted.solver.below == spec.solver.below, entry


def test_a_description_in_a_stage_leaves_the_audio_alone():
    def staged(**notes):
        stage = {"extends": "hpss", "terms": {"steady_tones": notes}, **notes}
        return {"stages": [stage], **notes}

    x = np.random.default_rng(0).standard_normal(9000) / 10
    plain, noted = (proxsep.run(spec, x, 44100) for spec in (staged(), staged(description="a")))
    assert np.array_equal(plain["harmonic"], noted["harmonic"])
    assert np.array_equal(plain["harmonic"], proxsep.run("hpss", x, 44100)["harmonic"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, term, flags, left",
    [
        ("hpss", "steady_tones", [], None),
        ("hpss", "steady_tones", ["--set", "solver.below=3 kHz"], "3 kHz"),
        ("hpss-paper", "steady_tones", ["--set", "solver.below=3 kHz"], "3 kHz"),
    ],
)
def test_only_a_band_that_was_set_outlives_another_prior(
    command, tmp_path, name, term, flags, left
):
    soundfile.write("in.wav", low(0, 0.5), 44100, "FLOAT")
    assert command("run", name, "in.wav", "-o", "first", *flags)[0] == 0
    [record] = (tmp_path / "first").rglob("run.json")
    assert (
        command("run", record, "in.wav", "-o", "again", "--set", f"terms.{term}.prior=l1")[0] == 0
    )
    [again] = (tmp_path / "again").rglob("run.json")
    assert json.loads(again.read_text())["spec"]["solver"].get("below") == left

"""Side data of a spec with stages is converted as the stage that uses it declares it."""

import warnings

import numpy as np
import pytest
import soundfile

import proxsep
from proxsep.spec.given import given_data

RATE = 4000
TONE = 0.3 * np.sin(2 * np.pi * 300 * np.arange(RATE) / RATE)


def stage(**declared):
    return {"data": {"side": declared}, "outputs": {"y": "input"}}


@pytest.fixture
def side(tmp_path):
    tone = 0.3 * np.sin(2 * np.pi * 300 * np.arange(3 * RATE) / (3 * RATE))
    soundfile.write(tmp_path / "side.wav", tone, 3 * RATE, "FLOAT")
    return tmp_path / "side.wav"


@pytest.mark.parametrize("spec", ["restore", {"stages": [{"stages": ["denoise"]}]}])
def test_an_excerpt_of_noise_keeps_its_amplitude_without_a_warning(side, spec):
    """This is how `evaluate`, `sweep` and `fit` read it."""
    with warnings.catch_warnings(action="error"):
        [found] = given_data(proxsep.load_spec(spec), {"noise": side}, RATE)["noise"]
    np.testing.assert_allclose(found[99:-99], TONE[99:-99], atol=1e-3)


@pytest.mark.parametrize("scaled", [(True, True), (True, False), (False, True), (False, False)])
def test_a_run_warns_of_a_response_only_if_a_stage_takes_one(side, scaled):
    spec = {"stages": [stage(scaled=each) for each in scaled]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        proxsep.run(spec, TONE, RATE, data={"side": side})
    assert any("impulse response" in str(each.message) for each in caught) == (not all(scaled))


def test_one_array_cannot_be_converted_for_stages_that_disagree(side):
    spec = proxsep.load_spec({"stages": [stage(scaled=True), stage(scaled=False)]})
    with pytest.raises(proxsep.AudioError, match="Resample it"):
        given_data(spec, {"side": side}, RATE)

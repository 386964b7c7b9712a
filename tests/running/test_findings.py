"""What estimators find, and how a run tells it."""

import html
import math
from pathlib import Path

import numpy as np
import pytest
import soundfile

import proxsep
from commands import record

RATE = 4000
SPEC = {"estimates": {"seen": {"count_peaks": {"of": "input"}}}, "outputs": {"same": "seen"}}


@proxsep.register("estimator")
def count_peaks(*, of: proxsep.Signal, above: proxsep.Level = 0.5) -> np.ndarray:
    """The signal itself."""
    proxsep.report_finding("peaks", of > above, combine="sum", if_none="there is no peak.")
    proxsep.report_finding("share", of > above, unit="%")
    proxsep.report_finding("highest", of.max(axis=1), unit="dBFS", combine="max")
    return of


@pytest.fixture
def peaky():
    audio = np.full((2, 30 * RATE), 0.01)
    audio[0, ::100], audio[1, 7::1000], audio[1, -9] = 0.6, 0.7, 1
    return audio


@pytest.mark.parametrize("chunk", [math.inf, 4, 7.3])
def test_what_two_chunks_see_counts_once(peaky, chunk):
    found = proxsep.run(SPEC, peaky, RATE, chunk=chunk).findings
    assert found["peaks"].value == (1200, 121)
    assert found["share"].value == pytest.approx((1, 121 / 1200))
    assert found["highest"].value == pytest.approx((20 * math.log10(0.6), 0), abs=1e-4)
    assert str(found["share"]) == "1 % / 0.101 %"


def test_a_warning_needs_every_chunk_to_find_nothing(peaky, recwarn):
    peaky[:, 100:] = 0.01
    proxsep.run(SPEC, peaky, RATE, chunk=4)
    proxsep.explain(SPEC)
    assert not recwarn.list
    with pytest.warns(proxsep.ProxsepWarning, match="there is no peak") as caught:
        proxsep.run(SPEC, peaky[:, 100:], RATE, chunk=4)
    assert len(caught) == 1


def test_a_repair_that_changes_nothing_says_so(peaky):
    fit = {"of": "x", "target": "input", "prior": "half_squared_l2"}
    spec = {"variables": {"x": {"start": "input"}}, "terms": {"fit": fit}}
    with pytest.warns(proxsep.ProxsepWarning, match="changed next to nothing"):
        proxsep.run(spec, peaky[:, :RATE], RATE)
    spec["terms"]["small"] = {"of": "x", "prior": "half_squared_l2", "weight": 1 / 9}
    change = proxsep.run(spec, peaky[:, :RATE], RATE).findings["change"]
    assert (change.value, change.unit) == (pytest.approx(-20, abs=0.01), "dB")


def test_findings_reach_the_terminal_the_record_and_the_report(command, rng):
    holed = rng.uniform(0.1, 0.2, 3 * RATE)
    holed[np.add.outer([1000, 5000, 9000], np.arange(20))] = 0
    soundfile.write("a.wav", holed, RATE, "FLOAT")
    status, *printed = command("run", "inpaint", "a.wav", "--start", 1, "--report")
    assert status == 0 and "gaps: 2; filled: 0.5 %" in "".join(printed)
    assert record(Path("separated/a"))["findings"]["filled"] == {"value": 0.5, "unit": "%"}
    page = html.unescape(Path("separated/a/report.html").read_text(encoding="utf-8"))
    assert "<th>gaps</th><td>2</td>" in page and "removed" in page
    message = command("run", "inpaint", "a.wav", "--start", 2.5, "-o", "late")[2]
    assert "there is no dropout" in message


def test_optional_data_is_refused_where_it_is_needed(peaky):
    data = {"gain": {"description": "a number", "optional": True}}
    spec = {"data": data, "outputs": {"louder": {"product": {"of": ["input", "gain"]}}}}
    louder = proxsep.run(spec, peaky, RATE, data={"gain": np.array(2.0)})["louder"]
    np.testing.assert_allclose(louder, 2 * peaky, rtol=1e-6)
    with pytest.raises(proxsep.SpecError, match="cannot do without"):
        proxsep.run(spec, peaky, RATE)


def test_an_estimate_that_is_only_kept_adds_no_findings(peaky):
    result = proxsep.run(SPEC | {"outputs": {"same": "input"}}, peaky, RATE, keep=["seen"])
    assert result.kept["seen"].values.shape == peaky.shape
    assert result.findings == {}


def test_a_repair_that_leaves_nothing_says_so(peaky):
    spec = {"variables": {"x": {"start": "input"}}, "terms": {"small": {"of": "x", "prior": "l1"}}}
    with pytest.warns(proxsep.ProxsepWarning, match="next to silent"):
        proxsep.run(spec, peaky[:, :RATE], RATE)


def test_a_level_can_be_given_as_it_is_reported(peaky):
    def peaks(above):
        params = {"estimates.seen.count_peaks.above": above}
        return proxsep.run(SPEC, peaky, RATE, params=params).findings["peaks"].value

    assert (peaks("-4.5 dBFS"), peaks("-4.4 dB")) == ((1200, 121), (0, 121))

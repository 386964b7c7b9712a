"""All JSON that proxsep prints or writes is JSON, which has no Infinity and no NaN."""

import json
import math
from typing import Annotated

import numpy as np
import soundfile
from pydantic import Field

import proxsep

NOISE = 0.1 * np.random.default_rng(0).standard_normal(4000)
UNBOUNDED = """
variables: {x: {start: input}}
terms: {low: {of: x, prior: {box: {lower: -.inf, upper: 0.1}}, use: prox}}
solver: {iterations: 2}
"""


def strict(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def test_the_schema_leaves_out_what_is_not_finite_also_for_a_plugin(command, own_registry):
    @proxsep.register("estimator")
    def boundless(
        *,
        most: Annotated[float, Field(le=math.inf)] = math.inf,
        unset: float = math.nan,
        least: float = 0.5,
    ) -> np.ndarray:
        return np.zeros(1)

    estimators = strict(command("schema")[1])["$defs"]["estimator"]["anyOf"][-1]["properties"]
    keys = estimators["boundless"]["anyOf"][0]["properties"]
    assert [key.get("default") for key in keys.values()] == [None, None, 0.5]


def test_the_record_of_a_run_with_infinities_is_json_and_opens_again(command, tmp_path):
    (tmp_path / "s.yaml").write_text(UNBOUNDED)
    soundfile.write(tmp_path / "a.wav", NOISE, 8000)
    assert command("run", "s.yaml", "a.wav", "-o", "out", "--chunk", "inf")[0] == 0
    record = tmp_path / "out/a/run.json"
    assert strict(record.read_text())["spec"]["terms"]["low"]["prior"]["box"]["lower"] == -math.inf
    assert proxsep.load_spec(record).terms == proxsep.load_spec(tmp_path / "s.yaml").terms


def test_scores_that_are_not_finite_are_null(command, tmp_path):
    """The harmonic stem is silent, for an SNR of 0 dB and an SDR that is not defined."""
    (song := tmp_path / "songs/one").mkdir(parents=True)
    for name, signal in {"harmonic": NOISE, "percussive": NOISE[::-1]}.items():
        soundfile.write(song / f"{name}.wav", signal, 8000)
    (tmp_path / "s.yaml").write_text(
        "params: {gain: 0}\noutputs: {harmonic: {product: {of: [input, $gain]}}, percussive: input}"
    )
    assert command("evaluate", "songs", "--spec", "s.yaml", "-o", "scored")[0] == 0
    assert command("sweep", "s.yaml", "songs", "--grid", "gain=0,1", "-o", "swept")[0] == 0
    found = {path.name: strict(path.read_text()) for path in tmp_path.rglob("*.json")}
    assert "sweep.json" in found
    (outcome,) = found["scores.json"]["songs"]["one"].values()
    assert None in outcome["scores"]["harmonic"].values()

"""Specs that run other specs in turn."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile

import proxsep
from commands import read, record, write_song
from proxsep.audio import spool
from proxsep.evaluation import snr

RATE = 4000
SHRINK = {
    "params": {"lam": 0.2},
    "context": 0.25,
    "stft": {"length": 64},
    "variables": {"x": {"start": "input"}},
    "terms": {
        "fit": {"of": "x", "minus": "input", "prior": "half_squared_l2", "use": "prox"},
        "few": {"of": "x", "through": ["stft"], "prior": "l1", "weight": "$lam"},
    },
    "solver": {"iterations": 8, "primal_step": 1},
}
BOTH = {"stages": [SHRINK | {"name": "shrink"}, {"extends": "hpss-median", "context": 0.5}]}


@pytest.fixture
def audio(rng):
    return 0.1 * rng.standard_normal((2, 4 * RATE))


def gain(factor):
    return {
        "params": {"by": factor},
        "outputs": {"y": {"sum": {"of": ["input"], "times": ["$by"]}}},
    }


@pytest.mark.parametrize("chunk", [None, 1.0])
def test_stages_give_what_single_runs_give(audio, chunk, monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1000 if chunk else 2**27)
    between = proxsep.run(SHRINK, audio, RATE, params={"lam": 0.5}, chunk=chunk)
    wanted = proxsep.run(BOTH["stages"][1], between["x"], RATE, chunk=chunk)
    found = proxsep.run(BOTH, audio, RATE, params={"shrink.lam": 0.5}, chunk=chunk)
    assert list(found) == ["harmonic", "percussive"]
    assert all(np.array_equal(found[name], wanted[name]) for name in wanted)
    assert found.findings == {"shrink.change": between.findings["change"]}
    assert np.allclose(found._diagnostics.stages[0].removed, audio - between["x"], atol=1e-4)


@pytest.mark.parametrize(
    ("params", "factor"),
    [
        ({}, 30),
        ({"outer": 7}, 42),
        ({"stage.by": 1}, 15),
        ({"stages.stage_2.by": 1}, 10),
        ({"inner.only.by": 1}, 6),
        ({"stage_2": None}, 10),
        (
            {"stage.outputs.y.sum.of": ["input", "input"], "stage.outputs.y.sum.times": ["$by", 1]},
            45,
        ),
    ],
)
def test_settings_reach_each_stage(audio, params, factor):
    inner = {"name": "inner", "params": {"all": "$outer"}, "stages": {"only": gain("$all")}}
    spec = proxsep.Spec(params={"outer": 5}, stages=[gain(2), gain(3), inner])
    assert np.allclose(
        proxsep.run(spec, audio, RATE, params=params)["y"], factor * audio, atol=1e-5
    )


def test_a_parameter_that_one_stage_has_needs_no_prefix():
    spec = proxsep.load_spec(BOTH)
    assert spec.with_params(lam=3) == spec.with_params({"shrink.lam": 3}) != spec
    with pytest.raises(proxsep.SpecError, match=r"'stage\.by' or 'stage_2\.by'"):
        proxsep.Spec(stages=[gain(1), gain(2)]).with_params(by=3)


def test_it_can_be_written_pickled_and_extended():
    spec = proxsep.load_spec(BOTH)
    assert proxsep.Spec.from_yaml(spec.to_yaml()) == spec == pickle.loads(pickle.dumps(spec))
    changed = proxsep.Spec(extends=spec, stages={"shrink": {"params": {"lam": 3}}})
    assert changed == spec.with_params(lam=3)
    assert proxsep.Spec(stages=[gain(1), gain(2)]) != proxsep.Spec(stages=[gain(2), gain(1)])
    assert "shrink → hpss-median" in proxsep.explain(spec, RATE)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("stages: []", "expected a list of specs"),
        ("stages: denoise", "expected a list of specs"),
        ("stages: [3]", r"stages\[0\]: expected a spec's name"),
        ("stages: [denoize]", "it.yaml:1.*Did you mean 'denoise'"),
        ("stages: [hpss, denoise]", "extends: hpss, output: harmonic"),
        ("stages: [{extends: hpss, output: drums}, denoise]", "gives harmonic, percussive"),
        ("stages: [it.yaml]", "circle"),
        (
            "stages: [denoise]\nsolver: {iterations: 3}",
            "it.yaml:2: solver: .* solves nothing itself",
        ),
        ("stages: [{extends: denoise, params: {strenght: 1}}]", "Did you mean 'strength'"),
        ("stages: [{name: a, extends: denoise}, {name: a, extends: dehum}]", "name of its own"),
        ("extends: restore\nstages: {denoize: {params: {strength: 1}}}", "Did you mean 'denoise'"),
        ("extends: restore\nstages: {denoize: null}", "Did you mean 'denoise'"),
    ],
)
def test_faults_are_named(tmp_path, text, complaint):
    (tmp_path / "it.yaml").write_text(text)
    with pytest.raises(proxsep.SpecError, match=complaint):
        proxsep.load_spec(tmp_path / "it.yaml")


def test_it_is_no_single_problem(audio):
    with pytest.raises(proxsep.UsageError, match="Take one of them"):
        proxsep.assemble(BOTH, audio, RATE)


def test_data_and_inputs_go_to_the_stages_that_declare_them(audio):
    add = {"inputs": {"other": "a sound"}, "outputs": {"y": {"sum": {"of": ["input", "other"]}}}}
    scale = {"data": {"by": "a factor"}, "outputs": {"z": {"product": {"of": ["input", "by"]}}}}
    spec = {"stages": [add, scale]}
    found = proxsep.run(spec, audio, RATE, inputs={"other": audio}, data={"by": [3.0]})
    assert np.allclose(found["z"], 6 * audio, atol=1e-5)
    with pytest.raises(proxsep.UsageError, match="needs the data 'by'"):
        proxsep.run(spec, audio, RATE, inputs={"other": audio})


def test_a_stage_may_choose_an_output_and_change_the_rate():
    def resampled(to):
        return {"outputs": {"y": {"of": "input", "through": [{"resample": {"to": to}}]}}}

    tone = np.sin(np.arange(4001) / 3) * np.hanning(4001)
    stages = [{"extends": "hpss-median", "output": "harmonic"}, resampled(6300), resampled(RATE)]
    found = proxsep.run({"stages": stages}, tone, RATE)
    assert (found["y"].shape, found.rates) == (tone.shape, {"y": RATE})
    assert snr(tone, found["y"]) > 20


@pytest.fixture
def mender(own_registry):
    """It halves the audio, if any sample is beyond 0.9."""

    @proxsep.register("estimator")
    def overs(*, of: proxsep.Signal, limit: proxsep.Level = 0.9) -> np.ndarray:
        beyond = np.abs(of) > limit
        proxsep.report_finding("overs", beyond, combine="sum", if_none="nothing is over.")
        proxsep.report_finding("far", np.abs(of) > 2 * limit, combine="sum", if_any="{} are left.")
        return of / 2

    fit = {"of": "x", "minus": "half", "prior": "half_squared_l2", "use": "prox"}
    keys = {"name": "mend", "context": 0.1, "estimates": {"half": {"overs": {"of": "input"}}}}
    return {"stages": [keys | {"variables": {"x": {}}, "terms": {"fit": fit}}]}


def test_a_stage_that_finds_nothing_solves_nothing_and_the_run_says_so(audio, mender):
    with pytest.warns(proxsep.ProxsepWarning) as said:
        found = proxsep.run(mender, audio, RATE, callback=pytest.fail)
    assert [str(each.message)[:24] for each in said] == ["no stage found anything "]
    assert np.array_equal(found["x"], audio)


def test_only_the_chunks_with_damage_are_solved_and_what_is_left_is_told(audio, mender):
    audio[0, 100] = 2
    with warnings.catch_warnings(record=True, action="always") as said:
        found = proxsep.run(mender, audio, RATE, chunk=1)
    assert [str(each.message) for each in said] == ["mend: 1 / 0 are left."]
    assert np.allclose(found["x"][:, : RATE // 2], audio[:, : RATE // 2] / 2, atol=1e-5)
    assert np.array_equal(found["x"][:, 2 * RATE :], audio[:, 2 * RATE :])
    assert found.findings["mend.overs"].value == (1, 0)


def test_one_record_repeats_the_run_without_the_stages_files(command, tmp_path):
    write_song(tmp_path / "song.wav", seconds=1)
    (tmp_path / "shrink.yaml").write_text(proxsep.load_spec(SHRINK).to_yaml())
    (tmp_path / "both.yaml").write_text("stages: [shrink.yaml, hpss-median]")
    assert command("check", "both.yaml")[0] == 0
    status, out, _ = command("run", "both.yaml", "song.wav", "--set", "shrink.lam=0.4", "--report")
    assert status == 0
    assert "\n  shrink: change: " in out
    folder = tmp_path / "separated/song"
    assert [(s["name"], s["iterations"]) for s in record(folder)["stages"]] == [
        ("shrink", 8),
        ("hpss-median", 0),
    ]
    assert 'data-name="removed by shrink"' in (folder / "report.html").read_text("utf-8")
    (tmp_path / "shrink.yaml").unlink()
    assert command("run", folder / "run.json", "-o", "again")[0] == 0
    assert np.array_equal(read(tmp_path / "again/song/harmonic.wav"), read(folder / "harmonic.wav"))
    assert "skipped" in command("run", folder / "run.json")[1]


def test_a_stored_record_of_stages_opens():
    with warnings.catch_warnings(action="ignore"):
        spec = proxsep.load_spec(Path(__file__).parents[1] / "stored/run-stages-v1.json")
    found = proxsep.run(spec, np.ones(10), RATE, params={"second.by": 5})
    assert found["y"] == pytest.approx(10)


def test_an_excerpt_keeps_its_place_in_the_file_for_every_stage(command, tmp_path):
    tone = 0.5 * np.sin(np.arange(3 * RATE) / 2)
    soundfile.write("song.wav", np.where(np.arange(tone.size) // 20 == 400, 0.3, tone), RATE)
    spec = proxsep.Spec(stages=[gain(1), {"extends": "inpaint", "params": {"gaps": [[2, 2.005]]}}])
    (tmp_path / "it.yaml").write_text(spec.to_yaml())
    assert command("run", "it.yaml", "song.wav", "--start", "1.5")[0] == 0
    assert snr(tone[6000:], read(tmp_path / "separated/song/restored.wav")[0]) > 40


def test_a_folder_of_results_is_an_input_and_keeps_its_names(command, tmp_path):
    for name in ("one", "two.live"):
        write_song(tmp_path / f"album/{name}.wav")
    (tmp_path / "half.yaml").write_text(proxsep.load_spec(gain(0.5)).to_yaml())
    assert command("run", "half.yaml", "album", "-o", "first", "--jobs", "1")[0] == 0
    assert command("run", "hpss-median", "first", "-o", "second", "--jobs", "1")[0] == 0
    assert sorted(path.name for path in (tmp_path / "second").iterdir()) == ["one", "two.live"]
    stems = sum(read(tmp_path / f"second/one/{name}.wav") for name in ("harmonic", "percussive"))
    assert np.allclose(stems, read(tmp_path / "album/one.wav") / 2, atol=1e-6)
    status, _, error = command("run", "half.yaml", "second", "-o", "third")
    assert (status, str(Path("second/*/harmonic.wav")) in error) == (2, True)
    status, _, error = command(
        "run", "half.yaml", "first", "-o", "first", "--overwrite", "--jobs", "1"
    )
    assert (status, "is an input" in error) == (2, True)

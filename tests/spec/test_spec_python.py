"""Specs as Python objects: building, extending, setting and storing them."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest

import proxsep
from proxsep import AudioError, Constraint, Spec, SpecError, Term, UsageError, Variable, load_spec
from proxsep.registry import named_specs
from references import music, relative_error

AUDIO = music(600)


def paper(**changes):
    return Spec(extends="hpss-paper", **changes)


def smoothing(size=40, **term):
    difference = pylops.FirstDerivative(size, kind="forward")
    return Spec(
        normalize=False,
        variables={"x": Variable(start=np.zeros((1, size)))},
        constraints={"low": Constraint(of="x", prior=pyproximal.Box(-0.1, 0.1))},
        terms={
            "fit": Term(of="x", minus="input", prior=pyproximal.L2(), use="gradient"),
            "flat": Term(of="x", through=[difference], prior=pyproximal.L1(), weight=0.05, **term),
        },
        solver={"iterations": 3000, "tolerance": 1e-5},
    )


@pytest.mark.parametrize("plan", ["fast", "literal"])
def test_raw_pylops_and_pyproximal_objects_reach_the_optimum(plan):
    audio, v = music(40).astype(float), cp.Variable(40)
    cost = cp.sum_squares(v - audio) / 2 + 0.05 * cp.tv(v)
    best = cp.Problem(cp.Minimize(cost), [cp.abs(v) <= 0.1]).solve(solver="CLARABEL")
    v.value = proxsep.run(smoothing(), audio, 8000, plan=plan)["x"]
    assert np.abs(v.value).max() <= 0.1 + 1e-7
    assert cost.value == pytest.approx(best, rel=1e-4)


def test_objects_of_the_wrong_size_or_kind_are_refused():
    spec = smoothing().with_params({"variables.x.start": 0})
    with pytest.raises(SpecError, match=r"terms\.flat\.through\[0\]: it takes 40 entries"):
        proxsep.run(spec, AUDIO, 8000)
    with pytest.raises(SpecError, match=r"terms\.sparse_hits\.prior: expected one prior"):
        paper(terms={"sparse_hits": {"prior": np.abs}})
    with pytest.raises(SpecError, match="Python object, which YAML cannot hold"):
        spec.to_yaml()
    with pytest.raises(SpecError, match=r"wieght.*Did you mean 'weight'"):
        Term(of="x", prior="l1", wieght=1)
    with pytest.raises(SpecError, match="The spec comes first"):
        proxsep.run(AUDIO, "hpss", 8000)


def test_python_and_yaml_give_one_spec():
    term = Term(of="x", through=("stft",), prior="l1", weight=np.float32(0.5))
    text = "{variables: {x: {}}, terms: {t: {of: x, through: [stft], prior: l1, weight: 0.5}}}"
    assert Spec(variables={"x": Variable()}, terms={"t": term}) == Spec.from_yaml(text)


def test_specs_that_differ_are_not_equal():
    priors = ({"l1": {}}, {"l21": {}}, {"l1": {"weights": np.ones(1)}}, {"l1": {"weights": 2}})
    specs = [paper(terms={"sparse_hits": {"prior": prior}}) for prior in priors]
    assert [specs.count(spec) for spec in specs] == [1, 1, 1, 1]


@pytest.mark.parametrize("name", named_specs())
def test_installed_specs_survive_round_trips(name):
    spec = load_spec(name)
    assert Spec.from_yaml(spec.to_yaml()) == spec
    assert load_spec(spec.to_dict()) == spec
    assert copy.deepcopy(spec) == spec
    assert pickle.loads(pickle.dumps(spec)) == spec


@pytest.mark.parametrize(
    "text",
    ["1e3", "no", "null", "$5", "a: b # c", " λ\t😀\n", "a\xa0b", "x\n\ty\r\n", "\x85\u2028"],
)
def test_any_description_survives_a_round_trip(text):
    assert Spec.from_yaml(paper(description=text).to_yaml()).description == text


def test_specs_with_objects_and_results_can_be_pickled():
    result = proxsep.run(smoothing(), AUDIO[:40], 8000)
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(proxsep.run(again.spec, again.input, 8000)["x"], result["x"])


def test_extending_merges_terms_and_replaces_calls():
    added = Term(of="percussive", prior="l1")
    spec = paper(
        stft={"hop": 512},
        terms={"sparse_hits": {"prior": "l1"}, "steady_tones": None, "added": added},
    ).to_dict()
    assert spec["stft"] == {"window": "hann", "length": "93 ms", "hop": 512}
    assert spec["terms"] == {
        "sparse_hits": {"of": "percussive", "through": ["stft"], "prior": "l1", "weight": "$lam"},
        "added": {"of": "percussive", "prior": "l1"},
    }
    assert paper(terms={"sparse_hits": {"weight": None}}).params == {"kappa": 0.001}


def test_dotted_settings_reach_any_key_and_leave_the_original_alone():
    spec = paper()
    changed = spec.with_params(
        {
            "estimates.guess.median_hpss.bins": 31,
            "terms.steady_tones.through.0.ipc_stft.advance": "mean",
            "solver.primal_step": None,
        },
        lam=2,
        context="1 s",
    )
    assert changed.estimates["guess"] == {"median_hpss": {"of": "input", "frames": 17, "bins": 31}}
    first = {"ipc_stft": {"frequency_from": "input", "advance": "mean"}}
    assert changed.terms["steady_tones"].through[:2] == [first, "time_difference"]
    assert (changed.solver.primal_step, changed.params["lam"], changed.context) == (None, 2, 1)
    assert spec == load_spec("hpss-paper")


@pytest.mark.parametrize(
    "edit",
    [
        lambda spec: spec.params.update(lam=9),
        lambda spec: spec.terms.pop("steady_tones"),
        lambda spec: spec.terms["sparse_hits"].through.append("time_difference"),
    ],
)
def test_an_edit_in_place_is_refused_and_not_ignored(edit):
    spec = paper()
    edit(spec)
    with pytest.raises(SpecError, match=r"cannot be edited\. Use with_params"):
        proxsep.run(spec, AUDIO, 8000)


def test_an_unset_hop_keeps_the_overlap():
    spec = paper(stft={"overlap": 0.5})
    assert spec.with_params({"stft.hop": None}) == spec


OWN_LENGTHS = {"terms.steady_tones": None, "terms.sparse_hits.stft.length": 256}


@pytest.mark.parametrize(
    ("before", "setting", "message"),
    [
        ({}, {"lamm": 1}, "Did you mean 'lam'"),
        ({}, {"hop": 256}, "Did you mean 'stft.hop'"),
        ({}, {"solver.iteration": 3}, "Did you mean 'iterations'"),
        ({}, {"terms.sparse_hit.weight": 3}, "Did you mean 'sparse_hits'"),
        ({}, {"terms.sparse_hits.through.1": "stft"}, "position from 0 to 0"),
        ({}, {"terms.sparse_hits.weight": 1, "lam": 2}, r"nothing uses \$lam"),
        ({}, {"variables.harmonc.start": 0}, "nothing uses 'harmonc'"),
        ({}, {"estimates.loudest.stft.length": 64}, "uses no STFT"),
        ({"terms.steady_tones": None}, {"kappa": 1}, "no effect: nothing uses 'freedom'"),
        (OWN_LENGTHS, {"estimates.amplitude.stft.hop": 64}, "nothing uses 'amplitude'"),
        (
            OWN_LENGTHS | {"estimates.guess.stft.length": 512},
            {"stft.length": 64},
            r"no effect.*Set estimates\.guess\.stft\.length, terms\.sparse_hits\.stft\.length",
        ),
        (
            {"terms.steady_tones.dual_step": 0.1, "terms.sparse_hits.dual_step": 0.1},
            {"solver.dual_step": 0.2},
            "no effect",
        ),
    ],
    ids=range(12),
)
def test_a_setting_that_can_have_no_effect_is_refused(before, setting, message):
    spec = paper().with_params(before)
    with pytest.raises(SpecError, match=message):
        spec.with_params(setting)


def test_a_setting_that_reaches_one_user_is_taken():
    spec = paper().with_params(OWN_LENGTHS)  # the median estimate still has the spec's length
    assert spec.with_params({"stft.length": 64}).stft.length == 64


def test_a_spec_without_terms_takes_no_solver_settings():
    with pytest.raises(SpecError, match="nothing is solved"):
        load_spec("hpss-median").with_params({"solver.iterations": 3})


@pytest.mark.parametrize(
    ("rate", "length"), [(8000, 768), (22050, 2048), (48000, 4608), (96000, 9216)]
)
def test_a_length_in_time_follows_the_rate(rate, length):
    assert f"window {length}, hop {length // 4}" in proxsep.explain("hpss-paper", rate, shape=(99,))


def test_extra_inputs_are_used_and_checked():
    def oracle(**inputs):
        return proxsep.run("hpss-paper-oracle", AUDIO, 8000, inputs=inputs)["harmonic"]

    plain = proxsep.run("hpss-paper", AUDIO, 8000)["harmonic"]
    np.testing.assert_array_equal(oracle(true_harmonic=AUDIO), plain)
    assert relative_error(oracle(true_harmonic=AUDIO[::-1]), plain) > 1e-3
    with pytest.raises(UsageError, match="needs the extra input 'true_harmonic'"):
        oracle()
    with pytest.raises(UsageError, match="Did you mean 'true_harmonic'"):
        oracle(harmonic=AUDIO)
    with pytest.raises(AudioError, match="must be alike"):
        oracle(true_harmonic=AUDIO[1:])
    with pytest.raises(AudioError, match="true_harmonic holds NaN"):
        oracle(true_harmonic=AUDIO * np.nan)

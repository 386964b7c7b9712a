"""What follows from the types: the level of each variable, complex ones, and the slips."""

import json
import warnings

import numpy as np
import pyproximal
import pytest
import scipy.signal
import soundfile

import proxsep
from small_plugins import CALLS, small_plugins  # noqa: F401

pytestmark = [
    pytest.mark.usefixtures("small_plugins"),
    pytest.mark.filterwarnings("error::proxsep.ProxsepWarning"),
    pytest.mark.filterwarnings("ignore:.*(has not settled|changed next to nothing)"),
]

RATE, SQUARE = 4000, {"prior": "half_squared_l2"}
Y = 0.05 * np.random.default_rng(3).standard_normal(4 * RATE)
IN_CHUNKS = {"chunk": 1.5, "params": {"context": 0.5}}


def share(x):
    return x @ Y / (Y @ Y)


def filter_of(sound):
    return {"of": "h", "through": [{"as_filter": {"of": sound}}]}


def identify(fit, audio, **keys):
    spec = {"inputs": {"far": "played"}, "variables": {"h": {"shape": [3], **keys}}}
    spec |= {"terms": {"fit": SQUARE | fit}, "solver": {"iterations": 200}}
    return spec, audio, RATE


@pytest.mark.parametrize(
    "fit",
    [
        filter_of({"scaled": {"of": "far"}}) | {"target": "input"},
        filter_of({"scaled_declared": {"of": "far"}}) | {"target": "input"},
        {"sum": [filter_of("far")], "minus": "input", "through": ["stft"]},
        filter_of("far") | {"prior": {"l2_ball": {"center": "input", "radius": 1e-3}}},
    ],
)
def test_a_filter_is_the_same_at_every_level(fit):
    for level in (1, 0.01):
        heard = level * scipy.signal.lfilter([0.3, 0, -0.2], 1, Y)
        found = proxsep.run(*identify(fit, heard), inputs={"far": level * Y})["h"]
        assert found == pytest.approx([0.3, 0, -0.2], abs=1e-4)


@pytest.mark.parametrize(
    "square",
    [{"product": {"of": ["far", "far"]}}, {"power": {"of": "far", "exponent": 2}}, "plugin"],
)
def test_a_kernel_on_the_squared_sound_falls_with_the_level(square):
    plain, square = (
        (Y * abs(Y), {"squared": {"of": "far"}}) if square == "plugin" else (Y**2, square)
    )
    heard, fit = scipy.signal.lfilter([4, -2, 1], 1, plain), filter_of(square) | {"target": "input"}
    found = proxsep.run(*identify(fit, heard), inputs={"far": Y})["h"]
    assert found == pytest.approx([4, -2, 1], rel=1e-3)
    spec, *given = identify(fit, heard, scaled=False)
    with pytest.warns(proxsep.ProxsepWarning, match="Leave that key out, or set `normalize: f"):
        proxsep.run(spec, *given, inputs={"far": Y})
    found = proxsep.run(spec | {"normalize": False}, *given, inputs={"far": Y})["h"]
    assert found == pytest.approx([4, -2, 1], rel=1e-3)


def test_a_factor_without_a_law_is_named_and_both_ways_out_work():
    fit = filter_of({"sum": {"of": ["far", {"squared": {"of": "far"}}], "times": [1, 1e-9]}})
    spec, *given = identify(fit | {"target": "input"}, Y / 2)
    with pytest.warns(proxsep.ProxsepWarning, match="not known how what as_filter multiplies"):
        proxsep.run(spec, *given, inputs={"far": Y})
    found = proxsep.run(spec | {"normalize": False}, *given, inputs={"far": Y})
    assert found["h"] == pytest.approx([0.5, 0, 0], abs=1e-4)
    found = proxsep.run(spec, *given, inputs={"far": Y}, params={"variables.h.scaled": False})
    assert found["h"] == pytest.approx([0.5, 0, 0], abs=1e-4)


def test_a_filter_has_the_rate_of_what_it_filters():
    up = {"of": "far", "through": [{"resample": {"by": 2}}]}
    spec, *given = identify(filter_of(up) | {"target": up | {"of": "input"}}, Y / 2)
    found = proxsep.run(spec | {"outputs": {"y": filter_of(up)}}, *given, inputs={"far": Y})
    assert found.rates == {"y": 2 * RATE}
    assert found["y"].shape == (2 * len(Y),)


def halfway(fit, **more):
    terms = {"fit": {"of": "x", **SQUARE, **fit}, "small": {"of": "x", **SQUARE}}
    return {"variables": {"x": {}}, "terms": terms, **more}


@pytest.mark.parametrize("fit", [{"minus": Y}, {"target": Y}, {"prior": pyproximal.L2(b=Y)}])
def test_an_array_against_the_sound_warns(fit):
    with pytest.warns(proxsep.ProxsepWarning, match="fit: an array is held against the sound"):
        proxsep.run(halfway(fit), Y, RATE)
    assert share(proxsep.run(halfway(fit, normalize=False), Y, RATE)["x"]) == pytest.approx(0.5)


@pytest.mark.parametrize("key, entry", [("inputs", "a sound"), ("data", {"scaled": True})])
def test_the_other_ways_out_for_an_array(key, entry):
    found = proxsep.run(halfway({"minus": "b"}, **{key: {"b": entry}}), Y, RATE, **{key: {"b": Y}})
    assert share(found["x"]) == pytest.approx(0.5)


def test_an_array_of_weights_is_not_held_against_the_sound():
    fit = {"minus": "input", "prior": {"half_squared_l2": {"weights": np.full(len(Y), 3.0)}}}
    assert share(proxsep.run(halfway(fit), Y, RATE)["x"]) == pytest.approx(0.75, rel=1e-4)


def tied(tie, **solver):
    terms = {"fit": {"of": "x", "minus": "input"}, "tie": tie, "small": {"of": "z"}}
    terms = {name: term | SQUARE for name, term in terms.items()}
    return proxsep.run({"variables": {"x": {}, "z": {}}, "terms": terms, "solver": solver}, Y, RATE)


FROZEN = {"of": "x", "through": ["stft"], "target": {"of": "z", "through": ["stft"]}}


def test_a_frozen_variable_warns():
    with pytest.warns(proxsep.ProxsepWarning, match="tie: z is frozen at its start"):
        assert share(tied(FROZEN)["x"]) == pytest.approx(0.5, rel=1e-3)
    tied(FROZEN, rounds=2)
    start = FROZEN | {"target": 0}
    assert share(tied(start)["x"]) == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    "tie",
    [
        {"of": "x", "minus": "z", "through": ["stft"]},
        {"of": "x", "target": "z"},
        {"sum": [{"of": "x"}, {"of": "z", "times": -1}], "through": ["stft"]},
    ],
)
def test_each_way_out_optimises_the_frozen_variable(tie):
    assert share(tied(tie)["z"]) == pytest.approx(1 / 3, rel=1e-3)


A, B = np.random.default_rng(1).normal(size=(2, 30, 5, 2)) @ [1, 1j]
B = B[:, 0]


def regression(**keys):
    return {
        "data": {"A": "a matrix", "b": "its image"},
        "variables": {"w": {"shape": [1, 1, 5], "scaled": False, **keys}},
        "terms": {
            "fit": {"of": "w", "through": [{"matrix": {"by": "A"}}], "target": "b", **SQUARE}
        },
        "solver": {"iterations": 200},
        "outputs": {"w": "w"},
    }


def least_squares(*, is_complex):
    stacked = np.vstack([A.real, A.imag]), np.r_[B.real, B.imag]
    return np.linalg.lstsq(*((A, B) if is_complex else stacked))[0]


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.parametrize("is_complex", [True, False])
def test_a_variable_is_as_complex_as_it_says(plan, is_complex):
    found = proxsep.run(regression(complex=is_complex), Y, RATE, data={"A": A, "b": B}, plan=plan)
    assert np.iscomplexobj(found["w"]) == is_complex
    assert found["w"].ravel() == pytest.approx(least_squares(is_complex=is_complex), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [True, False])
def test_a_fit_keeps_complex(is_complex):
    pytest.importorskip("jax", reason="needs the extra `fit`")
    from proxsep import fitting

    spec = regression(complex=is_complex) | {"solver": {"iterations": 150, "primal_step": 0.005}}
    spec["terms"]["fit"] |= {"weight": 1.0, "use": "gradient"}
    spec["variables"]["x"], spec["outputs"]["x"] = {}, "x"  # a fit needs some audio to score
    spec["terms"]["near"] = {"of": "x", "minus": "input", "use": "prox", **SQUARE}
    model = fitting.Unrolled(spec, ["terms.fit.weight"], RATE)
    found = np.asarray(model(model.start, model.prepare(Y, data={"A": A, "b": B}))["w"])
    assert np.iscomplexobj(found) == is_complex
    assert found.ravel() == pytest.approx(least_squares(is_complex=is_complex), abs=1e-4)


def test_a_variable_that_is_real_by_accident_warns():
    with pytest.warns(proxsep.ProxsepWarning, match="w is real.*`complex: true`.*`complex: false`"):
        proxsep.run(regression(), Y, RATE, data={"A": A, "b": B})


@pytest.mark.parametrize("is_complex", [True, False])
def test_the_record_of_a_run_keeps_complex(command, tmp_path, is_complex):
    soundfile.write("in.wav", Y, RATE, "FLOAT")
    np.save("A.npy", A), np.save("b.npy", B)
    (tmp_path / "spec.yaml").write_text(json.dumps(regression(complex=is_complex)))
    assert (
        command("run", "spec.yaml", "in.wav", "-o", "o", "--data", "A=A.npy", "--data", "b=b.npy")[
            0
        ]
        == 0
    )
    [record] = tmp_path.rglob("run.json")
    found = proxsep.run(record, Y, RATE, data={"A": A, "b": B})
    assert found.spec.variables["w"].complex is is_complex
    for w in (found["w"], np.load(record.with_name("w.npz"))["values"]):
        assert w.ravel() == pytest.approx(least_squares(is_complex=is_complex), abs=1e-4)


def test_a_gain_for_each_moment_may_be_cut_along_time():
    """g·|y| ≈ |y| under ½‖g‖² has g = y² / (y² + 1), at the standard level."""
    size = {"power": {"of": "input", "exponent": 1}}
    fit = {"of": "g", "through": [{"weighting": {"by": size}}], "target": size, **SQUARE}
    spec = {"variables": {"g": {}}, "terms": {"fit": fit, "small": {"of": "g", **SQUARE}}}
    spec |= {"outputs": {"y": {"product": {"of": ["g", "input"]}}}, "solver": {"iterations": 300}}
    power = Y**2 / np.mean(Y**2) * 44100 / RATE
    right = Y * power / (power + 1)
    assert proxsep.run(spec, Y, RATE, **IN_CHUNKS)["y"] == pytest.approx(right, abs=1e-4)
    stream = proxsep.Stream(spec, RATE)
    found = np.r_[stream.process(Y)["y"], stream.flush()["y"]][stream.latency :]
    assert proxsep.evaluation.snr(right, found) > 40


def test_explain_shows_each_type():
    spec = {
        "stft": {"length": 128},
        "inputs": {"far": "played"},
        "estimates": {
            "S": {"spectrogram": {"of": "input"}},
            "late": {"echoed_declared": {"of": "input", "delay": 400}},
            "up": {"of": "input", "through": [{"resample": {"by": 2}}]},
            "mixed": {"of": "input", "through": [{"convolve": {"with": [[[1.0]], [[2.0]]]}}]},
        },
        "variables": {"h": {"shape": [3]}},
        "terms": {"fit": filter_of({"squared": {"of": "far"}}) | {"target": "input", **SQUARE}},
    }
    section = proxsep.explain(spec, RATE).partition("\nTypes\n")[2].partition("\n\n")[0]
    types = dict(map(str.strip, line.strip().split("  ", 1)) for line in section.splitlines())
    signal = "real (channels, samples) at 4000 Hz; follows the level"
    assert types["far"] == types["mixed"] == signal
    assert types["late"] == f"{signal}; reaches 0.1 s back"
    assert types["S"].startswith("complex (channels, frames, bins) at 4000 Hz, hop 32; follows")
    assert types["up"].startswith("real (channels, samples) at 8000 Hz")
    assert types["h"].startswith("real (3); level^-1")
    assert types["term fit"].startswith(signal) and types["term fit"].endswith("from h")


def sparse(weights, **more):
    few = {"of": "x", "through": ["stft"], "prior": {"l1": {"weights": weights}}}
    terms = {"fit": {"of": "x", "minus": "input", **SQUARE}, "few": few}
    spec = {"variables": {"x": {"start": "input"}}, "terms": terms, "solver": {"iterations": 3}}
    return spec | {"stft": {"length": 64}, **more}


def test_a_plain_run_calls_an_undeclared_plugin_once():
    spec = sparse(0.1, estimates={"two": {"halved": {"of": "input"}}})
    spec["variables"]["x"]["start"] = "two.sound"
    spec["terms"]["fit"] |= {"minus": {"echoed": {"of": "input", "delay": 3}}}
    spec["terms"]["few"] |= {"through": [{"echo": {"delay": 3}}, "stft"]}
    proxsep.run(spec, Y, RATE)
    assert CALLS == {"halved": 1, "echoed": 1, "echo": 1}


def test_a_plugin_that_fails_on_noise_keeps_its_axes():
    tone, estimates = np.sin(np.arange(4 * RATE) / 9), {"a": {"tonal_magnitude": {"of": "input"}}}
    spec = sparse("a", estimates=estimates | {"b": {"magnitude": {"of": "input"}}})
    with pytest.warns(proxsep.ProxsepWarning, match="'tonal_magnitude' .* on noise, it fails"):
        a, b = proxsep.run(spec, tone, RATE, keep=["a", "b"], **IN_CHUNKS).kept.values()
    assert np.array_equal(a.times, b.times) and np.array_equal(a.frequencies, b.frequencies)
    assert a.values == pytest.approx(b.values, abs=1e-4)


def test_a_plugin_that_fails_on_noise_is_handed_down_to_a_band():
    tone, band = np.sin(np.arange(RATE) / 9), {"solver.below": "800 Hz"}
    specs = (sparse({name: {"of": "input"}}) for name in ("tonal_magnitude", "magnitude"))
    found, right = (proxsep.run(spec, tone, RATE, params=band)["x"] for spec in specs)
    assert proxsep.evaluation.snr(right - tone, found - tone) > 30


def test_the_reach_of_undeclared_plugins_in_a_row_adds_up():
    once = {"echoed": {"of": "input", "delay": 1200}}
    proxsep.run({"outputs": {"y": once}}, Y, RATE, **IN_CHUNKS)
    twice = {"echoed": {"of": once, "delay": 1200}}
    with pytest.warns(proxsep.ProxsepWarning, match="'echoed' .* looks back 0.3 s"):
        proxsep.run({"outputs": {"y": twice}}, Y, RATE, **IN_CHUNKS)


def test_only_a_plugin_that_reaches_too_far_warns_in_chunks():
    spec = {"estimates": {"two": {"halved": {"of": "input"}}}, "outputs": {"y": "two.sound"}}
    assert proxsep.run(spec, Y, RATE, **IN_CHUNKS)["y"] == pytest.approx(Y / 2, abs=1e-7)
    weights = {"mean": {"of": {"own_frames": {"of": "input"}}, "over": "channels"}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        proxsep.run(sparse({"peak": {"of": weights}}), Y, RATE, **IN_CHUNKS)
    assert not caught
    spec["outputs"]["y"] = {"product": {"of": ["input", "two.loudness"]}}
    with pytest.warns(proxsep.ProxsepWarning, match="'halved' .* looks back without limit"):
        proxsep.run(spec, Y, RATE, **IN_CHUNKS)


def test_data_that_is_held_against_the_sound_must_say_whether_it_is_scaled(rng):
    audio = 0.1 * rng.standard_normal(500)
    spec = {"variables": {"x": {}}, "terms": {"fit": {"of": "x", "minus": "y", **SQUARE}}}
    with pytest.warns(proxsep.ProxsepWarning, match="'y' is held against the sound"):
        proxsep.run(spec | {"data": {"y": "a sound"}}, audio, RATE, data={"y": audio / 2})
    scaled = spec | {"data": {"y": {"scaled": True}}}
    with warnings.catch_warnings(action="error"):
        found = proxsep.run(scaled, audio, RATE, data={"y": audio / 2})["x"]
    np.testing.assert_allclose(found, audio / 2, atol=1e-5)


def test_a_stream_goes_on_with_a_dual_that_has_no_time_axis(rng):
    """Such a dual starts afresh in each window, and the automatic steps still follow it."""
    known = {"of": "x", "minus": "input", "through": [{"select": {"where": 1}}], **SQUARE}
    terms = {"fit": known, "small": {"of": "x", **SQUARE}}
    spec, audio = {"variables": {"x": {}}, "terms": terms}, rng.standard_normal(RATE)
    stream = proxsep.Stream(spec, RATE, latency=0.1)
    found = stream.process(audio)["x"][stream.latency :]
    np.testing.assert_allclose(found, audio[: found.size] / 2, atol=1e-3)

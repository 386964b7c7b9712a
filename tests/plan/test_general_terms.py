"""weight · prior(Σ cᵢ·Aᵢxᵢ − b): random ones against CVXPY, and what the language promises."""

import functools

import cvxpy as cp
import numpy as np
import pytest

import proxsep
from convex import RATE, Z, convolution, flat, frames, l1, minimum, unit
from marks import seeds
from proxsep import ProxsepWarning, Spec, SpecError
from proxsep.plan.describing.formula import formulas
from proxsep.report import spec_html
from proxsep.spec.spec import blueprint
from references import music, relative_error

N = 16
X = unit(music(N).astype(float))
F = frames(N, 16, overlap=0.5)
FRAMING = {"length": 16, "overlap": 0.5}
TAPS = np.array([1, -0.5, 0.25])
SLOPE = np.vstack([np.diff(np.eye(N), axis=0), np.zeros(N)])
AUDIO = music(2000)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_signal(rng, name, variables):
    """A part that gives a signal, as a spec and for CVXPY."""
    through, value = [], variables[name]
    if name == "c":
        through, value = ["istft"], Z.of(value.through(flat(F).conj().T).re)
    gains = rng.uniform(0.3, 2, N)
    for step, matrix in [
        ({"convolve": {"with": "taps"}}, convolution(TAPS, N)),
        ("time_difference", SLOPE),
        ({"weighting": {"by": gains.tolist()}}, np.diag(gains)),
    ]:
        if rng.random() < 0.25:
            through, value = [*through, step], value.through(matrix)
    times = pick(rng, 1.0, 1.0, -1.0, float(rng.uniform(-2, 2)))
    return {"of": name, "through": through, "times": times}, times * value


def random_prior(rng, z, shape):
    weights = rng.uniform(0.2, 2, shape)
    rows = np.arange(weights.size).reshape(shape)
    groups = sum(z[row].norm() for row in rows[0].reshape(-1, shape[-1]))
    huber = cp.sum(cp.huber(z.modulus(), 0.5))
    return pick(
        rng,
        ({"l1": {"weights": weights.tolist()}}, l1(z, weights.ravel())),
        ({"half_squared_l2": {"weights": weights.tolist()}}, z.half_square(weights.ravel())),
        ({"huber": {"alpha": 0.5}}, huber),
        ("l2", z.norm()),
        ("l21", groups),
        ({"sparse_group": {"mix": 0.3}}, 0.3 * l1(z) + 0.7 * groups),
        ("pyproximal.HuberCircular", None),
    )


def random_term(rng, variables):
    names = [pick(rng, *variables) for _ in range(pick(rng, 1, 1, 2, 3))]
    parts, values = zip(*(random_signal(rng, name, variables) for name in names), strict=True)
    for index, part in enumerate(parts):  # the same bare variable twice would be refused
        part["through"] += [{"weighting": {"by": 1}}] * (index > 0)
    term, z, shape = {"sum": list(parts)}, functools.reduce(Z.__add__, values), (1, N)
    others = [name for name in variables if name not in names]
    minus = pick(rng, None, None, "input", *(name for name in others if name != "c"))
    if minus:
        term["minus"], z = minus, z - (X if minus == "input" else variables[minus])
    if rng.random() < 0.5:
        term["through"], z, shape = ["stft"], z.through(flat(F)), (1, *F.shape[:2])
    if len(shape) == 3 and "c" in others and rng.random() < 0.5:
        term["target"], z = "c", z - variables["c"]
    elif rng.random() < 0.5:
        term["target"] = {"spectrogram": {"of": "input"}} if len(shape) == 3 else "input"
        z = z - (F @ X if len(shape) == 3 else X)
    term["prior"], cost = random_prior(rng, z, shape)
    if cost is None:  # a prior whose conjugate proxsep does not know
        term["prior"] = {"pyproximal.HuberCircular": {"alpha": 1e3}}
        cost = z.half_square() / 1e3
    term["weight"] = float(10 ** rng.uniform(-1, 0.5))
    if "half_squared_l2" in term["prior"] and rng.random() < 0.4:
        term["use"] = "gradient"
    return term, term["weight"] * cost


def random_constraint(rng, variables):
    a, near = variables["a"].re, {"of": "a", "target": "input"}
    options = [
        ({}, []),
        ({"of": "a", "prior": "non_negative"}, [a >= 0]),
        ({"of": "a", "prior": {"l1_ball": {"radius": 3}}}, [cp.norm1(a) <= 3]),
        (near | {"prior": {"linf_ball": {"radius": 0.5}}}, [cp.abs(a - X) <= 0.5]),
        (near | {"prior": {"l2_ball": {"radius": 1, "center": 0.1}}}, [cp.norm(a - X - 0.1) <= 1]),
    ]
    if "b" in variables:
        options += [({"sum": ["a", "b"], "equals": "input"}, [a + variables["b"].re == X])]
    if "c" in variables:
        made = variables["c"].through(flat(F).conj().T).re
        parts = [{"of": "a", "times": 2}, {"of": "c", "through": ["istft"]}]
        options += 2 * [({"sum": parts, "equals": "input"}, [2 * a + made == X])]
    return pick(rng, *options)


@functools.cache
def random_problem(seed):
    rng = np.random.default_rng(seed)
    variables = {name: Z.of(cp.Variable(N)) for name in "ab"} | {"c": Z.variable(len(flat(F)))}
    variables = {name: variables[name] for name in pick(rng, "a", "ab", "ac", "abc")}
    terms, costs = zip(
        *(random_term(rng, variables) for _ in range(pick(rng, 1, 2, 3))), strict=True
    )
    terms, cost = {f"term {n}": term for n, term in enumerate(terms)}, sum(costs)
    for name, z in variables.items():  # each variable has a price of its own, and `a` a wish
        prior, z = pick(rng, "l1", "half_squared_l2"), z - X if name == "a" else z
        terms[name] = {"of": name, "prior": prior, "weight": 0.3}
        terms[name] |= {"target": "input"} if name == "a" else {}
        cost += 0.3 * (l1(z) if prior == "l1" else z.half_square())
    constraint, holds = random_constraint(rng, variables)
    spec = Spec(
        stft=FRAMING,
        data={"taps": "a filter"},
        estimates={"view": {"spectrogram": {"of": "input"}}},
        variables={name: {"stft": {}} if name == "c" else {"start": 0.1} for name in variables},
        terms=terms,
        constraints={"held": constraint} if constraint else {},
        solver={"relaxation": pick(rng, 1, 1.6)},
    )
    return spec, minimum(cost, holds)


def solved(spec, plan, **solver):
    params = {f"solver.{key}": value for key, value in solver.items()}
    return proxsep.run(spec, X, RATE, params=params, plan=plan, data={"taps": TAPS})


@seeds(40, quick=6)
def test_the_gap_is_never_below_the_true_distance(seed):
    spec, best = random_problem(seed)
    for plan, iterations in [("literal", 1), ("fast", 4), ("literal", 25), ("fast", 150)]:
        solve = solved(spec, plan, iterations=iterations).convergence
        assert solve.objective > best - 1e-5 * best
        assert solve.gap >= (solve.objective - best) / solve.objective - 1e-7


@seeds(40, quick=16)
def test_both_plans_agree(seed):
    fast, literal = (solved(random_problem(seed)[0], p, iterations=40) for p in ("fast", "literal"))
    for name in literal:
        assert np.linalg.norm(fast[name] - literal[name]) < 1e-3 * np.linalg.norm(X)


@seeds(15, quick=6)
def test_it_stops_on_a_gap_at_the_optimum(seed):
    spec, best = random_problem(seed)
    solve = solved(spec, ("fast", "literal")[seed % 2], iterations=20000, gap=1e-4).convergence
    assert solve.stopped == "gap"
    assert solve.objective == pytest.approx(best, rel=1e-4)


@seeds(40, quick=16)
def test_they_survive_a_round_trip(seed):
    spec = random_problem(seed)[0]
    assert Spec.from_yaml(spec.to_yaml()) == spec


def coupled(**tie):
    return {
        "variables": {"a": {}, "b": {}},
        "terms": {
            "tie": {"of": "a", "prior": "half_squared_l2", **tie},
            "fit": {"of": "b", "minus": "input", "prior": "half_squared_l2"},
        },
        "solver": {"iterations": 2000, "tolerance": 1e-6},
    }


@pytest.mark.parametrize("key", ["minus", "target"])
def test_a_bare_variable_that_is_subtracted_is_that_variable(key):
    result = proxsep.run(coupled(**{key: "b"}), AUDIO, 8000)
    assert relative_error(result["a"], AUDIO) < 1e-4
    assert "frozen" not in proxsep.explain(coupled(**{key: "b"}), 8000)


def test_a_bare_variable_on_the_right_of_an_equation_is_that_variable():
    spec = coupled(weight=0) | {
        "constraints": {"twice": {"sum": [{"of": "a", "times": 2}], "equals": "b"}}
    }
    assert relative_error(proxsep.run(spec, AUDIO, 8000)["a"], AUDIO / 2) < 1e-4


@pytest.mark.parametrize(
    ("tie", "marks"),
    [
        ({"minus": "a"}, ["a - a (frozen)", "frozen at the start: minus, from a"]),
        ({"minus": {"product": {"of": ["b", 2]}}}, ["product (frozen)", "minus, from b"]),
        ({"prior": {"l2_ball": {"radius": 1, "center": "b"}}}, ["center of l2_ball, from b"]),
    ],
)
def test_what_is_frozen_is_marked(tie, marks):
    text = proxsep.explain(coupled(**tie), 8000)
    assert all(mark in text for mark in marks)
    assert marks[-1] in spec_html(Spec(**coupled(**tie)))


def test_hpss_says_what_each_round_freezes_and_the_paper_has_nothing_frozen():
    assert "for each round: frequency_from of ipc_stft, from harmonic" in proxsep.explain("hpss")
    assert "frozen" not in proxsep.explain("hpss-paper")


@pytest.mark.parametrize(
    ("written", "formula"),
    [
        ({"sum": ["a", {"of": "b", "times": -2}], "target": "input"}, "‖a - 2 · b - input‖₁"),
        ({"sum": [{"of": "a", "through": ["stft"], "times": -1}]}, "‖- F(a)‖₁"),
        ({"of": "a", "minus": "b", "through": ["time_difference"]}, "‖D_t (a - b)‖₁"),
        (
            {"of": "a", "through": ["stft"], "target": {"of": "input", "through": ["stft"]}},
            "‖F(a) - F(input)‖₁",
        ),
    ],
)
def test_the_formula_reads_like_the_spec(written, formula):
    spec = Spec(variables={"a": {}, "b": {}}, terms={"one": {"prior": "l1", **written}})
    assert formulas(blueprint(spec))[0].text == formula


def test_a_tight_frame_is_met_by_projection_from_the_first_iteration():
    spec = Spec(
        variables={"long": {}, "short": {}},
        constraints={
            "whole": {
                "sum": [
                    {"of": "long", "through": ["istft"], "stft": {"length": 256}},
                    {"of": "short", "through": ["istft"], "stft": {"length": 32}, "times": 2},
                ],
                "equals": "input",
            }
        },
        terms={name: {"of": name, "prior": "l1"} for name in ("long", "short")},
        solver={"iterations": 1},
    )
    result = proxsep.run(spec, AUDIO, 8000, keep=["short"])
    assert relative_error(result["long"] + 2 * result["short"], AUDIO) < 1e-6
    assert result.kept["short"].values.shape == (1, 253, 17)
    assert "by projection" in proxsep.explain(spec, 8000)
    assert result.convergence.gap is not None


def test_any_other_constraint_gets_a_dual_and_says_when_it_is_not_met():
    bounded = {"of": "x", "through": ["stft"], "prior": {"linf_ball": {"radius": 0.4}}}
    spec = Spec(
        stft=FRAMING,
        variables={"x": {"start": "input"}},
        constraints={"bounded": bounded, "up": {"of": "x", "prior": "non_negative"}},
        terms={"fit": {"of": "x", "target": "input", "prior": "half_squared_l2"}},
    )
    assert "by its dual, so met only in the limit" in proxsep.explain(spec)
    with pytest.warns(ProxsepWarning, match="the constraint bounded is not yet met"):
        early = proxsep.run(spec, X, RATE, params={"solver.iterations": 2}).convergence
    assert (early.objective, early.gap) == (np.inf, None)
    x = cp.Variable(N)
    best = minimum(cp.sum_squares(x - X) / 2, [Z.of(x).through(flat(F)).modulus() <= 0.4, x >= 0])
    late = proxsep.run(spec, X, RATE, params={"solver.iterations": 9000, "solver.gap": 1e-4})
    assert late.convergence.objective == pytest.approx(best, rel=1e-4)


def test_a_second_constraint_on_a_variable_holds_too():
    spec = Spec(
        variables={"a": {}, "b": {}},
        constraints={
            "whole": {"sum": ["a", "b"], "equals": "input"},
            "up": {"of": "a", "prior": "non_negative"},
        },
        terms={"small": {"of": "b", "prior": "half_squared_l2"}},
        solver={"iterations": 300},
    )
    np.testing.assert_allclose(proxsep.run(spec, AUDIO, 8000)["a"], AUDIO.clip(0), atol=1e-4)


def test_the_terms_of_a_spectrogram_variable_have_its_frames():
    spec = Spec(
        variables={"S": {"start": "input"}},
        terms={
            "fit": {"of": "S", "through": ["istft"], "stft": {"length": 64}, "prior": "l2"},
            "near": {"of": "S", "target": {"spectrogram": {"of": "input"}}, "prior": "l1"},
        },
        solver={"iterations": 0},
    )
    assert relative_error(proxsep.run(spec, AUDIO, 8000)["S"], AUDIO) < 1e-6


def test_sum_replaces_of_in_a_spec_that_extends():
    change = {"sparse_hits": {"sum": [{"of": "percussive", "times": 2}], "weight": 0.25}}
    twice = {"extends": "hpss-paper", "terms": change, "solver": {"dual_step": None}}
    assert "0.25 · ‖F(2 · percussive)‖₂,₁" in proxsep.explain(twice, 8000)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"of": ["a", "-b"]}, r"no sign or factor.*`minus: b`.*\{of: b, times: -1\}"),
        ({"of": "a - 2*b"}, r"no sign or factor.*`minus: b`"),
        ({"of": "a - input"}, "To subtract it, write `minus: input`"),
        ({"sum": ["a", "input"]}, r"sum\[1\]\.of: .*Give it as `minus` or `target`"),
        ({"of": "a", "target": "room.wav"}, r"names no files.*--data extra=room\.wav"),
        ({"of": "a", "through": [{"convolve": {"with": "ir/hall.npy"}}]}, "--data extra=ir/hall"),
        ({"of": "a", "minus": "-input"}, "no arithmetic"),
        ({"of": "a", "sum": ["b"]}, "either 'of' or 'sum'"),
        ({"sum": [{"of": "a", "tims": 2}]}, r"sum\[0\]\.tims: unknown key. Did you mean 'times'"),
        ({"sum": [{"of": "a", "stft": {"length": 64}}]}, "nothing in this part uses an STFT"),
        ({"sum": ["a", {"of": "b", "through": ["stft"]}]}, r"parts differ in shape: \(1, 2000\)"),
        ({"of": "a", "through": ["stft"], "target": "input"}, "`minus` comes before them"),
        ({"of": "a", "target": {"stft": {"of": "input"}}}, r"\{spectrogram: \{of: input\}\}"),
        ({"of": "a", "target": {"istft": {"of": "b"}}}, r"\{of: input, through: \[istft\]\}"),
        ({"of": "a", "target": {"magnitude": {"of": "input"}}}, "give it a key `stft`"),
        ({"of": "a", "through": ["stft"], "use": "prox"}, "other than a tight frame"),
    ],
    ids=lambda value: None if isinstance(value, dict) else value[:30],
)
def test_mistakes_get_help_that_fits(term, message):
    spec = {"variables": {"a": {}, "b": {}}, "terms": {"one": {"prior": "l1", **term}}}
    with pytest.raises(SpecError, match=message):
        proxsep.run(spec, AUDIO, 8000)


@pytest.mark.parametrize("shape", [(1025, 259), (259, 1025), (80, 3000), (2, 1025, 259)])
def test_a_spectrogram_is_not_taken_for_audio(shape):
    magnitudes = np.abs(np.random.default_rng(0).standard_normal(shape))
    for given in (magnitudes, np.log(magnitudes / magnitudes.max())):
        with pytest.raises(proxsep.AudioError, match="looks like a spectrogram") as caught:
            proxsep.run("hpss", given, 22050)
        assert ".T" not in str(caught.value)


def test_decibels_of_either_sign_are_told_by_their_shape():
    decibels = np.random.default_rng(0).standard_normal((1025, 259))
    spec = {"outputs": {"same": "input"}}
    with pytest.raises(proxsep.AudioError, match="looks like a spectrogram"):
        proxsep.run(spec, decibels, 22050)
    with pytest.warns(ProxsepWarning, match="taken as 259 channels"):
        proxsep.run(spec, decibels.T, 22050)
    with pytest.raises(proxsep.AudioError, match=r"audio\.T"):
        proxsep.run(spec, decibels[:1000, :16], 22050)


@pytest.mark.parametrize(("prior", "is_cost"), [("l2", True), ({"l2_ball": {"radius": 1}}, False)])
def test_a_cost_in_the_place_of_a_set_is_named(prior, is_cost):
    near = {"of": "x", "target": "input", "prior": prior}
    sparse = {"of": "x", "through": ["stft"], "prior": "l1"}
    spec = {"variables": {"x": {}}, "constraints": {"near": near}, "terms": {"sparse": sparse}}
    assert ("is a cost and not a set" in proxsep.explain(spec)) == is_cost

"""Every class of pyproximal that a spec can name or hold is right, or says what is wrong."""

import contextlib
import pickle
import warnings

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest

import proxsep
from proxsep.priors import foreign
from proxsep.priors.mended.base import MENDED
from proxsep.solver import Problem, Term, solve
from proxsep.solver.norms import norm_bound
from pyproximal_cases import CASES, SHAPE, Convex, Draw, N, Separable, total_variation

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def can_be_named(name):
    with contextlib.suppress(proxsep.UsageError):
        return bool(foreign.component(f"pyproximal.{name}"))


NAMES = list(filter(can_be_named, pyproximal.proximal.__all__))


def named(name, shape=SHAPE, **arguments):
    component = foreign.component(f"pyproximal.{name}")
    defaults = {key: default for key, (_, default) in component.arguments.items()}
    return component(defaults | arguments | {"shape": shape})


def adopted(prior, size=N):
    return foreign.adopt(prior, size, norm_bound)


def hold_to(case, prior, x, tau):
    """Its prox, dual prox, value and gradient, in both precisions."""
    single = x.astype(np.complex64 if np.iscomplexobj(x) else np.float32)
    x = single.astype(x.dtype)
    best = case.minimiser(x, tau)
    scale = max(np.abs(x).max(), np.abs(best).max())
    near = (1e-6 if isinstance(case, Separable) else 3e-4) * scale
    for given in (x, single):
        kept = given.copy()
        with np.errstate(all="raise", under="ignore"):
            found, dual = prior.prox(given, tau), prior.proxdual(given / tau, 1 / tau)
            assert np.isfinite(prior.prox(0 * given, tau)).all()
        assert found.dtype == dual.dtype == given.dtype
        np.testing.assert_array_equal(given, kept)
        np.testing.assert_allclose(found, best, atol=near, rtol=0)
        np.testing.assert_allclose(tau * dual, x - best, atol=near, rtol=0)
        assert prior(found) < np.inf
        for point in (given, found):
            wanted = case.value(point.astype(x.dtype))
            rounding = 1e-6 if given is single and hasattr(prior, "parts") else 1e-9
            assert prior(point) == pytest.approx(wanted, rel=rounding, abs=rounding * scale**2)
    if prior.lipschitz is not None:  # the prox is an implicit gradient step
        found = prior.prox(x, tau)
        np.testing.assert_allclose(found + tau * prior.grad(found), x, atol=1e-7 * scale)
        change = np.linalg.norm(prior.grad(found) - prior.grad(x))
        assert change <= prior.lipschitz * np.linalg.norm(found - x) * (1 + 1e-6)


def try_named(name, trial):
    rng = np.random.default_rng([trial, *name.encode()])
    scale = (300.0, 1.0, 1e-3)[trial % 3]
    case = CASES[name](Draw(rng, scale, arrays=trial % 2))
    prior, tau = named(name, **case.arguments), 10 ** rng.uniform(-2, 2)
    x = scale * rng.standard_normal(N) * 10 ** rng.uniform(-1, 0.5, N) * (np.arange(N) != 5)
    if trial % 4 in (1, 2) and prior.supports_complex:
        x = x * np.exp(2j * np.pi * rng.random(N))
    hold_to(case, prior, x, tau)


@pytest.mark.parametrize("name", NAMES)
def test_each_class_gives_the_numerical_minimiser(name):
    for trial in range(2):
        try_named(name, trial)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_each_class_gives_it_over_a_wide_range(name):
    for trial in range(2, 26):
        try_named(name, trial)


def test_no_class_is_left_out():
    assert set(NAMES) == set(CASES)
    classes = {getattr(pyproximal, name) for name in pyproximal.proximal.__all__}
    unknown = {kind for kind in classes if isinstance(kind, type) and kind not in MENDED}
    assert unknown == {pyproximal.Nonlinear, pyproximal.L01Ball}  # abstract, and an heir


@pytest.mark.parametrize("name", NAMES)
def test_any_argument_gives_finite_numbers_or_a_message_that_names_it(name, rng):
    good = CASES[name](Draw(rng, 1.0, arrays=False)).arguments
    good.pop("nfft", None)  # which suits only some `dims`
    x = rng.standard_normal(N)
    for key, (kind, _) in foreign.component(f"pyproximal.{name}").arguments.items():
        odd = [0, -1, 1, 5, 10**9] * ("int" in str(kind)) + [(5, 7), (N,), (-3, -4)] * (
            "tuple" in str(kind)
        )
        if "ndarray" in str(kind):
            numbers = [
                0.0,
                -1.0,
                np.inf,
                1j,
                [1.0, 2.0],
                np.ones(4),
                np.ones(SHAPE),
                np.ones((5, 5)),
            ]
            odd = list(map(np.asarray, numbers))
        for given in odd:
            try:
                with np.errstate(all="raise", under="ignore"):
                    prior = named(name, **good | {key: given})
                    found = prior.prox(x, 0.7)
                    assert np.isfinite(found).all() and np.isfinite(prior(found)), (key, given)
            except proxsep.UsageError as error:
                assert f"'{key}'" in str(error), (key, given)


def test_the_values_that_were_wrong():
    loud = np.array([300.0, -700.0], np.float32)
    assert named("Geman", (2,), sigma=0.01, gamma=0.01).prox(loud, 1.0).tolist() == [300, -700]
    hard = named("L0", (2,), sigma=4.0)  # √(2·2·4) = 4, where τσ = 8
    assert (hard.prox(np.array([3.9, 4.1]), 2.0).tolist(), hard(np.ones(2))) == ([0, 4.1], 8)
    assert named("Huber", (1,), alpha=1.0).prox(np.array([1.5]), 1.0) == pytest.approx(0.75)
    assert named("Log1", (1,), sigma=1.0, delta=1.0).prox(np.array([3.0]), 1.0) == pytest.approx(
        1 + 3**0.5
    )
    assert named("HalfSpace", (2,), w=1, b=0).prox(np.array([3.0, 1.0]), 1.0).tolist() == [1, -1]
    assert named("L2", (2,), sigma=np.array([1, 3]))(np.array([2.0, 2.0])) == 8
    assert named("L2Convolve", (2,), h=np.array([1, -1]), b=0)(
        np.array([1.0, 3.0])
    ) == pytest.approx(7)
    twice = Problem(np.zeros(1), {"box": Term(2.0 * pyproximal.Box(0, 1))})
    assert [twice.objective(np.array([x]))["box"] for x in (0.5, 2.0)] == [0, np.inf]


def test_weights_that_rise_over_the_singular_values_are_not_convex():
    rising = named("Nuclear", (2, 2), sigma=np.array([0.0, 2.0]))
    assert not rising.convex
    assert rising.prox(np.array([5.0, 0, 0, 3]), 1.0) == pytest.approx([5, 0, 0, 1])


@pytest.mark.parametrize("weight", [1e-3, 0.3, 20, 1e6])
def test_total_variation_is_exact_on_a_long_signal(weight, rng):
    """The running sum of x − u is a dual point, at its bound wherever u jumps."""
    time = np.arange(20_000)
    x = np.sin(time / 9) * np.exp(-time / 5000) + (time > 15_000) * rng.standard_normal(time.size)
    u = named("TV", (1, x.size), sigma=weight).prox(x, 1.0)
    dual, jumps = np.cumsum(u - x) / weight, np.diff(u, append=u[-1])
    assert np.abs(dual).max() <= 1 + 1e-6 and abs(dual[-1]) < 1e-6
    np.testing.assert_allclose(
        dual[abs(jumps) > 1e-9], np.sign(jumps[abs(jumps) > 1e-9]), atol=1e-6
    )


_rng = np.random.default_rng(3)
A, B, V = _rng.standard_normal((5, N)), _rng.standard_normal(5), _rng.standard_normal(N)
Q, SKEW = np.linalg.qr(_rng.standard_normal((N, N)))[0], np.triu(np.ones((N, N)), 1)
AUDIO = _rng.standard_normal(N)
_A = pylops.FunctionOperator(lambda x: A @ x, lambda y: A.T @ y, 5, N)


def huber(u):
    return cp.sum(cp.huber(u, 0.5))


OBJECTS = {
    "scaled set": (2.0 * pyproximal.Box(-0.3, 0.5), lambda u: [u >= -0.3, u <= 0.5]),
    "moved set": (pyproximal.HalfSpace(1, 0).precomposition(-2.0, 1.0), lambda u: [cp.sum(u) >= 6]),
    "scaled": (3.0 * pyproximal.Huber(0.5), lambda u: 3 * huber(u)),
    "moved": (pyproximal.Huber(0.5).precomposition(-2.0, V), lambda u: huber(V - 2 * u)),
    "tilted": (pyproximal.Huber(0.5) + V, lambda u: huber(u) + V @ u),
    "ours": (0.5 * proxsep.priors.Huber(N, alpha=0.5), lambda u: huber(u) / 2),
    "weights": (pyproximal.L2(sigma=V**2), lambda u: V**2 @ cp.square(u) / 2),
    "operator": (pyproximal.L2(_A, B, niter=1), lambda u: cp.sum_squares(A @ u - B) / 2),
    "operator alone": (pyproximal.L2(_A), lambda u: cp.sum_squares(A @ u) / 2),
    "linear part": (pyproximal.L2(q=V, qgrad=False), lambda u: cp.sum_squares(u) / 2 + V @ u),
    "not symmetric": (
        pyproximal.Quadratic(pylops.MatrixMult(A.T @ A + SKEW - SKEW.T), V),
        lambda u: cp.sum_squares(A @ u) / 2 + V @ u,
    ),
    "two taps": (
        pyproximal.L2Convolve(np.array([1, -0.5]), V),
        lambda u: cp.sum_squares(cp.convolve(np.array([1, -0.5]), u) - np.append(V, 0)) / 2,
    ),
    "affine": (pyproximal.AffineSet(_A, B, 1), lambda u: [A @ u == B]),
    "variation": (pyproximal.TV((N,), 0.7), lambda u: 0.7 * cp.tv(u)),
    "rotated": (
        pyproximal.Orthogonal(pyproximal.Huber(0.5), pylops.MatrixMult(Q), b=V),
        lambda u: huber(Q @ u + V),
    ),
    "stacked": (
        pyproximal.VStack([pyproximal.Huber(0.5), pyproximal.L2()], nn=[5, 7]),
        lambda u: huber(u[:5]) + cp.sum_squares(u[5:]) / 2,
    ),
    "summed": (
        pyproximal.Sum([pyproximal.Huber(0.5), pyproximal.L1(0.2)]),
        lambda u: huber(u) + 0.2 * cp.norm1(u),
    ),
    "singular values": (
        pyproximal.SingularValuePenalty(SHAPE, pyproximal.L1(0.5)),
        lambda u: cp.normNuc(cp.reshape(u, SHAPE, order="C")) / 2,
    ),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_gives_the_numerical_minimiser(name):
    given, stated = OBJECTS[name]
    hold_to(Convex({}, stated), adopted(given), 2 * AUDIO, 0.8)


def state(prior):
    """All that it holds, and its parts do."""
    if isinstance(prior, pyproximal.ProxOperator):
        return type(prior), {key: state(value) for key, value in vars(prior).items()}
    if isinstance(prior, list):
        return list(map(state, prior))
    return prior.tobytes() if isinstance(prior, np.ndarray) else prior


def denoised(prior, use="dual", plan="fast", audio=AUDIO, iterations=300, **more):
    other = "dual" if use == "prox" else "prox"
    spec = {
        "normalize": False,
        "variables": {"x": {}},
        "terms": {
            "fit": {"of": "x", "minus": "input", "prior": "half_squared_l2", "use": other},
            "tried": {"of": "x", "prior": prior, "weight": 0.8, "use": use, **more},
        },
        "solver": {"iterations": iterations, "tolerance": 1e-5},
    }
    return proxsep.run(spec, audio, 8000, plan=plan)


def solve_each_way(written, prior, case, plans):
    best = case.minimiser(AUDIO, 0.8)
    least = np.sum((best - AUDIO) ** 2) / 2 + 0.8 * case.value(best)
    for plan in plans:
        for use in ("dual", "prox", "gradient"):
            if use == "gradient" and prior.lipschitz is None:
                with pytest.raises(proxsep.SpecError, match="cannot be used by its gradient"):
                    denoised(written, use, plan)
                continue
            result = denoised(written, use, plan, iterations=3000)
            np.testing.assert_allclose(result["x"], best, atol=2e-3, err_msg=f"{plan}, {use}")
            if least != np.inf and use != "dual":
                assert result.convergence.objective == pytest.approx(least, rel=1e-3, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*not known to be convex")
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (not n.startswith("scaled"))) for n in OBJECTS],
)
def test_a_run_with_an_object_reaches_the_optimum_and_leaves_it_as_it_was(name):
    given, stated = OBJECTS[name]
    before = state(given)
    solve_each_way(given, adopted(given), Convex({}, stated), ["literal", "fast"])
    assert state(given) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_run_with_a_named_class_reaches_the_optimum(name):
    case = CASES[name](Draw(np.random.default_rng(5), 1.0, arrays=False))
    sizes = {key: SHAPE for key in ("dim", "dims") if name not in ("Simplex", "TV")}
    known = foreign.component(f"pyproximal.{name}").arguments
    arguments = {k: v for k, v in (sizes | case.arguments).items() if k in known}
    prior, written = named(name, **arguments), {f"pyproximal.{name}": arguments}
    if prior.convex:
        solve_each_way(written, prior, case, ["literal", "fast"])
        return
    spec = {
        "normalize": False,
        "variables": {"x": {"start": "input"}},
        "terms": {"tried": {"of": "x", "prior": written, "use": "prox"}},
        "solver": {"iterations": 1, "primal_step": 0.8},
    }
    for plan in ("literal", "fast"):  # no optimum is promised, but one step is one prox
        with pytest.warns(proxsep.ProxsepWarning, match="not known to be convex"):
            found = proxsep.run(spec, AUDIO, 8000, plan=plan)["x"]
        np.testing.assert_allclose(found, case.minimiser(AUDIO, 0.8), atol=1e-3)


def test_total_variation_of_two_channels_settles_on_the_optimum(monkeypatch):
    monkeypatch.setattr("proxsep.priors.mended.total_variation._MOST_WORK", 0)  # as for a long file
    case = Convex({}, lambda u: total_variation(u, (2, 6), 0.5))
    found = denoised({"pyproximal.TV": {"sigma": 0.5}}, "prox", audio=AUDIO.reshape(2, 6))["x"]
    np.testing.assert_allclose(found.ravel(), case.minimiser(AUDIO, 0.8), atol=1e-3)


def test_a_moved_prior_on_complex_data_takes_the_moduli_after_the_move():
    prior = adopted(pyproximal.Huber(1.0).precomposition(1.0, -1.0), 1)
    assert prior.prox(np.array([4 + 4j]), 1.0) == pytest.approx(1 + 0.8 * (3 + 4j))


def test_a_schedule_gives_sigma_and_not_the_threshold_and_is_warned_of():
    given = pyproximal.L0(lambda count: 8 / count if count else 8.0)
    prior, x = adopted(given, 3), np.array([2.9, 3.9, 4.1])
    assert [np.count_nonzero(prior.prox(x, 1.0)) for _ in range(2)] == [1, 3]  # at 4, then at √8
    assert (prior(x), given.count) == (12, 0)
    with pytest.warns(proxsep.ProxsepWarning) as heard:
        found = denoised(2.0 * pyproximal.L1(lambda count: 1 / (1 + count)), iterations=5)
    assert any("tried: 'sigma' is a function of how often" in str(w.message) for w in heard)
    assert found.convergence.gap is None


def test_a_subclass_keeps_its_own_mathematics_and_is_told_of_what_it_inherits():
    class Preset(pyproximal.Huber):
        def __init__(self):
            super().__init__(1.0)

    class Halving(pyproximal.Huber):
        def prox(self, x, tau):
            return x / 2

    class Doubled(pyproximal.Huber):
        def __call__(self, x):
            return 2 * super().__call__(x)

    x = np.array([1.5])
    assert adopted(Preset(), 1).prox(x, 1.0) == 0.75
    assert adopted(2.0 * Halving(1.0), 1).prox(4 * x, 1.0) == 3
    assert foreign.traits(Halving(1.0)).fault is None
    assert "inherits the prox of pyproximal's Huber" in foreign.traits(Doubled(1.0)).fault


def test_a_scaled_set_of_ones_own_is_still_a_set():
    class Positive(pyproximal.ProxOperator):
        def __call__(self, x):
            return bool(np.all(x >= 0))

    prior = adopted(2.0 * Positive(), 1)
    assert (prior(np.ones(1)), prior(-np.ones(1))) == (0, np.inf)


def test_a_set_among_stacked_priors_adds_nothing():
    prior = adopted(pyproximal.VStack([pyproximal.Box(0, 1), pyproximal.L1()], nn=[1, 1]), 2)
    assert (prior(np.array([0.5, 3.0])), prior(np.array([2.0, 3.0]))) == (3, np.inf)


def test_a_conjugate_is_solved_for_and_has_no_value():
    result = denoised(pyproximal.L1(0.5).H, "prox")
    np.testing.assert_allclose(result["x"], np.clip(AUDIO, -0.5, 0.5), atol=1e-3)
    assert result.convergence.objective is None
    chained = Problem(np.zeros(1), {"both": Term(pyproximal.L1().chain(pyproximal.Box(0, 1)))})
    assert np.isnan(chained.objective(np.ones(1))["both"])


def test_the_value_of_red_is_that_of_its_gradient_and_its_prox():
    prior = adopted(pyproximal.RED(lambda x, sigma: x / 4, (N,), sigma=2.0, niter=30))
    assert prior(V) == pytest.approx(0.75 * V @ V)
    assert (prior.grad(V), prior.prox(V, 1.0)) == (pytest.approx(1.5 * V), pytest.approx(V / 2.5))


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (pyproximal.L1(-1.0), "'sigma' must be 0 or more, not -1"),
        (-2.0 * pyproximal.L1(), "'sigma' must be 0 or more, not -2"),
        (pyproximal.L1(g=np.full(N, 1j)), "'g' is complex, but its data is real"),
        (pyproximal.Euclidean(V), "'sigma' takes one number, not 12"),
        (pyproximal.L21(5), "'ndim' must divide the 12 entries"),
        (pyproximal.L2Convolve(B, V, nfft=8), "'nfft' must be 12 or more"),
        (pyproximal.Orthogonal(pyproximal.L1(), pylops.MatrixMult(2 * Q)), "must be orthogonal"),
        ({"pyproximal.Geman": {"sigma": [1, 2]}}, r"'sigma' has the shape \(2,\)"),
        ({"pyproximal.Box": {"lower": 1, "upper": 0}}, "no number lies between"),
    ],
)
def test_a_wrong_argument_is_named_with_its_term(prior, words):
    with pytest.raises(proxsep.SpecError, match=rf"terms\.tried\.prior.*{words}"):
        denoised(prior)


def test_the_solver_alone_mends_them_too():
    fit = Term(pyproximal.L2(), offset=np.array([1.5]), use="gradient")
    problem = pickle.loads(pickle.dumps(Problem(np.zeros(1), [fit, Term(pyproximal.Huber(1.0))])))
    with warnings.catch_warnings(action="error"):
        assert solve(problem, iterations=500, gap=1e-9).x == pytest.approx(0.75, abs=1e-4)
    with pytest.raises(proxsep.UsageError, match="Box is for real numbers"):
        solve(Problem(np.zeros(1, complex), [Term(pyproximal.Box(0, 1))]))


@pytest.mark.filterwarnings("ignore:.*not known to be convex")
def test_geman_keeps_a_loud_tone_on_either_plan_in_chunks_and_on_a_stream():
    few = {"pyproximal.Geman": {"sigma": 0.01, "gamma": 0.01}}
    spec = {
        "context": 0.2,
        "variables": {"x": {"start": "input"}},
        "terms": {
            "fit": {"of": "x", "minus": "input", "prior": "half_squared_l2", "use": "prox"},
            "few": {"of": "x", "through": ["stft"], "prior": few},
        },
        "solver": {"iterations": 5},
    }
    tone = 0.5 * np.sin(np.arange(6000, dtype=np.float32) / 3)
    stream = proxsep.Stream(spec, 8000)
    found = [np.concatenate([stream.process(tone)["x"], stream.flush()["x"]])[-tone.size :]]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the run changed next to nothing")
        for options in ({"plan": "literal"}, {"chunk": 0.4}):
            found.append(proxsep.run(spec, tone, 8000, **options)["x"])
    for each in found:  # the two ends are clicks, which it may shrink
        np.testing.assert_allclose(each[50:-50], tone[50:-50], atol=0.02)

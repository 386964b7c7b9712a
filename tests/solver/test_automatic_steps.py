"""Automatic steps on ill-conditioned problems, and what a solve says when it cannot succeed."""

import warnings

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
import scipy.linalg

import proxsep
from convex import convolution, minimum
from plan.test_properties import random_spec
from proxsep import ProxsepWarning
from proxsep.operators import STFT, TimeDifference, Weighting
from proxsep.operators.filters import Convolution
from proxsep.priors import L1, HalfSquaredL2
from proxsep.solver import Problem, Term, solve
from proxsep.solver.preconditioning import WhitenedDual
from proxsep.solver.repair import Repair
from references import music, noise

N, RATE = 200, 44100
_time = np.arange(60)
KICK = np.sin(0.15 * _time) * np.exp(-_time / 20)
SNARE = np.random.default_rng(0).standard_normal(60) * np.exp(-_time / 12)
DRUMS = np.convolve(np.arange(N) % 70 == 3, KICK)[:N] + np.convolve(np.arange(N) == 40, SNARE)[:N]
CODING = proxsep.Spec.from_yaml("""
normalize: false
data: {kick: a sample, snare: a sample}
variables: {k: {}, s: {}}
constraints:
  kp: {of: k, prior: non_negative}
  sp: {of: s, prior: non_negative}
terms:
  fit:
    sum: [{of: k, through: [convolve: {with: kick}]}, {of: s, through: [convolve: {with: snare}]}]
    target: input
    prior: half_squared_l2
  few_k: {of: k, prior: l1, weight: 0.1}
  few_s: {of: s, prior: l1, weight: 0.1}
""")
SAMPLES = {"kick": KICK, "snare": SNARE}


@pytest.mark.parametrize("plan", ["fast", "literal"])
def test_a_fit_through_ringing_filters_is_solved_in_the_default_iterations(plan):
    k, s = cp.Variable(N, nonneg=True), cp.Variable(N, nonneg=True)
    played = convolution(KICK, N) @ k + convolution(SNARE, N) @ s
    best = minimum(cp.sum_squares(played - DRUMS) / 2 + 0.1 * cp.sum(k + s))
    found = proxsep.run(CODING, DRUMS, RATE, data=SAMPLES, plan=plan).convergence
    assert found.objective == pytest.approx(best, rel=0.01)
    for step in 10.0 ** np.arange(-3, 2):
        fixed = proxsep.run(CODING, DRUMS, RATE, data=SAMPLES, params={"solver.primal_step": step})
        assert fixed.convergence.objective - best > 3 * (found.objective - best)
    assert "fit has a filter that whitens its step" in proxsep.explain(CODING, data=SAMPLES)


@pytest.mark.parametrize("seed", range(8))
def test_a_whitened_step_meets_the_condition_on_a_finite_signal(seed):
    """Its matrix M needs M⁻¹ ≥ L·L*/(σ‖L‖²) + I/w. A number would come less near that bound."""
    rng, size = np.random.default_rng(seed), 90
    taps = rng.standard_normal(int(rng.integers(2, 120)))
    taps = np.convolve(taps, KICK) if seed % 2 else taps
    sigma, weight = 10 ** rng.uniform(-4, 0), 10 ** rng.uniform(-1, 1)
    operator = Convolution((1, size), taps, float) @ Weighting((1, size), np.full((), 3.0))
    gain = proxsep.solver.norm_bound(operator) ** 2
    dual = WhitenedDual(Term(HalfSquaredL2(size), operator, of=("x",), weight=weight), (-1,), gain)
    step = np.stack([dual.moved(np.zeros(size), unit, sigma, 1.0)[0] for unit in np.eye(size)])
    matrix = 3 * convolution(taps[:size], size)
    needed = matrix @ matrix.T / (sigma * gain) + np.eye(size) / weight
    ratios = np.linalg.eigvals(step @ needed).real
    assert 0 < ratios.min() <= ratios.max() <= 1 + 1e-9
    assert np.median(ratios) > np.median(np.linalg.eigvalsh(needed)) / (1 / sigma + 1 / weight)


def prediction(dtype, order=10):
    signal = np.convolve(noise(np.random.default_rng(0), 300), np.hanning(14))[:300]
    lags = scipy.linalg.toeplitz(np.pad(signal[:-1], (1, 0)), np.zeros(order))
    error = Term(L1(300), pylops.MatrixMult(lags), target=signal)
    return Problem(np.zeros(order, dtype), [error]), lags, signal


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_robust_linear_prediction_is_solved_in_the_default_iterations(dtype):
    problem, lags, signal = prediction(dtype)
    best = minimum(cp.norm1(lags @ cp.Variable(10) - signal))
    found, plain = solve(problem), solve(problem, primal_step=solve(problem).steps.primal)
    assert found.objective == pytest.approx(best, rel=2e-3)
    assert plain.objective > 1.02 * best


def test_relaxation_is_raised_only_where_nothing_is_given():
    problem = Problem(np.zeros(100), [Term(L1(100)), Term(HalfSquaredL2(100), target=DRUMS[:100])])

    def relaxations(**given):
        steps = solve(problem, iterations=30, **given).history.steps
        return {(done >= 10, each.relaxation) for done, each in steps.items()}

    assert relaxations() == {(False, 1), (True, 1.8)}
    assert relaxations(relaxation=1) == {(False, 1), (True, 1)}
    assert relaxations(primal_step=0.5) == {(False, 1)}


@pytest.fixture
def on_a_kink(rng):
    """The start is all but optimal, and the norm's dual stays far inside its ball."""
    F, start = STFT(300, length=32), noise(rng, 300)
    change = TimeDifference(F.dimsd) @ F
    terms = [Term(HalfSquaredL2(300), weight=1e-3), Term(L1(F.dimsd), change, offset=start)]
    return Problem(start, terms)


@pytest.mark.parametrize("seed", [*range(20), 29, 53, 85])
def test_a_random_problem_ends_below_its_start_or_says_so(seed):
    rng = np.random.default_rng(seed)
    spec, audio = random_spec(rng), noise(rng, (1, 300)) + 3 * np.sin(0.3 * np.arange(300))
    settings = {"solver.rounds": 1, "solver.relaxation": None}
    with warnings.catch_warnings(record=True, action="always") as heard:
        before, after = (
            proxsep.run(spec, audio, 8000, params=settings | {"solver.iterations": count})
            for count in (0, 20)
        )
    before, after = before.convergence.objective, after.convergence.objective
    is_warned = any("above its start" in str(each.message) for each in heard)
    assert after > before if is_warned else after < 1.001 * before + 0.05
    assert after < 1.5 * before + 0.05


def test_a_solve_that_ends_above_its_start_says_so(on_a_kink):
    before = sum(on_a_kink.objective(on_a_kink.start["x"]).values())
    with pytest.warns(ProxsepWarning, match="above its start.*leave out primal_step") as heard:
        found = solve(on_a_kink, iterations=20, primal_step=1e5)
    assert f"from {before:.6g} to {found.objective:.6g}" in str(heard[0].message)


def constrained(iterations, **constraints):
    terms, solver = {"few": {"of": "x", "prior": "l1"}}, {"iterations": iterations}
    return {
        "variables": {"x": {"start": "input"}},
        "constraints": {name: {"of": "x"} | each for name, each in constraints.items()},
        "terms": terms,
        "solver": solver,
    }


SAME, SMALL = {"equals": "input"}, {"prior": {"linf_ball": {"radius": 0.1}}}
LOOSE = {"prior": {"l2_ball": {"radius": 1e3}}}
QUIET = {"through": ["stft"], "stft": {"length": 32}, "prior": {"l2_ball": {"radius": 1}}}


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.parametrize(
    ("iterations", "constraints"),
    [
        (20, {"a": SAME, "b": SMALL}),
        (1500, {"a": SAME, "b": SMALL}),
        (100, {"a": SAME, "loose": LOOSE, "b": QUIET}),
        (100, {"a": {"prior": {"box": {"lower": 1}}}, "b": {"prior": {"box": {"upper": -1}}}}),
    ],
)
def test_constraints_that_conflict_are_named(iterations, constraints, plan):
    with pytest.warns(ProxsepWarning) as heard:
        proxsep.run(constrained(iterations, **constraints), music(N), 8000, plan=plan)
    assert "the constraints a and b cannot both hold" in str(heard[0].message)


def test_constraints_that_only_need_time_are_not_said_to_conflict():
    spec = constrained(1, a={"minus": "input", "prior": {"l2_ball": {"radius": 40}}}, b=QUIET)
    with pytest.warns(ProxsepWarning) as heard:
        proxsep.run(spec, music(N), 8000)
    assert "b is not yet met" in str(heard[0].message)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("use", ["prox", "dual"])
@pytest.mark.parametrize("kind", ["HalfSpace", "Simplex"])
def test_a_set_that_misses_its_own_projection_has_an_objective(kind, use, seed):
    normal, wish = np.random.default_rng(seed).standard_normal((2, 30))
    v, level = cp.Variable(30), normal @ wish - 3
    if kind == "HalfSpace":
        prior, holds = pyproximal.HalfSpace(normal, level), [normal @ v <= level]
    else:
        prior, holds = pyproximal.Simplex(30, 1.0), [v >= 0, cp.sum(v) == 1]
    terms = [Term(HalfSquaredL2(30), target=wish), Term(prior, use=use)]
    found = solve(Problem(np.zeros(30), terms), iterations=120)
    assert found.objective == pytest.approx(minimum(cp.sum_squares(v - wish) / 2, holds), rel=1e-4)


def test_weights_over_six_decades_leave_a_true_and_useful_gap(rng):
    F, signal = STFT(96, length=16), noise(rng, 96)
    weights, matrix = 10 ** rng.uniform(-6, 0, F.dimsd), np.stack([F @ e for e in np.eye(96)], -1)
    v, rows = cp.Variable(96), matrix.reshape(-1, 96)
    sizes = cp.norm(cp.vstack([rows.real @ v, rows.imag @ v]), 2, axis=0)
    best = minimum(weights.ravel() @ sizes + 0.05 * cp.tv(v - signal))
    slope = pylops.FirstDerivative(96, kind="forward")
    terms = [Term(L1(F.dimsd, weights=weights), F), Term(L1(96), slope, offset=signal, weight=0.05)]
    found = solve(Problem(np.zeros(96), terms), iterations=600)
    assert 1 - best / found.objective - 1e-7 <= found.gap < 0.01


def test_a_large_problem_without_a_gap_is_given_up_after_few_steps(monkeypatch):
    steps, gram = [], Repair._gram
    monkeypatch.setattr(Repair, "_gram", lambda *given: steps.append(1) or gram(*given))
    audio = sum(proxsep.demo_piece(seconds=2, rate=RATE).values())
    at_full_size = {"solver.below": None}
    assert proxsep.run("hpss-learned", audio, RATE, params=at_full_size).convergence.gap is None
    assert len(steps) < 60


def test_a_filter_beside_a_complex_part_keeps_its_imaginary_parts():
    parts = [{"of": "x", "through": [{"convolve": {"with": [1, 0.5]}}]}, {"of": "z"}]
    terms = {
        "fit": {"sum": parts, "target": "input", "prior": "half_squared_l2"},
        "pulled": {"of": "z", "target": np.full(N, 2j), "prior": "half_squared_l2"},
    }
    variables = {"x": {}, "z": {"start": np.zeros((1, N), complex)}}
    spec = proxsep.Spec(variables=variables, terms=terms, outputs={"x": "x"}, normalize=False)
    assert proxsep.run(spec, DRUMS, RATE).convergence.objective == pytest.approx(N, rel=1e-3)

"""The engine alone, on problems that have nothing to do with audio."""

import re

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest

from proxsep import Operator, Prior, SolveError, UsageError
from proxsep.priors import SumTo
from proxsep.solver import Problem, Term, norm_bound, solve

_rng = np.random.default_rng(0)
A, B = _rng.standard_normal((30, 20)), _rng.standard_normal(30)
STAIRS = np.repeat([0.0, 2.0, -1.0, 1.0], 10) + 0.3 * _rng.standard_normal(40)
DIFFERENCE = pylops.FirstDerivative(40, kind="forward")


def optimum(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(solver="CLARABEL")


def lasso(fit="gradient", sparse="prox", dtype=np.float64):
    terms = {
        "fit": Term(pyproximal.L2(b=B), pylops.MatrixMult(A), use=fit),
        "sparse": Term(pyproximal.L1(), weight=2, use=sparse),
    }
    return Problem(np.zeros(20, dtype), terms)


def total_variation(fit="gradient", dual_step=None):
    terms = {
        "fit": Term(pyproximal.L2(), offset=STAIRS, use=fit),
        "flat": Term(pyproximal.L1(), DIFFERENCE, weight=0.7, dual_step=dual_step),
    }
    return Problem(np.zeros(40), terms)


@pytest.mark.parametrize("fit", ["gradient", "dual"])
@pytest.mark.parametrize("sparse", ["prox", "dual"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lasso_reaches_the_optimum(fit, sparse, dtype):
    v = cp.Variable(20)
    best = optimum(cp.sum_squares(A @ v - B) / 2 + 2 * cp.norm1(v))
    x = solve(lasso(fit, sparse, dtype), iterations=3000, tolerance=1e-6).x
    assert x.dtype == dtype
    assert np.sum((A @ x - B) ** 2) / 2 + 2 * np.abs(x).sum() == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("fit", ["gradient", "prox"])
@pytest.mark.parametrize("relaxation", [0.5, 1, 1.9])
def test_total_variation_reaches_the_optimum(fit, relaxation):
    v = cp.Variable(40)
    best = optimum(cp.sum_squares(v - STAIRS) / 2 + 0.7 * cp.tv(v))
    solution = solve(total_variation(fit), iterations=5000, tolerance=1e-7, relaxation=relaxation)
    x = solution.x
    assert solution.stopped == "tolerance"
    cost = np.sum((x - STAIRS) ** 2) / 2 + 0.7 * np.abs(np.diff(x)).sum()
    assert cost == pytest.approx(best, rel=1e-4)


def test_several_variables_under_constraints():
    u, v, w = cp.Variable(40), cp.Variable(40), cp.Variable(3)
    mix = np.random.default_rng(1).standard_normal((5, 43))
    cost = cp.tv(u) + 0.8 * cp.norm1(v) + cp.sum_squares(mix @ cp.hstack([w, v]) - 9) / 2
    best = optimum(cost, [u + v == STAIRS, cp.abs(w) <= 0.5])
    problem = Problem(
        {"u": np.zeros(40), "v": np.zeros((4, 10)), "w": np.zeros(3)},
        [
            Term(SumTo(STAIRS), of=["u", "v"], use="prox"),
            Term(pyproximal.Box(-0.5, 0.5), of="w", use="prox"),
            Term(pyproximal.L1(), DIFFERENCE, of="u"),
            Term(pyproximal.L1(), of="v", weight=0.8),
            Term(pyproximal.L2(b=np.full(5, 9.0)), pylops.MatrixMult(mix), of=["w", "v"]),
        ],
    )
    found = solve(problem, iterations=8000, tolerance=1e-6, relaxation=1.5).variables
    assert found["v"].shape == (4, 10)
    assert sum(problem.objective(found).values()) == pytest.approx(best, rel=1e-4)


def test_complex_variables_shrink_by_their_modulus():
    fit = Term(pyproximal.L2(), offset=np.array([3 + 4j, 0.5j]), use="gradient")
    problem = Problem(np.zeros(2, complex), [fit, Term(pyproximal.L1())])
    np.testing.assert_allclose(solve(problem, iterations=300).x, [2.4 + 3.2j, 0], atol=1e-9)


def test_iterates_are_those_of_the_published_method():
    tau, sigma, rho, D = 0.3, 0.4, 1.2, DIFFERENCE.todense()
    x, y = np.zeros(40), np.zeros(40)
    for _ in range(7):
        new_x = x - tau * (x - STAIRS + D.T @ y)
        new_y = np.clip(y + sigma * D @ (2 * new_x - x), -0.7, 0.7)
        x, y = x + rho * (new_x - x), y + rho * (new_y - y)
    found = solve(total_variation(), iterations=7, primal_step=tau, dual_step=sigma, relaxation=rho)
    np.testing.assert_allclose(found.x, new_x, atol=1e-13)
    np.testing.assert_allclose(found.duals["flat"], y, atol=1e-13)


def test_a_warm_start_continues_one_long_run():
    problem, options = total_variation(), {"relaxation": 1.4, "record": 4}
    whole = solve(problem, iterations=30, **options)
    first = solve(problem, iterations=13, **options)
    for _ in range(2):  # so the first solution is left as it was
        second = solve(problem, iterations=17, warm_start=first, **options)
        np.testing.assert_array_equal(second.x, whole.x)
        assert second.history == whole.history
    assert second.iterations == 17
    assert not problem.start["x"].any()


def test_a_warm_start_from_another_problem_is_refused():
    with pytest.raises(UsageError, match="other variables"):
        solve(lasso(), warm_start=solve(total_variation(), iterations=1))
    other = Problem(np.zeros(40), {"flat": Term(pyproximal.L1(), pylops.Restriction(40, [1, 2]))})
    with pytest.raises(UsageError, match="flat: warm_start"):
        solve(other, warm_start=solve(total_variation(), iterations=1))


def test_callbacks_see_every_iterate():
    seen = []
    solve(lasso(), iterations=5, callback=lambda now: seen.append((now.iteration, now.variables)))
    assert [count for count, _ in seen] == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(seen[2][1]["x"], solve(lasso(), iterations=3).x)


@pytest.mark.parametrize(
    ("options", "stopped", "count"),
    [
        ({"iterations": 0}, "iterations", 0),
        ({"iterations": 4, "tolerance": 1e-9}, "iterations", 4),
        ({"callback": lambda now: now.iteration == 3}, "callback", 3),
        ({"callback": lambda now: np.int64(now.iteration) == 3}, "callback", 3),
        ({"callback": lambda now: "some text", "iterations": 6}, "iterations", 6),
        ({"callback": lambda now: True, "tolerance": 1}, "callback", 1),
    ],
)
def test_it_says_why_it_stopped(options, stopped, count):
    solution = solve(total_variation(), **options)
    assert (solution.stopped, solution.iterations) == (stopped, count)


def test_it_stops_at_the_first_iterate_within_the_tolerance():
    history = solve(total_variation(), iterations=5000, tolerance=1e-3).history
    worst = np.maximum(history.primal_residual, history.dual_residual)
    assert worst[-1] <= 1e-3 < worst[:-1].min()


def test_a_constraint_that_is_never_touched_does_not_keep_it_running():
    terms = [Term(pyproximal.L2(b=STAIRS), use="gradient"), Term(pyproximal.Box(-50, 50))]
    solution = solve(Problem(np.zeros(40), terms), tolerance=1e-6, dual_step=0.3)
    assert solution.stopped == "tolerance"
    assert not any(solution.history.dual_residual)


def test_the_objective_is_recorded_per_term():
    history = solve(lasso(), iterations=12, record=5).history
    x = solve(lasso(), iterations=11).x
    assert history.recorded == [1, 6, 11]
    assert history.objective["fit"][-1] == pytest.approx(np.sum((A @ x - B) ** 2) / 2)
    assert history.objective["sparse"][-1] == pytest.approx(2 * np.abs(x).sum())


def test_an_indicator_costs_nothing_or_everything():
    problem = Problem(np.zeros(2), {"box": Term(pyproximal.Box(0, 1))})
    assert problem.objective(np.array([0.5, 1.0])) == {"box": 0}
    assert problem.objective(np.array([0.5, 1.1])) == {"box": np.inf}


def meets_condition(steps, beta):
    room = 1 / steps.primal - steps.dual["flat"] * np.linalg.norm(DIFFERENCE.todense(), 2) ** 2
    return room >= beta / 2 and steps.relaxation < 2 - beta / 2 / room


@pytest.mark.parametrize(("fit", "beta"), [("gradient", 1), ("prox", 0)])
@pytest.mark.parametrize("relaxation", [0.3, 1, 1.8])
@pytest.mark.parametrize("given", [{}, {"primal_step": 0.05}, {"dual_step": 30}])
def test_automatic_steps_meet_the_condition(fit, beta, relaxation, given):
    steps = solve(total_variation(fit), iterations=0, relaxation=relaxation, **given).steps
    assert meets_condition(steps, beta)
    chosen = {"primal_step": steps.primal, "dual_step": steps.dual["flat"]}
    assert given.items() <= chosen.items()


def test_automatic_steps_are_never_refused():
    faint = Term(pyproximal.L2(), weight=1e-20, use="gradient")
    problem = Problem(np.ones(3), [faint, Term(pyproximal.L1(), dual_step=2)])
    assert solve(problem).steps.primal == pytest.approx(0.5)


@pytest.mark.parametrize(("fit", "beta"), [("gradient", 1), ("prox", 0)])
@pytest.mark.parametrize("relaxation", [0.5, 1.5])
@pytest.mark.parametrize("sigma", [0.41, 3, 77])
def test_the_range_in_a_step_error_is_valid_to_its_end(fit, beta, relaxation, sigma):
    def steps(tau, sigma):
        problem = total_variation(fit, sigma)
        return solve(problem, iterations=0, primal_step=tau, relaxation=relaxation).steps

    with pytest.raises(UsageError, match="convergence condition") as caught:
        steps(0.7, sigma)
    most_tau, most_sigma = map(float, re.findall(r"0 and (\d[\d.]*\d)", str(caught.value)))
    assert meets_condition(steps(most_tau * (1 - 1e-8), sigma), beta)
    assert meets_condition(steps(0.7, most_sigma * (1 - 1e-8)), beta)
    for beyond in ((most_tau * 1.002, sigma), (0.7, most_sigma * 1.002)):
        with pytest.raises(UsageError):
            steps(*beyond)


@pytest.mark.parametrize(
    "options",
    [
        {"relaxation": 2},
        {"relaxation": 0},
        {"primal_step": -1},
        {"primal_step": np.nan},
        {"iterations": -1},
        {"tolerance": 0},
        {"dual_step": 0.1},  # there is no dual term
    ],
    ids=str,
)
def test_senseless_options_are_refused_by_name(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        solve(lasso(), **options)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Term(pyproximal.L1(), of="xx"), "Did you mean 'x'"),
        (Term(pyproximal.L1(), of=["x", "x"]), "twice"),
        (Term(pyproximal.L1(), DIFFERENCE), "takes 40 entries"),
        (Term(pyproximal.L1(), np.eye(3)), "MatrixMult"),
        (Term(pyproximal.L1(), weight=-1), "weight"),
        (Term(pyproximal.L1(), offset=[1, 2]), "offset needs 3"),
        (Term(pyproximal.L1(), use="gradient"), "lipschitz"),
        (Term(pyproximal.L1(), pylops.Identity(3), use="prox"), "no operator"),
        (pyproximal.L1(), "expected proxsep.solver.Term"),
    ],
)
def test_wrong_terms_are_refused_by_name(term, message):
    with pytest.raises(UsageError, match=f"^mine: .*{message}"):
        solve(Problem(np.zeros(3), {"mine": term}))


def test_a_start_that_is_not_finite_is_refused():
    with pytest.raises(UsageError, match="start of 'x'"):
        Problem(np.array([0, np.inf]), [])


def test_the_norm_of_an_unknown_operator_is_bounded_from_above():
    for operator in (pylops.MatrixMult(A), DIFFERENCE, DIFFERENCE.H @ DIFFERENCE - 2 * DIFFERENCE):
        norm = np.linalg.norm(operator.todense(), 2)
        assert norm <= norm_bound(operator) <= 3 * norm


class Faulty(Operator):
    norm_bound = 1.0

    def __init__(self, forward=1.0, backward=1.0):
        super().__init__(4)
        self.forward, self.backward = forward, backward

    def apply(self, x):
        return self.forward * x

    def apply_adjoint(self, y):
        return self.backward * y


class NotANumber(Prior):
    lipschitz = 1.0

    def prox(self, x, tau):
        return x * np.nan

    def grad(self, x):
        return x * np.nan


FAULTS = {
    "operator": Term(pyproximal.L2(), Faulty(forward=np.nan)),
    "adjoint": Term(pyproximal.L2(), Faulty(backward=np.nan)),
    "overflowing adjoint": Term(pyproximal.L2(), Faulty(backward=1e200)),
    "adjoint of a smooth term": Term(pyproximal.L2(), Faulty(backward=np.inf), use="gradient"),
    "false norm bound": Term(pyproximal.L2(), Faulty(300, 300)),
    "false bound of a smooth term": Term(pyproximal.L2(), Faulty(30, 30), use="gradient"),
    "weight": Term(pyproximal.L2(), pylops.Diagonal(np.array([1, np.nan, 1, 1]))),
    "offset": Term(pyproximal.L1(), offset=np.full(4, np.inf)),
    "prox": Term(NotANumber()),
    "gradient": Term(NotANumber(), use="gradient"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_non_finite_solve_names_the_guilty_term_alone(fault, dtype):
    terms = {
        "innocent 1": Term(pyproximal.L1()),
        "innocent 2": Term(pyproximal.L2(), use="gradient"),
        "guilty": FAULTS[fault],
        "innocent 3": Term(pyproximal.L2()),
        "innocent 4": Term(pyproximal.L1(), weight=0.01, use="prox"),
    }
    with pytest.raises(SolveError, match="guilty") as caught:
        solve(Problem(np.ones(4, dtype), terms), iterations=1000)
    assert "innocent" not in str(caught.value)


def test_a_faulty_direct_prox_is_named():
    terms = {"innocent": Term(pyproximal.L1()), "guilty": Term(NotANumber(), use="prox")}
    with pytest.raises(SolveError, match="in 'guilty'"):
        solve(Problem(np.ones(4), terms))

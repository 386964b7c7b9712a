"""`proxsep.assemble`, and its problem in the hands of pyproximal's solvers."""

import cvxpy
import numpy as np
import pyproximal
import pytest
from pyproximal.optimization.primal import LinearizedADMM, ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

import proxsep
from convex import convolution, minimum

RATE = 8000
AUDIO = 0.1 * np.random.default_rng(0).standard_normal((2, 120))
MIXED = proxsep.Spec.from_yaml("""
stft: {length: 16}
variables: {x: {start: input}, C: {start: 0, stft: {}}}
constraints:
  low: {of: x, prior: {box: {lower: -1.5, upper: 2}}}
terms:
  fit: {of: x, minus: input, prior: half_squared_l2, use: gradient}
  alike: {of: x, through: [stft], target: C, prior: half_squared_l2, weight: 2}
  few: {of: C, prior: l1, weight: 0.5}
outputs: {x: x, layer: C, rest: remainder}
solver: {iterations: 5000, tolerance: 1e-9}
""")


def test_the_variables_of_a_run_give_its_objective_and_outputs():
    last = []
    result = proxsep.run(
        MIXED, AUDIO, RATE, plan="literal", callback=lambda now: last.append(now.variables)
    )
    problem = proxsep.assemble(MIXED, AUDIO, RATE)
    solution = {name: x * problem.gain for name, x in last[-1].items()}
    assert sum(problem.objective(solution).values()) == pytest.approx(result.convergence.objective)
    for name, signal in problem.outputs(solution).items():
        np.testing.assert_allclose(signal, result[name], atol=1e-12)


@pytest.mark.parametrize("solver", ["PrimalDual", "LinearizedADMM"])
def test_pyproximals_solvers_reach_our_optimum(solver):
    problem = proxsep.assemble(MIXED, AUDIO, RATE)
    f, g, K, start, variables = problem.standard_form()
    if solver == "PrimalDual":
        x = PrimalDual(f, g, K, start, tau=0.5, mu=2 / K.norm_bound**2, niter=300)
    else:
        x, _ = LinearizedADMM(f, g, K, start, tau=1.0, mu=1 / K.norm_bound**2, niter=300)
    ours = proxsep.run(MIXED, AUDIO, RATE, plan="literal")
    assert f(x) + g(K @ x) == pytest.approx(ours.convergence.objective, rel=1e-6)
    for name, signal in problem.outputs(variables(x)).items():
        np.testing.assert_allclose(signal, ours[name], atol=1e-5)


def test_the_stacked_operator_has_its_adjoint_and_bound():
    stacked = proxsep.assemble(MIXED, AUDIO[0], RATE).standard_form().K
    dense = np.stack([stacked @ column for column in np.eye(stacked.shape[1])], axis=1)
    z = np.random.default_rng(0).standard_normal(len(dense))
    np.testing.assert_allclose(stacked.H @ z, dense.T @ z, atol=1e-12)
    assert stacked.norm_bound / 2 < np.linalg.norm(dense, 2) <= stacked.norm_bound


def test_our_own_solver_takes_it_too():
    few = {"solver.iterations": 5}
    problem = proxsep.assemble("hpss-paper", AUDIO[0], RATE, params=few)
    found = proxsep.solver.solve(
        problem, iterations=5, primal_step=1, dual_step=0.25, relaxation=0.5
    )
    wanted = proxsep.run("hpss-paper", AUDIO[0], RATE, params=few, plan="literal")
    np.testing.assert_allclose(
        problem.outputs(found.variables)["harmonic"], wanted["harmonic"], atol=1e-12
    )


def test_a_spec_without_terms_is_refused():
    with pytest.raises(proxsep.UsageError, match="no terms"):
        proxsep.assemble("hpss-median", AUDIO, RATE)


def test_the_flat_vector_of_the_standard_form_is_refused_with_the_way_out():
    problem = proxsep.assemble(MIXED, AUDIO, RATE)
    with pytest.raises(proxsep.UsageError, match=r"each of: x, C.*variables\(x\)"):
        problem.outputs(problem.standard_form().start)


def smooth_and_sparse(fit, **sparse):
    terms = {"fit": fit | {"of": "x", "minus": "input"}, "few": {"of": "x", "prior": "l1"} | sparse}
    spec = {"normalize": False, "variables": {"x": {}}, "terms": terms}
    return proxsep.assemble(spec, 10 * AUDIO[0, :30], RATE).standard_form()


@pytest.mark.parametrize("use", ["gradient", "dual"])
@pytest.mark.parametrize(
    ("prior", "cost"),
    [
        ("half_squared_l2", lambda z: cvxpy.sum_squares(z) / 2),
        ({"pyproximal.Huber": {"alpha": 0.5}}, lambda z: cvxpy.sum(cvxpy.huber(z, 0.5))),
    ],
)
def test_pyproximals_fista_reaches_cvxpys_optimum(prior, cost, use):
    taps = [1.0, 0.5, -0.2]
    fit = {"prior": prior, "use": use, "weight": 3, "through": [{"convolve": {"with": taps}}]}
    f, g, K, start, _ = smooth_and_sparse(fit, weight=0.7, use="prox")

    class Smooth(proxsep.Prior):
        def __call__(self, x):
            return g(K @ x)

        def grad(self, x):
            return K.H @ g.grad(K @ x)

    step = 1 / (g.lipschitz * K.norm_bound**2)
    found = ProximalGradient(Smooth(), f, start, tau=step, niter=400, acceleration="fista")
    x = cvxpy.Variable(30)
    best = minimum(
        3 * cost(convolution(taps, 30) @ (x - 10 * AUDIO[0, :30])) + 0.7 * cvxpy.norm1(x)
    )
    assert f(found) + g(K @ found) == pytest.approx(best, rel=1e-6)
    np.testing.assert_allclose(found, x.value, atol=1e-3)


def test_without_an_operator_fista_takes_g_as_it_is():
    fit = {"prior": "half_squared_l2", "use": "gradient"}
    f, g, _, start, _ = smooth_and_sparse(fit, weight=0.5, use="prox")
    found = ProximalGradient(g, f, start, tau=1 / g.lipschitz, niter=50, acceleration="fista")
    noisy = 10 * AUDIO[0, :30]
    np.testing.assert_allclose(found, noisy - np.clip(noisy, -0.5, 0.5), atol=1e-9)


def test_both_gradients_are_the_slopes_of_the_values(rng):
    changes = {"constraints.low": None, "terms.few.prior": "huber", "terms.few.use": "prox"}
    f, g, K, start, _ = proxsep.assemble(MIXED, AUDIO, RATE, params=changes).standard_form()
    for h, size, lipschitz in [(f, start.size, 0.5), (g, K.shape[0], 2)]:
        x, along = rng.standard_normal((2, size))
        slope = (h(x + 1e-5 * along) - h(x - 1e-5 * along)) / 2e-5
        assert (h.grad(x) @ along, h.lipschitz) == (pytest.approx(slope, rel=1e-6), lipschitz)


def test_what_is_not_smooth_has_no_gradient():
    f, g, K, start, _ = proxsep.assemble(MIXED, AUDIO, RATE).standard_form()
    for h, x, name in [(f, start, "low"), (g, K @ start, "few")]:
        assert not h.hasgrad
        with pytest.raises(proxsep.UsageError, match=f"not smooth: {name}. "):
            h.grad(x)
    with pytest.raises(proxsep.UsageError, match="L1 has no gradient"):
        proxsep.priors.L1(2).grad(np.ones(2))


@pytest.mark.parametrize("base", [proxsep.Prior, pyproximal.ProxOperator])
def test_a_prior_that_is_smooth_only_by_its_word_is_refused(base):
    prior = type("Mine", (base,), {"lipschitz": 1.0, "prox": lambda _, x, tau: x / (1 + tau)})()
    with pytest.raises(proxsep.UsageError, match="Mine has a 'lipschitz' but no 'grad'"):
        proxsep.solver.Problem(np.ones(2), [proxsep.solver.Term(prior, use="gradient")])

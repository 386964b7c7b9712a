"""hpss-paper on a few samples, against CVXPY on matrices that proxsep had no part in."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage

import proxsep
from references import music, relative_error, stft_matrix, tight

SAMPLES, LENGTH, HOP, LAM, KAPPA = 128, 32, 8, 0.5, 0.05
PARAMS = {"stft.length": LENGTH, "kappa": KAPPA}


@pytest.fixture(scope="module")
def paper():
    """The audio at unit RMS, the objective as a function of the harmonic stem, and its minimum."""
    x = music(SAMPLES).astype(float)
    x /= np.sqrt(np.mean(x**2))
    g = tight("hann", LENGTH, HOP)
    F = stft_matrix(SAMPLES, g, HOP)
    X = F @ x

    level = np.abs(X)
    level[:, [0, -1]] *= np.sqrt(2)
    steady = scipy.ndimage.median_filter(level, (17, 1)) ** 2
    broad = scipy.ndimage.median_filter(level, (1, 17)) ** 2
    guess = np.einsum("tkn,tk->n", F.conj(), X * steady / (steady + broad)).real
    amplitude = np.abs(F @ guess)
    W = KAPPA / np.maximum(KAPPA, amplitude / amplitude.max())

    slope = (np.roll(g, -1) - np.roll(g, 1)) / 2
    slope[0] = g[1] / 2
    slope[-1] = -(g[-2] + g[-1]) / 2  # with the half sample that lies beyond the frame
    deviation = np.clip((stft_matrix(SAMPLES, slope, HOP) @ x / X).imag, -np.pi, np.pi)
    frequency = 2 * np.pi * np.arange(X.shape[1]) / LENGTH - deviation
    E = np.ones_like(X)
    for t in range(1, len(E)):
        E[t] = E[t - 1] * np.exp(-1j * HOP * frequency[t - 1])
    change = (W[:-1, :, None] * np.diff(E[:, :, None] * F, axis=0)).reshape(-1, SAMPLES)

    def real(matrix):
        return np.vstack([matrix.real, matrix.imag])

    h = cp.Variable(SAMPLES)
    cost = cp.sum_squares(real(change) @ h) / 2 + LAM * sum(cp.norm(real(f) @ (x - h)) for f in F)
    best = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")

    def objective(harmonic):
        h.value = harmonic
        return cost.value

    return x, objective, best, h.value.copy(), guess


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.parametrize("steps", ["the paper's", "automatic"])
def test_both_plans_reach_the_optimum(paper, plan, steps):
    x, objective, best, minimiser, guess = paper
    params = PARAMS | {"solver.iterations": 1000}
    if steps == "automatic":
        params |= {f"solver.{key}": None for key in ("primal_step", "dual_step", "relaxation")}
    result = proxsep.run("hpss-paper", x, 44100, params=params, plan=plan, record=999)
    assert objective(guess) > 1.1 * best
    assert objective(result["harmonic"]) == pytest.approx(best, rel=1e-4)
    assert relative_error(result["harmonic"], minimiser) < 1e-2
    recorded = sum(values[-1] for values in result.convergence.history.objective.values())
    assert recorded == pytest.approx(best, rel=1e-4)


def test_it_starts_from_median_filtering(paper):
    x, *_, guess = paper
    result = proxsep.run("hpss-paper", x, 44100, params=PARAMS | {"solver.iterations": 0})
    assert relative_error(result["harmonic"], guess) < 1e-5

"""The gallery's problems: short, in the manual as they are, and solved to CVXPY's optimum."""

import functools
import re
from pathlib import Path

import cvxpy as cp
import librosa
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import proxsep
from convex import RATE, Z, analysed, convolution, flat, frames, l1, minimum, synthesised, unit
from docs.site.sources import with_specs
from proxsep.evaluation import snr
from proxsep.operators import STFT, instantaneous_frequency
from proxsep.operators.cqt import cqt
from references import cqt_matrix, mdct_matrix, music

ROOT = Path(__file__).parents[2]
SPECS = {path.stem: path for path in sorted(ROOT.glob("examples/gallery/*.yaml"))}
NOT_CONVEX = {"phase-retrieval", "phase-retrieval-mel", "iva", "hva", "a-spade", "nmf"}
NOT_CONVEX |= {"clipped-speech"}  # which needs a model, and is run in tests/models
LEAST_SQUARES = {"wpe", "mvdr", "janssen"}  # which test_dereverb.py holds to direct solves
CONVEX = [name for name in SPECS if name not in NOT_CONVEX | LEAST_SQUARES]
N = 32
X = unit(music(N).astype(float))
LONG, SHORT = frames(N, 16), frames(N, 8)
T, K, _ = LONG.shape
SMALL = {"stft.length": 16}
rng = np.random.default_rng(0)


def robust_pca():
    total, S = np.abs(LONG @ X), cp.Variable((T, K))
    cost = cp.normNuc(total - S) + 0.3 * cp.sum(cp.abs(S))
    return minimum(cost), {"params": SMALL | {"lam": 0.3}}


def layers_analysis():
    t, r = cp.Variable(N), cp.Variable(N)
    sparse = 0.1 * l1(analysed(LONG, t)) + 0.08 * l1(analysed(SHORT, r))
    params = {"terms.few_tones.stft.length": 16, "terms.few_hits.stft.length": 8}
    return minimum(cp.sum_squares(t + r - X) / 2 + sparse), {"params": params}


def layers_synthesis():
    t, r = Z.variable(len(flat(LONG))), Z.variable(len(flat(SHORT)))
    fit = cp.sum_squares(synthesised(LONG, t) + synthesised(SHORT, r) - X) / 2
    params = {"terms.fit.sum.0.stft.length": 16, "terms.fit.sum.1.stft.length": 8}
    return minimum(fit + 0.1 * l1(t) + 0.08 * l1(r)), {"params": params}


def social_sparsity():
    x = cp.Variable(N)
    around = [LONG[max(0, t - 2) : t + 3, k] for t in range(T) for k in range(K)]
    social = sum(analysed(rows, x).norm() for rows in around) / np.sqrt(5)
    return minimum(cp.sum_squares(x - X) / 2 + 0.2 * social), {"params": SMALL}


def deconvolution():
    x, taps = cp.Variable(N), np.array([1, 0.6, 0, -0.3, 0.1])
    cost = cp.sum_squares(convolution(taps, N) @ x - X) / 2 + 0.01 * l1(analysed(LONG, x))
    return minimum(cost), {"params": SMALL, "data": {"response": taps}}


def dequantization():
    x = cp.Variable(N)
    best = minimum(l1(analysed(LONG, x)), [cp.abs(x - X) <= 0.25])
    return best, {"params": SMALL | {"half_step": 0.25}}


def noise_excerpt():
    x, noise = cp.Variable(N), 0.3 * rng.standard_normal(50)
    profile = np.tile(np.abs(frames(50, 16) @ noise).mean(axis=0), T)
    best = minimum(cp.sum_squares(x - X) / 2 + l1(analysed(LONG, x), profile))
    # At another level, the excerpt must be scaled with the input.
    return best, {"params": SMALL, "audio": X / 7, "data": {"noise": noise / 7}}


def painted_mask():
    x, mask = cp.Variable(N), rng.random((T, K)) < 0.3
    fit = analysed(LONG, x - X).half_square(1 - mask.ravel())
    return minimum(fit + 0.01 * l1(analysed(LONG, x))), {"params": SMALL, "data": {"mask": mask}}


def mel_bands():
    total, H = np.abs(LONG @ X), cp.Variable((T, K))
    bands = librosa.filters.mel(sr=RATE, n_fft=16, n_mels=2, htk=True, norm=None, dtype=float)
    steady = cp.sum_squares(cp.diff(H @ bands.T, axis=0)) / 2
    cost = steady + 0.3 * cp.sum_squares(cp.diff(H - total, axis=1)) / 2
    params = SMALL | {"terms.steady.through.0.mel.bands": 2}
    return minimum(cost, [H >= 0, total >= H]), {"params": params}


def stereo_centre():
    audio, c = unit(music(N, channels=2).astype(float)), cp.Variable((2, N))
    mid, side = (l1(analysed(LONG, (c[0] + sign * c[1]) / np.sqrt(2))) for sign in (1, -1))
    rest = sum(l1(analysed(LONG, audio[n] - c[n])) for n in range(2))
    return minimum(0.8 * (mid + 10 * side) + rest), {"params": SMALL, "audio": audio}


def three_stems():
    h, p = cp.Variable(N), cp.Variable(N)
    frequency = instantaneous_frequency(STFT(N, length=16), X)  # held to its definition elsewhere
    turn = np.exp(-1j * 4 * (frequency[1:] + frequency[:-1]) / 2)
    steady = l1(analysed(turn[..., None] * LONG[1:] - LONG[:-1], h))
    bands = sum(analysed(rows, p).norm() for frame in LONG for rows in (frame[:8], frame[8:]))
    best = minimum(0.2 * steady + 0.2 * bands + cp.sum_squares(h + p - X) / 2)
    return best, {"params": SMALL | {"terms.sparse.stft.length": 16}}


def lagged(signal, taps, delay=0):
    return convolution(signal, N)[:, :taps] if not delay else lagged(np.r_[0, signal], taps)


def echo_canceller():
    h, far = cp.Variable(6), rng.standard_normal(N)
    best = minimum(cp.sum_squares(lagged(far, 6) @ h - X) / 2 + 0.5 * cp.norm1(h))
    return best, {"params": {"length": 6, "lam": 0.5}, "audio": X / 7, "inputs": {"far": far / 7}}


def sparse_prediction():
    a = cp.Variable(4)
    best = minimum(cp.norm1(lagged(X, 4, delay=1) @ a - X) + 0.1 * cp.norm1(a))
    return best, {"params": {"order": 4}}


def three_sources():
    audio, sources = unit(music(N, channels=2).astype(float)), [Z.variable(T * K) for _ in "abc"]
    gains = [[0.966, 0.707, 0.259], [0.259, 0.707, 0.966]]
    mixes = [a * sources[0] + b * sources[1] + c * sources[2] for a, b, c in gains]
    fit = sum(
        (mix - LONG @ channel).half_square() for mix, channel in zip(mixes, audio, strict=True)
    )
    return minimum(fit + 0.02 * sum(map(l1, sources))), {"params": SMALL, "audio": audio}


def kl_nmf():
    A, B = rng.uniform(0.1, 1, (2, K, 2))
    H = cp.Variable((T, 4), nonneg=True)
    best = minimum(cp.sum(cp.kl_div(np.abs(LONG @ X), H @ np.hstack([A, B]).T)))
    return best, {"params": SMALL | {"atoms": 2}, "data": {"A": A, "B": B}}


def bandwidth_extension():
    """Twice the rate, by SciPy's Kaiser filter with a stop band from the old Nyquist on."""
    cutoff = 0.25 / 1.05
    count, beta = scipy.signal.kaiserord(81, 0.2 * cutoff)
    taps = scipy.signal.firwin(count + 1 + count % 2, cutoff, window=("kaiser", beta), fs=1)
    filtered = scipy.linalg.convolution_matrix(taps, 2 * N)[len(taps) // 2 :][: 2 * N]
    x, F = cp.Variable(2 * N), frames(2 * N, 16)
    treble = analysed(F, x) - 0.5 * (F @ np.abs(2 * filtered[:, ::2] @ X))
    best = minimum(cp.sum_squares(filtered[::2] @ x - X) / 2 + 0.1 * treble.half_square())
    return best, {
        "params": SMALL | {"rate": 2 * RATE, "lam": 0.1, "tilt": [[1, 20 * np.log10(0.5)]]}
    }


def limiter():
    x, weights = cp.Variable(N), rng.uniform(0.1, 2, (1, T, K))
    best = minimum(analysed(LONG, x - X).half_square(weights.ravel()), [cp.abs(x) <= 0.1 * 7])
    settings = {"ceiling": "-20 dBFS", "terms.heard.prior.half_squared_l2.weights": weights}
    return best, {"params": SMALL | settings, "audio": X / 7}


def drum_hits():
    k, s, data = cp.Variable(N), cp.Variable(N), {"kick": [1, 0.8, 0.4], "snare": [1, -0.7, 0.2]}
    fit = cp.sum_squares(convolution(data["kick"], N) @ k + convolution(data["snare"], N) @ s - X)
    best = minimum(fit / 2 + 0.3 * cp.norm1(k) + 0.3 * cp.norm1(s))
    return best, {"params": {"lam": 0.3}, "data": data}


def mdct_denoising():
    synthesis = np.hstack([flat(mdct_matrix(N, length)).T for length in (16, 4)])
    c = cp.Variable(synthesis.shape[1])
    best = minimum(cp.sum_squares(synthesis @ c - X) / 2 + 0.45 * cp.norm1(c))
    return best, {"params": {"long": 16, "short": 4}}


def constant_q_hpss():
    grids = [
        cqt((1, N), float, RATE, bins_per_octave=n, lowest=5000, highest=11000) for n in (3, 1)
    ]
    h, (fine, coarse) = cp.Variable(N), (cqt_matrix(N, g.frequencies / RATE, g) for g in grids)
    best = minimum(l1(analysed(fine, h)) + l1(analysed(coarse, X - h)))
    return best, {"params": {"fine": 3, "coarse": 1, "lowest": 5000, "highest": 11000}}


@functools.cache
def reference(name):
    return globals()[name.replace("-", "_")]()


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.parametrize("name", CONVEX)
def test_it_reaches_the_optimum_and_proves_it(name, plan):
    best, options = reference(name)
    options = {"audio": X} | options
    params = options.pop("params") | {"solver.iterations": 20000, "solver.gap": 1e-4}
    solve = proxsep.run(SPECS[name], rate=RATE, params=params, plan=plan, **options).convergence
    assert solve.stopped == "gap"
    assert solve.objective == pytest.approx(best, rel=1e-4)
    assert (solve.objective - best) / solve.objective - 1e-7 <= solve.gap <= 1e-4


def test_there_are_ten_or_more_of_at_most_25_lines():
    assert len(SPECS) >= 10
    assert max(len(path.read_text("utf-8").splitlines()) for path in SPECS.values()) <= 25


def test_the_site_shows_each_as_it_is():
    page = with_specs((ROOT / "docs/guides/gallery.md").read_text("utf-8"), lambda name: "")
    shown = dict(re.findall(r"^```yaml\n# (\S+)\.yaml\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    assert shown == {name: path.read_text("utf-8") for name, path in SPECS.items()}


@pytest.mark.parametrize("name", [name for name in CONVEX if name != "kl-nmf"])
def test_each_can_be_explained_without_its_data_and_has_a_gap(name):
    assert "the gap bounds the distance" in proxsep.explain(SPECS[name], 8000)


def test_phase_retrieval_is_fast_griffin_lim():
    wanted, guess = np.abs(LONG @ X), np.random.default_rng(1).standard_normal(N)
    x = before = guess
    for _ in range(6):
        ahead = LONG @ (x + 0.99 * (x - before))
        x, before = (flat(LONG).conj().T @ (wanted * ahead / np.abs(ahead)).ravel()).real, x
    params = {"stft.length": 16, "stft.hop": 4, "solver.rounds": 6}
    given = {"params": params, "data": {"magnitudes": wanted}}
    assert snr(x, proxsep.run(SPECS["phase-retrieval"], guess, RATE, **given)["sound"]) > 80


def test_phase_retrieval_from_mel_bands_gives_a_sound_with_those_bands():
    stft, bands = STFT(4000, length=256), librosa.filters.mel(sr=8000, n_fft=256, n_mels=30)
    guess, mel = (
        np.random.default_rng(0).standard_normal(4000),
        np.abs(stft @ music(4000)) @ bands.T,
    )
    params = {"stft.length": 256, "stft.hop": 64, "solver.rounds": 30}
    given = {"params": params, "data": {"mel": mel, "bands": bands}}
    sound = proxsep.run(SPECS["phase-retrieval-mel"], guess, 8000, **given)["sound"]
    assert snr(mel.ravel(), (np.abs(stft @ sound) @ bands.T).ravel()) > 20


def test_robust_pca_needs_no_step_tuning():
    audio = sum(proxsep.demo_piece(seconds=1, rate=8000).values())
    short = {"solver.iterations": 100, "solver.gap": None}
    automatic, tuned, untuned = (
        proxsep.run(SPECS["robust-pca"], audio, 8000, params=short | params).convergence.objective
        for params in ({}, {"solver.primal_step": 10}, {"solver.primal_step": 1})
    )
    assert automatic < 1.005 * tuned
    assert automatic < 0.99 * untuned

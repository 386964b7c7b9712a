"""The general operators, priors and estimators, against other libraries and closed forms."""

import cvxpy as cp
import librosa
import numpy as np
import pytest
import scipy.signal

import proxsep
from convex import RATE, frames, minimum, unit
from proxsep import ProxsepWarning, SpecError
from proxsep.operators import STFT
from proxsep.operators.filters import convolve, low_pass
from proxsep.operators.matrices import matrix, mel, mid_side
from proxsep.operators.selection import select
from proxsep.priors import L1Ball, PlugAndPlay
from proxsep.priors.overlapping import overlapping_groups
from proxsep.testing import check_operator
from references import music, noise, relative_error

AUDIO = unit(music(64, channels=2).astype(float))
SPECTRA = np.einsum("tkn,cn->ctk", frames(64, 16), AUDIO)


def estimate(written, audio=AUDIO, **data):
    spec = {
        "stft": {"length": 16},
        "data": dict.fromkeys(data, ""),
        "estimates": {"X": {"spectrogram": {"of": "input"}}, "it": written},
        "outputs": {"same": "input"},
    }
    return proxsep.run(spec, audio, RATE, plan="literal", keep=["it"], data=data).kept["it"].values


@pytest.mark.parametrize("taps", [(1,), (2,), (7,), (2, 8), (40,), (41,), (2, 100)])
def test_convolve_is_a_causal_filter_cut_to_length(rng, taps):
    x, h = rng.standard_normal((2, 40)), rng.standard_normal(taps)
    operator = convolve(x.shape, float, with_=h)
    rows = np.broadcast_to(h, (2, taps[-1]))
    expected = [scipy.signal.lfilter(row, 1, signal) for row, signal in zip(rows, x, strict=True)]
    np.testing.assert_allclose(operator @ x, expected, atol=1e-12)
    check_operator(operator)


def test_on_a_spectrogram_it_runs_along_the_frames():
    found = estimate({"of": "X", "through": [{"convolve": {"with": [1, 0, -2]}}]})
    np.testing.assert_allclose(
        found, scipy.signal.lfilter([1, 0, -2], 1, SPECTRA, axis=1), atol=1e-9
    )


@pytest.mark.parametrize(("hertz", "gain"), [(100, 1), (950, 1), (1000, 0.5), (1050, 0), (3000, 0)])
def test_low_pass_has_the_stated_gains_and_no_delay(hertz, gain):
    tone = np.sin(2 * np.pi * hertz * np.arange(2000) / 8000)[None]
    found = low_pass(tone.shape, float, 8000, cutoff=1000) @ tone
    np.testing.assert_allclose(found[0, 500:-500], gain * tone[0, 500:-500], atol=1e-4)


@pytest.mark.parametrize(("along", "letter"), [("channels", "c"), ("time", "t"), ("bins", "k")])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_matrix_acts_along_its_axis(rng, along, letter, dtype):
    A = noise(rng, (3, SPECTRA.shape["ctk".index(letter)]), dtype)
    expected = np.einsum(f"n{letter},ctk->{'ctk'.replace(letter, 'n')}", A, SPECTRA)
    for given, adjoint in ((A, False), (A.conj().T, True)):
        operator = matrix(SPECTRA.shape, complex, by=given, along=along, adjoint=adjoint)
        np.testing.assert_allclose(operator @ SPECTRA, expected, atol=1e-12)
    check_operator(operator)


def test_mel_bands_are_librosas(rng):
    stft = STFT((1, 3000), length=512, rate=16000)
    theirs = librosa.filters.mel(
        sr=16000, n_fft=512, n_mels=30, fmin=50, fmax=7000, htk=True, norm=None
    )
    ours, x = (
        mel(stft, stft.dimsd, float, bands=30, lowest=50, highest=7000),
        rng.random(stft.dimsd),
    )
    np.testing.assert_allclose(ours @ x, x @ theirs.T, rtol=1e-5)


def test_mid_and_side():
    left, right = AUDIO
    expected = np.array([left + right, left - right]) / np.sqrt(2)
    np.testing.assert_allclose(mid_side(AUDIO.shape, float) @ AUDIO, expected)
    np.testing.assert_array_equal(mid_side((1, 64), float) @ AUDIO[:1], [left, 0 * left])


def test_selection_keeps_what_is_marked_and_may_be_empty():
    np.testing.assert_array_equal(
        (select(AUDIO.shape, float, where=AUDIO > 0) @ AUDIO)[0], AUDIO[AUDIO > 0]
    )
    assert not (select(AUDIO.shape, float, where=np.zeros(64)) @ AUDIO).any()


def test_selected_samples_are_held_by_projection():
    known = np.arange(64) % 3 > 0
    held = {"of": "x", "minus": "input", "through": [{"select": {"where": "known"}}], "equals": 0}
    spec = {
        "data": {"known": {"along": "samples"}},
        "variables": {"x": {}},
        "constraints": {"held": held},
        "terms": {
            "smooth": {"of": "x", "through": ["time_difference"], "prior": "half_squared_l2"}
        },
        "solver": {"iterations": 500, "gap": 1e-8},
    }
    result = proxsep.run(spec, AUDIO[0], RATE, data={"known": known}, plan="literal")
    lines = np.interp(np.arange(64), np.flatnonzero(known), AUDIO[0, known])
    np.testing.assert_allclose(result["x"], lines, atol=1e-3)
    assert result.convergence.stopped == "gap"


def test_overlapping_groups_are_the_rms_of_each_neighbourhood(rng):
    weights = rng.random(SPECTRA.shape[1:])
    operator, prior = overlapping_groups(SPECTRA.shape, complex, frames=3, bins=5, weights=weights)
    power = scipy.ndimage.uniform_filter(np.abs(SPECTRA) ** 2, (1, 3, 5), mode="constant")
    assert prior(operator.matvec(SPECTRA.ravel())) == pytest.approx(np.sum(weights * power**0.5))


def test_the_l1_ball_is_exact_at_any_scale(rng):
    x, u = rng.standard_normal(20), cp.Variable(20)
    minimum(cp.sum_squares(u - x), [cp.norm1(u) <= 2])
    for scale in (1, 1e-9):
        found = L1Ball(20, radius=2 * scale).prox(scale * x, 1.0)
        np.testing.assert_allclose(found / scale, u.value, atol=1e-5)


SIZE = np.abs(SPECTRA)
MAGNITUDE = {"magnitude": {"of": "input"}}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ({"spectrogram": {"of": "input"}}, SPECTRA),
        ({"of": "X", "through": ["istft"]}, AUDIO),
        ({"mean": {"of": "X", "over": "time"}}, SPECTRA.mean(1, keepdims=True)),
        ({"mean": {"of": "input", "over": "time"}}, AUDIO.mean(1, keepdims=True)),
        ({"mean": {"of": MAGNITUDE, "over": "channels"}}, (SIZE[:1] + SIZE[1:]) / 2),
        ({"quantile": {"of": MAGNITUDE, "over": "bins"}}, np.sort(SIZE)[..., 4:5]),
        ({"quantile": {"of": MAGNITUDE, "over": "time", "q": 1}}, SIZE.max(1, keepdims=True)),
        ({"sum": {"of": [1, "X", "X"], "times": [2, 1, -3]}}, 2 - 2 * SPECTRA),
        ({"ratio": {"of": "input", "to": [[2], [0]], "floor": 0.1}}, AUDIO / [[2], [0.1]]),
        ({"power": {"of": "X", "exponent": -2, "floor": 0.5}}, SIZE.clip(0.5) ** -2),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_small_estimators(written, expected):
    np.testing.assert_allclose(estimate(written), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"mean": {"of": "input", "over": "bins"}}, "has no bins"),
        ({"quantile": {"of": "X", "over": "time"}}, "no order"),
        ({"sum": {"of": ["X", "input"]}}, "cannot be added"),
        ({"sum": {"of": ["X"], "times": [1, 2]}}, "needs 1 factors"),
        ({"of": "X", "through": [{"matrix": {"by": np.ones((9, 3))}}]}, "Try `adjoint: true`"),
        ({"of": "X", "through": [{"mel": {"bands": 100}}]}, "hold no bin"),
        ({"of": "input", "through": [{"convolve": {"with": np.ones((3, 4))}}]}, "row for each"),
        ({"of": "input", "through": [{"low_pass": {"cutoff": "30 kHz"}}]}, "below half"),
        ({"of": "X", "through": ["istft"], "stft": {"length": 32}}, "settings that made that"),
        ({"of": "X", "times": 2}, "a value and a list of operators"),
    ],
)
def test_their_mistakes_are_named(written, message):
    with pytest.raises(SpecError, match=message):
        estimate(written)


def test_a_denoiser_stands_in_for_a_prox_and_is_flagged():
    seen = []

    def soft(x, sigma):
        seen.append(x.shape)
        return x * np.maximum(0, 1 - sigma**2 / np.maximum(np.abs(x), 1e-30))

    def spec(prior):
        return {
            "stft": {"length": 16},
            "variables": {"x": {}},
            "terms": {
                "fit": {"of": "x", "target": "input", "prior": "half_squared_l2"},
                "clean": {"of": "x", "through": ["stft"], "prior": prior, "weight": 0.3},
            },
            "solver": {"primal_step": 0.7},
        }

    with pytest.warns(ProxsepWarning, match="no guarantee"):
        plugged = proxsep.run(spec(PlugAndPlay(soft)), AUDIO, RATE)
    assert relative_error(plugged["x"], proxsep.run(spec("l1"), AUDIO, RATE)["x"]) < 1e-5
    assert set(seen) == {SPECTRA.shape}
    assert (plugged.convergence.objective, plugged.convergence.gap) == (None, None)
    assert "no gap: the prior of clean is not known" in proxsep.explain(spec(PlugAndPlay(soft)))
    with pytest.raises(SpecError, match=r"needs proxsep\.priors\.PlugAndPlay"):
        proxsep.run(spec(soft), AUDIO, RATE)


def test_weights_multiply_an_envelope(rng):
    curve = {"frequency_curve": {"decibels": [[100, 0], [1000, -20]]}}
    estimates = {"plain": {"envelope": {"of": "input"}}, "curve": curve}
    estimates["tilted"] = {"envelope": {"of": "input", "weights": "curve"}}
    spec = {"estimates": estimates, "outputs": {"same": "input"}}
    kept = proxsep.run(spec, rng.standard_normal(4000), 8000, keep=list(estimates)).kept
    expected = kept["plain"].values * kept["curve"].values
    np.testing.assert_allclose(kept["tilted"].values, expected, rtol=1e-5)


def test_a_given_step_decays_from_the_first_round_to_the_last(rng):
    """With ½‖x‖² by its prox alone, an iteration divides x by 1 + τ."""
    terms = {"small": {"of": "x", "prior": "half_squared_l2", "use": "prox"}}
    solver = {"rounds": 3, "iterations": 1, "primal_step": 4, "step_decay": 16}
    spec = {"variables": {"x": {"start": "input"}}, "terms": terms, "solver": solver}
    audio = rng.standard_normal(100)
    np.testing.assert_allclose(proxsep.run(spec, audio, 8000)["x"], audio / 12.5, rtol=1e-5)
    assert "τ shrinks with each round, to 0.25" in proxsep.explain(spec)

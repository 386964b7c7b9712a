"""The MDCT, the constant-Q transform and resampling, against their definitions."""

import math
from fractions import Fraction

import librosa
import numpy as np
import pytest
import scipy.signal

import proxsep
from proxsep.evaluation import snr
from proxsep.operators.cqt import cqt
from proxsep.operators.mdct import mdct
from proxsep.operators.resampling import resample
from proxsep.testing import check_operator
from references import cqt_matrix, mdct_matrix

RATE = 8000


def tone(hertz, seconds=1.0, rate=RATE):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


@pytest.mark.parametrize("samples", [1, 7, 16, 41])
@pytest.mark.parametrize("length", [4, 12, 64])
def test_the_mdct_is_its_definition_and_tight(rng, samples, length):
    operator, x = mdct((2, samples), float, RATE, length=length), rng.standard_normal((2, samples))
    assert np.allclose(operator.apply(x)[1], mdct_matrix(samples, length) @ x[1])
    assert np.allclose(operator.apply_adjoint(operator.apply(x)), x)
    check_operator(operator)


def test_the_cqt_is_its_definition(rng):
    operator = cqt((1, 50), float, RATE, bins_per_octave=2, lowest=500)
    assert operator.frequencies == pytest.approx([0, 250, *500 * 2 ** (np.arange(7) / 2)])
    x, matrix = rng.standard_normal(50), cqt_matrix(50, operator.frequencies / RATE, operator)
    assert np.allclose(operator.apply(x[None])[0], matrix @ x)


@pytest.mark.parametrize("seed", range(12))
def test_the_cqt_is_tight_for_any_settings(seed):
    rng = np.random.default_rng(seed)
    rate, samples = rng.choice([8000, 22050, 48000]), int(10 ** rng.uniform(0, 3.5))
    settings = {"bins_per_octave": rng.choice([1, 3, 12, 36]), "lowest": rng.uniform(20, 3900)}
    settings["highest"] = settings["lowest"] * rng.uniform(1.01, 30) if seed % 2 else None
    operator, x = cqt((2, samples), float, rate, **settings), rng.standard_normal((2, samples))
    assert np.linalg.norm(operator.apply(x)) == pytest.approx(np.linalg.norm(x))
    assert np.allclose(operator.apply_adjoint(operator.apply(x)), x)


def test_the_cqt_has_librosas_notes_and_puts_sounds_where_they_are():
    operator = cqt((1, 2 * RATE), np.float32, RATE)
    notes = librosa.cqt_frequencies(80, fmin=librosa.note_to_hz("C1"))
    assert operator.frequencies[16:96] == pytest.approx(notes, rel=1e-6)
    coefficients = operator.apply(tone(440, 2)[None].astype(np.float32))
    energy = np.sum(np.abs(coefficients) ** 2, axis=(0, 1))
    assert coefficients.dtype == np.complex64
    assert energy[np.argmin(abs(operator.frequencies - 440))] > 0.99 * energy.sum()
    click = np.abs(operator.apply(scipy.signal.unit_impulse((1, 2 * RATE), (0, 6000))))[0]
    assert operator.times[click.argmax(axis=0)] == pytest.approx(0.75, abs=1e-3)
    check_operator(cqt((1, 300), float, RATE))


@pytest.mark.parametrize("to", [2000, 8000, 11025, 32000])
def test_resampling_keeps_a_tone_and_leaves_no_images(to):
    operator = resample((1, RATE), float, RATE, RATE, 1, to=to)
    inner, hertz = slice(to // 10, -to // 10), 0.44 * min(to, RATE)
    assert snr(tone(hertz, rate=to)[inner], operator.apply(tone(hertz)[None])[0, inner]) > 75
    check_operator(resample((2, 333), float, RATE, RATE, 1, to=to))


@pytest.mark.parametrize("to", [500, 3000, 11025, 24000])
@pytest.mark.parametrize("samples", [1, 70, 1001])
def test_resampling_is_scipys_with_the_same_filter(rng, to, samples):
    x = rng.standard_normal((2, samples))
    it = resample(x.shape, float, RATE, RATE, Fraction(samples, RATE), to=to)
    expected = scipy.signal.resample_poly(x, it.up, it.down, axis=1, window=it.taps / it.up)
    np.testing.assert_allclose(it.apply(x), expected, atol=1e-12)


def test_resampling_does_not_alias():
    low = resample((1, RATE), float, RATE, RATE, 1, by=0.25).apply(tone(1010)[None])
    assert np.abs(low[0, 200:-200]).max() < 1e-4


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        ({"mdct": {"length": 6}}, "multiple of 4"),
        ({"cqt": {"lowest": "5 kHz"}}, "lowest < 4000 Hz"),
        ({"resample": {"to": 4000, "by": 2}}, "not both"),
        ({"resample": {"by": 0.3333}}, "whole number"),
        ({"resample": {"to": 8001}}, "rounder rate"),
    ],
)
def test_impossible_settings_are_refused(step, complaint):
    with pytest.raises(proxsep.SpecError, match=complaint):
        proxsep.run({"outputs": {"y": {"of": "input", "through": [step]}}}, tone(9), RATE)


def shrunk(transform, **settings):
    fit = {"of": "c", "through": [{f"i{transform}": settings}], "target": "input"}
    return {
        "context": 0.5,
        "variables": {"c": {}},
        "terms": {
            "fit": fit | {"prior": "half_squared_l2"},
            "few": {"of": "c", "prior": "l1", "weight": 0.3, "use": "prox"},
        },
        "solver": {"iterations": 15, "primal_step": 1},
    }


@pytest.mark.parametrize(
    "spec", [shrunk("mdct", length=300), shrunk("cqt", lowest=200, bins_per_octave=4)]
)
def test_a_variable_lives_in_a_transform_also_in_chunks(rng, spec):
    clean = tone(1131, 5.3) * (np.arange(42400) > 20000)
    noisy = clean + 0.1 * rng.standard_normal(clean.size)
    whole, parts = (proxsep.run(spec, noisy, RATE, chunk=c, keep=["c"]) for c in (math.inf, 1.3))
    assert snr(clean, whole["c"]) > snr(clean, noisy) + 2
    assert snr(whole["c"], parts["c"]) > 50
    kept = parts.kept["c"]
    assert np.array_equal(kept.times, whole.kept["c"].times)
    assert np.abs(kept.values - whole.kept["c"].values).max() < 0.01 * np.abs(kept.values).max()
    energy = np.abs(kept.values[0]) ** 2
    assert kept.frequencies[energy.sum(0).argmax()] == pytest.approx(1131, abs=15)
    assert np.average(kept.times, weights=energy.sum(1)) == pytest.approx(3.9, abs=0.03)
    [drawn] = [m for m in whole._diagnostics.maps() if m.quantity == "variable"]
    assert np.array_equal(drawn.frequencies, kept.frequencies)

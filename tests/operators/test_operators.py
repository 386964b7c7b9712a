import librosa
import numpy as np
import pylops
import pytest
from pylops.utils import dottest

from proxsep import UsageError
from proxsep.operators import (
    GDCSTFT,
    IPCSTFT,
    STFT,
    FrequencyDifference,
    TimeDifference,
    Weighting,
    group_delay,
    instantaneous_frequency,
)
from proxsep.operators.summing import Sum
from proxsep.solver import norm_bound
from references import adjoint_error, noise, relative_error, stft_matrix, tight

WINDOWS = ["hann", "hamming", "blackman", "blackmanharris", "bartlett", "boxcar", ("kaiser", 8)]
ON_SIGNALS = ["stft", "ipc", "ipc mean", "gdc", "paper"]
ON_SPECTROGRAMS = ["time", "frequency", "weighting", "complex weighting", "sum"]


def make(name):
    rng = np.random.default_rng(1)
    F = STFT((2, 37), length=16, hop=4)
    shape = F.dimsd
    ipc = IPCSTFT(F, rng.uniform(0, 3, shape))
    weighting = Weighting(shape, rng.uniform(0, 3, shape[1:]), dtype=complex)
    return {
        "stft": F,
        "ipc": ipc,
        "ipc mean": IPCSTFT(F, rng.uniform(0, 3, shape), advance="mean"),
        "gdc": GDCSTFT(F, rng.uniform(0, 16, shape)),
        "paper": weighting @ TimeDifference(shape) @ ipc,
        "time": TimeDifference(shape),
        "frequency": FrequencyDifference(shape),
        "weighting": weighting,
        "complex weighting": Weighting(shape, noise(rng, shape, complex)),
        "sum": Sum(3, shape, dtype=complex),
    }[name]


@pytest.mark.parametrize("name", ON_SIGNALS + ON_SPECTROGRAMS)
def test_adjoint(name, rng):
    operator = make(name)
    assert isinstance(operator, pylops.LinearOperator)
    np.random.seed(0)
    assert dottest(operator, complexflag=2 if name in ON_SIGNALS else 3, rtol=1e-10)
    assert adjoint_error(operator, rng, float if name in ON_SIGNALS else complex) < 1e-14


@pytest.mark.parametrize("name", ON_SIGNALS + ON_SPECTROGRAMS)
def test_norm_bound_holds_and_is_not_wasteful(name):
    operator = make(name)
    matrix = np.array([operator.matvec(unit) for unit in np.eye(operator.shape[1])]).T
    if name in ON_SIGNALS:
        matrix = np.vstack([matrix.real, matrix.imag])
    norm = np.linalg.norm(matrix, 2)
    slack = 2 if name == "paper" else 1.02
    assert norm <= norm_bound(operator) * (1 + 1e-12) <= slack * norm


@pytest.mark.parametrize("name", ON_SIGNALS + ON_SPECTROGRAMS)
@pytest.mark.parametrize(("real", "cplx"), [("f4", "c8"), ("f8", "c16")])
def test_precision_is_kept_and_arguments_are_not_changed(name, real, cplx, rng):
    operator, domain = make(name), real if name in ON_SIGNALS else cplx
    x = noise(rng, operator.dims, domain)
    x.flags.writeable = False
    y = operator @ x
    y.flags.writeable = False
    back = operator.H @ y
    assert (y.shape, y.dtype) == (operator.dimsd, cplx)
    assert (back.shape, back.dtype) == (x.shape, domain)


@pytest.mark.parametrize("window", WINDOWS, ids=str)
@pytest.mark.parametrize(("length", "hop"), [(16, 4), (16, 8), (15, 4), (17, 7), (12, 1), (4, 2)])
def test_stft_is_the_dft_of_tight_frames(window, length, hop, rng):
    for samples in (1, 2, length - 1, length, 41):
        x = rng.standard_normal(samples)
        F = STFT(samples, length=length, hop=hop, window=window)
        X = F @ x
        wanted = stft_matrix(samples, tight(window, length, hop), hop) @ x
        np.testing.assert_allclose(X, wanted, atol=1e-12)
        assert np.linalg.norm(X) == pytest.approx(np.linalg.norm(x), rel=1e-12)
        np.testing.assert_allclose(F.H @ X, x, atol=1e-12)


def test_stft_is_librosas_up_to_scale(rng):
    x = rng.standard_normal(4000)
    F = STFT(x.shape, length=512, hop=128, rate=8000)
    theirs = librosa.stft(x, n_fft=512, hop_length=128).T
    inside = (F.times >= 0) & (F.times <= 0.5)
    # Squared Hann windows at this overlap add up to 1.5.
    np.testing.assert_allclose((F @ x)[inside] / F.bin_scale * np.sqrt(1.5), theirs, atol=1e-9)
    np.testing.assert_allclose(
        F.times[inside], librosa.times_like(theirs.T, sr=8000, hop_length=128)
    )
    np.testing.assert_allclose(F.frequencies, librosa.fft_frequencies(sr=8000, n_fft=512))


def test_channels_are_transformed_apart_and_integers_become_floats():
    x = np.arange(150).reshape(3, 50) % 7
    X = STFT(x.shape, length=16) @ x
    np.testing.assert_allclose(X[2], STFT(50, length=16) @ x[2].astype(float))
    F = STFT(x.shape, length=16)
    np.testing.assert_array_equal(
        instantaneous_frequency(F, x), instantaneous_frequency(F, 1.0 * x)
    )


def test_differences_are_numpys(rng):
    X = noise(rng, (2, 5, 4), complex)
    for operator, axis in ((TimeDifference(X.shape), -2), (FrequencyDifference(X.shape), -1)):
        wanted = np.diff(X, axis=axis, append=X.take([-1], axis))
        np.testing.assert_array_equal(operator @ X, wanted)


def test_composes_with_pylops_own_operators(rng):
    F, gains = STFT(50, length=16), rng.uniform(1, 2, 50)
    chain = 3 * TimeDifference(F.dimsd) @ F @ pylops.Diagonal(gains)
    x = rng.standard_normal(50)
    wanted = 3 * np.diff(F @ (gains * x), axis=0)
    np.testing.assert_allclose(chain.matvec(x).reshape(F.dimsd)[:-1], wanted, atol=1e-12)
    assert norm_bound(chain) == pytest.approx(6 * gains.max())
    assert adjoint_error(chain, rng) < 1e-14


# Hamming's side lobes fall so slowly that the tone's negative frequency disturbs the estimate.
@pytest.mark.parametrize(
    ("window", "error"),
    [("hann", 1e-3), ("blackman", 1e-3), (("kaiser", 8), 3e-3), ("hamming", 0.1)],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_tone_between_bins_is_constant_after_phase_correction(window, error, dtype):
    omega = 2 * np.pi * 40.37 / 512
    x = np.sin(omega * np.arange(8000) + 1).astype(dtype)
    F = STFT(x.shape, length=512, window=window)
    peak = np.s_[6:-6, 40:42]
    frequency = instantaneous_frequency(F, x)
    assert np.abs(frequency[peak] - omega).max() < error * 2 * np.pi / 512

    def change(transform):
        X = transform @ x
        return np.linalg.norm((TimeDifference(X.shape) @ X)[peak]) / np.linalg.norm(X[peak])

    assert change(F) > 0.5
    assert change(IPCSTFT(F, frequency)) < error
    assert change(IPCSTFT(F, frequency, advance="mean")) < error


def test_a_click_is_constant_along_frequency_after_delay_correction():
    x = np.zeros(400)
    x[203] = 1
    F = STFT(400, length=64)
    X = (GDCSTFT(F, group_delay(F, x)) @ x)[:, 1:-1]
    assert np.abs(X).max() > 0.1
    assert np.abs(np.diff(X)).max() < 1e-12


def test_silence_has_the_frequencies_of_the_bins():
    F = STFT(100, length=16, rate=2 * np.pi)
    found = instantaneous_frequency(F, np.zeros(100, np.float32))
    np.testing.assert_allclose(found, np.broadcast_to(F.frequencies, F.dimsd), rtol=1e-6)


def test_phase_correction_does_not_drift_in_single_precision():
    F = STFT(400_000, length=8, hop=4)
    x = np.sin(0.7 * np.arange(400_000))
    frequency = np.full(F.dimsd, 0.7, np.float32)
    single = IPCSTFT(F, frequency) @ x.astype(np.float32)
    assert relative_error(single, IPCSTFT(F, frequency.astype(float)) @ x) < 1e-6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"length": 16, "hop": 17}, "cannot reconstruct"),
        ({"length": 16, "hop": 16}, "some samples get no weight"),
        ({"length": 16, "hop": 0}, "cannot reconstruct"),
        ({"length": 1}, "cannot reconstruct"),
        ({"length": 16.5}, "whole samples"),
        ({"window": "haming"}, "Did you mean 'hamming'"),
        ({"window": "kaiser"}, r"\[kaiser, 8\]"),
        ({"length": 16, "window": np.ones(15)}, "the length is 16"),
    ],
)
def test_impossible_frames_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        STFT(100, **settings)


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(UsageError, match=r"'weights', \(3,\), does not fit"):
        Weighting((4, 5), np.ones(3))
    with pytest.raises(UsageError, match="'frequency'"):
        IPCSTFT(STFT(100, length=16), np.ones((2, 2)))
    with pytest.raises(UsageError, match="at least one entry"):
        STFT(0)

"""The parts that `hpss` builds its costs from, against closed forms."""

import numpy as np
import pytest
import scipy.ndimage

import proxsep
from proxsep.estimators.envelopes import contrast, envelope
from proxsep.estimators.shaping import frequency_curve, product
from proxsep.estimators.wiener import wiener
from proxsep.operators import STFT
from proxsep.operators.phase import ipc_stft, measured_advance

RATE = 8000


def stft_for(signal, length=256):
    return STFT(signal.shape, length=length, rate=RATE)


@pytest.mark.parametrize("length", [32, 256])
@pytest.mark.parametrize(("past", "future"), [(0.05, 0.02), (0.05, 0), (0, 3)])
def test_envelope_is_an_exponential_average_of_the_power_of_all_channels(rng, length, past, future):
    signal = rng.standard_normal((2, 2000))
    stft = stft_for(signal, length)
    power = (np.abs(stft.apply(signal)) ** 2).sum(axis=0)
    lag = stft.times[:, None] - stft.times
    weights = np.exp(-np.abs(lag) / np.maximum(np.where(lag > 0, past, future), 1e-9))
    inside = (np.abs(stft.apply(np.ones(2000))) ** 2).sum(axis=1, keepdims=True) / stft.hop
    expected = weights @ power / np.maximum(weights @ inside, 1e-9) + 1e-7
    found = envelope(stft, of=signal, past=past, future=future, power=-0.6)
    np.testing.assert_allclose(found[0], expected**-0.3, rtol=1e-6)


@pytest.mark.parametrize("seconds", [0.05, 1, 10, 1e9])
@pytest.mark.parametrize("bands", [False, True])
def test_the_envelope_of_steady_noise_is_its_level_from_end_to_end(rng, seconds, bands):
    noise = rng.standard_normal((1, 2 * RATE)).astype(np.float32)
    found = envelope(stft_for(noise), of=noise, past=seconds, future=seconds, bands=bands, power=2)
    # A hop's worth of unit power, shared between half a window of bins.
    np.testing.assert_allclose(found[0].mean(axis=1), 64 / 128, rtol=0.2)


def test_bands_keep_a_flat_spectrum_and_flatten_a_peak():
    click, tone = np.eye(1, 4000, 2048), np.sin(np.arange(4000)[None] * np.pi / 2)
    stft = stft_for(click)
    frame = np.argmin(np.abs(stft.times - 2048 / RATE))
    fine, broad = (envelope(stft, of=click, bands=b)[0, frame, 8:64] for b in (False, True))
    np.testing.assert_allclose(broad, fine, rtol=1e-6)
    fine, broad = (envelope(stft, of=tone, bands=b)[0, frame] for b in (False, True))
    assert broad[64] < fine[64] / 2
    assert broad[70] > 10 * fine[70]


def test_contrast_of_a_steadily_growing_sound():
    time = np.arange(16000)[None]
    period = np.random.default_rng(0).standard_normal(64)  # one hop, so frames differ only in gain
    signal = period[time % 64] * np.exp(time / RATE * 3)
    stft = stft_for(signal)
    keep, growth = np.exp(-64 / RATE / 0.05), np.exp(6 * 64 / RATE)
    found = contrast(stft, of=signal, past=0.05, power=2)
    assert found.shape == (1, stft.frames, 1)
    np.testing.assert_allclose(found[0, 150:200], (1 - keep / growth) / (1 - keep), rtol=1e-5)


def test_contrast_counts_a_click_far_above_a_new_tone_of_the_same_energy(rng):
    noise = 0.01 * rng.standard_normal((1, 8000))
    tone = np.sin(np.arange(8000.0)) * np.pad(np.hanning(256), (4000, 3744))
    click = np.linalg.norm(tone) * np.eye(1, 8000, 4128)
    of_click, of_tone = (
        contrast(stft_for(noise), of=noise + x, past=0.5)[0, 60:70].max() for x in (click, tone)
    )
    assert of_click > 3 * of_tone


def test_frequency_curve_is_straight_over_octaves_and_flat_outside():
    stft = stft_for(np.zeros((1, 100)), length=80)  # 100 Hz to a bin
    gains = frequency_curve(stft, decibels=[(200, -20), (800, 20)])
    np.testing.assert_allclose(gains[[0, 2, 4, 8, 40]], [0.1, 0.1, 1, 10, 10])


@pytest.mark.parametrize("points", [[(800, 0), (200, 0)], [(0, 0)], [(200, 0), (200, 1)]])
def test_frequency_curve_refuses_points_out_of_order(points):
    with pytest.raises(proxsep.UsageError, match="above 0 and rise"):
        frequency_curve(stft_for(np.zeros((1, 100))), decibels=points)


def test_product_broadcasts_and_applies_its_gain(rng):
    a, b, c = rng.random((2, 5, 1)), rng.random(7), np.array(3.0)
    np.testing.assert_allclose(product(of=[a, b, c], decibels=20), 30 * a * b)
    np.testing.assert_allclose(product(of=[b, c]), 3 * b)
    with pytest.raises(proxsep.UsageError, match="same stft"):
        product(of=[b, rng.random(6)])


def test_wiener_of_a_scaled_copy(rng):
    mixture = rng.standard_normal((2, 1000))
    found = wiener(stft_for(mixture), of=mixture, keep=mixture / 4, favor=3, blend=0.6)
    np.testing.assert_allclose(found, (0.6 * 3 / (3 + 9) + 0.4 / 4) * mixture, atol=1e-12)
    found = wiener(stft_for(mixture), of=mixture, keep=mixture / 4, blend=0.6)
    np.testing.assert_allclose(found, (0.6 / (1 + 9) + 0.4 / 4) * mixture, atol=1e-12)


def test_the_measured_advance_bounds_the_change_of_amplitude_and_is_exact_for_its_signal(rng):
    own, other = rng.standard_normal((2, 1, 2000))
    stft = stft_for(own)
    turned = ipc_stft(stft, own.shape, own.dtype, frequency_from=own, advance="measured")

    def excess(signal):
        amplitude_change = np.abs(np.diff(np.abs(stft.apply(signal)), axis=1))
        return np.abs(np.diff(turned.apply(signal), axis=1)) - amplitude_change

    np.testing.assert_allclose(excess(own), 0, atol=1e-10)
    assert excess(other).min() > -1e-10
    assert excess(other).mean() > 0.1


@pytest.mark.parametrize("frames", [1, 7])
@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_the_compiled_advance_is_the_direction_of_the_summed_turns(rng, frames, level):
    """Long enough for several blocks, with a silence, in which the direction is 1."""
    signal = level * rng.standard_normal((2, 60000)) * (np.abs(np.arange(60000) - 9000) > 2000)
    single = signal.astype(np.float32)
    spectra = stft_for(signal).apply(single.astype(float))
    turns = scipy.ndimage.convolve1d(
        spectra[:, 1:] * spectra[:, :-1].conj(), np.ones(frames), axis=1, mode="constant"
    )
    found = measured_advance(STFT(signal.shape, length=256, dtype=np.float32), single, frames)
    assert found.dtype == np.complex64
    assert (found[:, -1] == 1).all() and (found[:, :-1][turns == 0] == 1).all()
    sure = np.abs(turns) > 1e-2 * level**2
    np.testing.assert_allclose(found[:, :-1][sure], np.exp(1j * np.angle(turns[sure])), atol=1e-3)


@pytest.mark.parametrize("level", [1e-6, 1, 1e6])
def test_an_envelope_in_single_precision_is_the_power_that_numpy_gives(rng, level):
    signal = (level * rng.standard_normal((2, 60000))).astype(np.float32)
    stft = STFT(signal.shape, length=256, rate=RATE, dtype=np.float32)
    energy = (np.abs(stft.apply(signal)).astype(float) ** 2).mean(axis=0)
    found = envelope(stft, of=signal, power=-1.4, channels="mean")
    np.testing.assert_allclose(found[0], (energy + 1e-7) ** -0.7, rtol=1e-5)


def test_a_fused_product_is_the_product_of_its_factors(rng):
    factors = [
        {"envelope": {"of": "input", "power": -1.5}},
        {"envelope": {"of": "input", "past": "30 ms", "power": 0.7, "channels": "mean"}},
        {"envelope": {"of": "input", "bands": True, "future": "50 ms", "power": 2}},
        {"envelope": {"of": "input", "bands": True, "power": -1}},
        {"envelope": {"of": "input", "weights": 3}},
        {"contrast": {"of": "input", "past": "20 ms"}},
        {"contrast": {"of": "input", "future": "20 ms"}},
        {"frequency_curve": {"decibels": [["100 Hz", -9], ["2 kHz", 3]]}},
        {"magnitude": {"of": "input"}},
    ]
    spec = {
        "stft": {"length": 256},
        "estimates": {f"f{i}": factor for i, factor in enumerate(factors)}
        | {"all": {"product": {"of": factors, "decibels": 20}}},
        "outputs": {"x": {"wiener": {"of": "input", "keep": "input", "weights": "all"}}},
    }
    audio = rng.standard_normal((2, 60000))
    kept = proxsep.run(spec, audio, RATE, keep=list(spec["estimates"])).kept
    fused, expected = kept.pop("all").values, 10.0
    for factor in kept.values():
        expected = expected * factor.values
    np.testing.assert_allclose(fused, expected, rtol=1e-4)
    assert "fuse_product" in str(proxsep.explain(spec, rate=RATE))
    assert "fuse_product" not in str(proxsep.explain("hpss-paper", rate=RATE))

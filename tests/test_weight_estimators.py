"""The parts that `hpss` builds its costs from, against closed forms."""

import numpy as np
import pytest

import proxsep
from proxsep.estimators.envelopes import contrast, envelope
from proxsep.estimators.shaping import frequency_curve, product
from proxsep.estimators.wiener import wiener
from proxsep.operators import STFT
from proxsep.operators.phase import ipc_stft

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

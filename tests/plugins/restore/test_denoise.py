"""`denoise` on damage as recordings really have it."""

import numpy as np
import pytest
import scipy.signal
import soundfile

import proxsep
from proxsep.evaluation import snr
from proxsep.operators import STFT
from proxsep.spec.tensors import find_tensors
from proxsep_restore.noise import noise_track
from proxsep_restore.noise_cues import band_histogram
from recipes import damage
from restoring import RATE, decibels, gain, hissy, run
from restoring import clean as clean

BRIEFLY = {"solver.iterations": 3, "solver.rounds": 1}  # enough to see what was found


@pytest.mark.parametrize(("colour", "least"), [("white", 5), ("pink", 1.5), ("tape", 4)])
def test_denoise_finds_noise_of_any_colour(clean, colour, least):
    noisy = hissy(clean, colour)
    result = run("denoise", noisy)
    assert gain(clean, noisy, result) > least
    assert result.findings["noise"].value == pytest.approx(decibels((noisy - clean).std()), abs=3)


def test_denoise_is_not_fooled_by_an_empty_band_a_codec_or_silence(clean):
    noisy = hissy(clean)
    plain = gain(clean, noisy, run("denoise", noisy))
    truth, wide = (scipy.signal.resample_poly(x, 2, 1) for x in (clean, noisy))
    assert gain(truth, wide, run("denoise", wide, 2 * RATE)) > plain - 1
    coded = damage.through_mp3(wide, 2 * RATE)
    assert gain(truth, coded, run("denoise", coded, 2 * RATE)) > 4.5
    hush = 1e-5 * damage.noise("white", 2 * RATE, RATE, seed=5)
    restored = run("denoise", np.r_[hush, noisy, 0 * hush])["restored"][hush.size : -hush.size]
    assert snr(clean, restored) - snr(clean, noisy) > plain - 1


def test_strength_sets_how_much_is_removed(clean):
    runs = (run("denoise", hissy(clean), params={"strength": n}) for n in (-9, 0, 9))
    gentle, usual, harsh = (result.findings["change"].value for result in runs)
    assert gentle + 2 < usual < harsh - 0.5


def test_denoise_measures_each_channel(clean):
    noise = hissy(clean) - clean
    found = run("denoise", clean + np.outer([1, 0.5], noise)).findings["noise"].value
    assert found == pytest.approx(decibels(noise.std()) - np.array([0, 6]), abs=1)


def test_steady_music_in_the_middle_is_not_taken_for_noise(rng):
    """As a distorted guitar is: a band of noise that swells a little, over hiss."""
    band = scipy.signal.lfilter(*scipy.signal.butter(3, 0.15), rng.standard_normal(3 * RATE))
    music = band * (1 + 0.25 * np.sin(np.arange(band.size) * 9 / RATE))
    noisy = hissy(music)
    assert gain(music, noisy, run("denoise", noisy)) > 3


def test_an_excerpt_of_the_noise_tells_what_the_music_hides(clean):
    def rumble(seed):
        white = damage.noise("white", clean.size, RATE, seed)
        return 0.3 * scipy.signal.lfilter(*scipy.signal.butter(4, [0.04, 0.08], "band"), white)

    noisy = clean + rumble(0)
    assert gain(clean, noisy, run("denoise", noisy, data={"noise": rumble(1)[:RATE]})) > 5
    with pytest.raises(proxsep.SpecError, match="not both"):
        run("denoise", noisy, data={"noise": rumble(1)}, params={"noise": 0.1})
    with pytest.raises(proxsep.SpecError, match="samples or more"):
        run("denoise", noisy, data={"noise": rumble(1)[:99]})


def rumbling(size, seed=0):
    """As traffic is: mostly low, and with a level that wanders by 5 dB either way."""
    low = scipy.signal.lfilter([1], [1, -0.95], damage.noise("white", size, RATE, seed))
    return low * 10 ** (0.25 * np.sin(np.arange(size) * 3 / RATE))


def test_denoise_finds_noise_that_is_never_steady(clean):
    noisy = damage.at_snr(clean, rumbling(clean.size), 0)
    assert gain(clean, noisy, run("denoise", noisy)) > 3


def test_denoise_follows_noise_that_steps_up():
    music = sum(proxsep.demo_piece(seconds=8, rate=RATE).values())
    levels = 0.3 * music.std() * np.repeat([0.2, 1], music.size // 2)
    noise = levels * np.random.default_rng(0).standard_normal(music.size)
    floor = run("denoise", music + noise, keep="floor", params=BRIEFLY).kept["floor"]
    found = floor.values[0][:, floor.frequencies > 500].mean(axis=1) / floor.gain / 0.5**0.5
    for first, last, level in [(1, 3.8, levels[0]), (5.5, 8, levels[-1])]:
        during = found[(floor.times > first) & (floor.times < last)]
        assert decibels(np.median(during)) == pytest.approx(decibels(level), abs=2)


def test_a_frame_is_tracked_from_its_past_and_the_histogram_alone(clean):
    noisy, network = 10 * hissy(clean)[None], dict(np.load(find_tensors("denoise.npz")))
    whole, start = (STFT(x.shape, length=2048, rate=RATE) for x in (noisy, noisy[:, :40960]))
    given = {"histogram": band_histogram(whole, of=noisy), "network": network}
    late = noise_track(whole, of=noisy, **given).rms
    early = noise_track(start, of=noisy[:, :40960], **given).rms
    np.testing.assert_allclose(early[:, :80], late[:, :80], rtol=1e-3)


def test_caution_leaves_clean_music_and_finds_plain_noise_among_other_damage(clean):
    cautious = BRIEFLY | {"cautious": True}
    with pytest.warns(proxsep.ProxsepWarning, match="no steady noise"):
        assert np.array_equal(
            proxsep.run("denoise", clean, RATE, params=cautious)["restored"], clean
        )
    noisy = hissy(clean)
    worse = damage.at_snr(damage.clicks(noisy, RATE, 5), damage.hum(clean.size, RATE, 50), 15)
    found = run("denoise", worse.clip(-0.3, 0.3), params=cautious).findings["noise"].value
    assert found == pytest.approx(decibels((noisy - clean).std()), abs=3)


def test_a_clean_channel_is_left_alone_beside_a_noisy_one(clean):
    result = run("denoise", np.stack([clean, hissy(clean)]))
    assert result.findings["noise"].value[0] is None
    assert snr(clean, result["restored"][0]) > 100


@pytest.mark.parametrize("rate", [8000, 48000, 96000])
def test_denoise_finds_the_level_at_any_rate(rate):
    music = sum(proxsep.demo_piece(seconds=2, rate=rate).values())
    noisy = damage.at_snr(music, damage.noise("white", music.size, rate), 10)
    found = run("denoise", noisy, rate, params=BRIEFLY).findings["noise"].value
    assert found == pytest.approx(decibels((noisy - music).std()), abs=1.5)


@pytest.mark.parametrize("channels", [1, 3])
def test_an_excerpt_at_another_rate_and_with_other_channels_is_converted(clean, channels, tmp_path):
    """White noise at twice the rate has half of its power in the input's band."""
    data = {"noise": tmp_path / "noise.wav"}
    soundfile.write(data["noise"], np.random.default_rng(1).normal(0, 0.02, (RATE, 2)), 2 * RATE)
    audio = np.tile(clean[:RATE], (channels, 1))
    found = run("denoise", audio, data=data, params=BRIEFLY).findings["noise"]
    assert found.value == pytest.approx(decibels(0.02) - 3, abs=0.3)


def test_an_extending_spec_can_still_ask_for_the_steady_floor(clean):
    steady = {"noise_floor": {"of": "input", "histogram": "floors"}}
    noisy = hissy(clean)
    assert (
        gain(clean, noisy, run({"extends": "denoise", "estimates": {"floor": steady}}, noisy)) > 5
    )


@pytest.mark.slow
def test_changing_noise_is_removed_alike_in_chunks():
    music = sum(proxsep.demo_piece(seconds=19, rate=RATE).values())
    noisy = damage.at_snr(music, rumbling(music.size), 8)
    whole, parts = (run("denoise", noisy, chunk=chunk)["restored"] for chunk in (np.inf, 6))
    assert snr(whole - noisy, parts - noisy) > 20


def test_a_constant_offset_is_not_taken_for_noise(clean):
    noisy = damage.at_snr(clean, rumbling(clean.size), 5)
    plain, offset = (run("denoise", noisy + shift, params=BRIEFLY) for shift in (0, 0.05))
    assert offset.findings["noise"].value == pytest.approx(plain.findings["noise"].value, abs=0.25)

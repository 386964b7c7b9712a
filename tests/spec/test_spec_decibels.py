"""Gains and levels that are written in decibels."""

import numpy as np
import pytest
import soundfile

import proxsep

RATE = 8000
NOISY = 0.3 * np.sin(np.arange(4000) / 3) + 0.03 * np.random.default_rng(0).standard_normal(4000)


def output(value, audio=NOISY, **keys):
    spec = {"outputs": {"y": value}, **keys}
    return proxsep.run(spec, audio, RATE)["y"]


@pytest.mark.parametrize(
    ("text", "decibels"),
    [
        *[(text, -12) for text in ("-12dB", "-12 dB", "−12 dB", "–12\u202fdB", "-12.0db", "−12")],
        ("+6 dB", 6),
        (".5dB", 0.5),
    ],
)
def test_a_gain_is_one_on_the_amplitude(text, decibels):
    found = output({"product": {"of": ["input"], "decibels": "$gain"}}, params={"gain": text})
    np.testing.assert_allclose(found, NOISY * 10 ** (decibels / 20), atol=1e-6)


def test_strength_is_the_same_with_its_unit_wherever_it_is_written(command, tmp_path):
    def denoised(spec="denoise", **params):
        return proxsep.run(spec, audio, RATE, params={"noise": 0.03} | params)["restored"]

    audio = NOISY.astype(np.float32)
    wanted = denoised(strength=-12)
    assert np.abs(wanted - denoised()).max() > 0.01
    np.testing.assert_array_equal(denoised(strength="−12 dB"), wanted)
    written = proxsep.Spec.from_yaml("extends: denoise\nparams: {strength: -12 dB}")
    np.testing.assert_array_equal(denoised(written), wanted)
    soundfile.write(tmp_path / "a.wav", audio, RATE, "FLOAT")
    settings = ["--set", "strength=-12dB", "--set", "noise=0.03"]
    assert command("run", "denoise", "a.wav", "-o", "out", *settings)[0] == 0
    np.testing.assert_allclose(soundfile.read("out/a/restored.wav")[0], wanted, atol=1e-5)
    assert command("check", "out/a/run.json")[0] == 0
    assert command("check", "restore", "--set", "strength=-12dB")[0] == 0


@pytest.mark.parametrize("spec", ["hpss", "hpss-learned"])
def test_the_balance_takes_its_unit(spec):
    plain, written = (
        proxsep.run(spec, NOISY, 48000, params={"balance": given}) for given in (3, "3 dB")
    )
    np.testing.assert_array_equal(plain["percussive"], written["percussive"])


def test_a_part_may_be_times_a_gain():
    half = {"sum": [{"of": "x", "times": "-6.0206 dB"}], "equals": "input"}
    found = output("x", variables={"x": {}}, constraints={"half": half})
    np.testing.assert_allclose(found, 2 * NOISY, atol=1e-4)


@pytest.mark.parametrize("text", ["-20 dBFS", "−20dB"])
def test_a_level_stays_an_amplitude_in_the_file(text):
    np.testing.assert_allclose(output({"sum": {"of": ["input", text]}}), NOISY + 0.1, atol=1e-6)


def test_a_name_that_only_looks_like_decibels_stays_a_name():
    estimates = {"6db": {"product": {"of": ["input", 2]}}}
    np.testing.assert_allclose(output("6db", estimates=estimates), 2 * NOISY, atol=1e-6)


@pytest.mark.parametrize(
    ("spec", "setting", "words"),
    [
        ("denoise", "strength=-12dBFS", "dBFS is for a level. Write -12 dB."),
        ("denoise", "strength=-1,5dB", "Write decimals with a point."),
        ("denoise", "strength=gentle", "such as -12 or '-12 dB'"),
        ("denoise", "strength=-200dB", "greater than or equal to -120"),
        ("denoise", "strength=true", "expected a number, not true"),
        ("hpss-paper", "lam=-6dB", "0.501 on an amplitude or 0.251 on a power"),
    ],
)
def test_where_decibels_are_wrong_the_message_says_what_to_write(spec, setting, words, command):
    status, _, message = command("check", spec, "--set", setting)
    assert status == 2
    assert words in message and f"parameter {setting.partition('=')[0]}" in message

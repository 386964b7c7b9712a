"""One gain for all outputs of an input, where a format would clip or the user asks."""

import json

import numpy as np
import pytest
import soundfile

from commands import record, snapshot
from media import RATE, probe, stems, tones

RUN = ("run", "hpss-median", "--jobs", "1")


@pytest.fixture
def master(tmp_path):
    """Limited to just below full scale, and only at its end, which is in the last chunk."""
    audio = tones(samples=2 * RATE, level=0.2)
    audio[:, -RATE // 2 :] = np.clip(9 * audio[:, -RATE // 2 :], -0.999, 0.999)
    soundfile.write(tmp_path / "loud.flac", audio.T, RATE)
    return tmp_path / "loud.flac"


def peak(found):
    return max(np.abs(stem.audio).max() for stem in found)


@pytest.mark.parametrize("chunks", [[], ["--chunk", "0.5", "--set", "context=0.2"]])
@pytest.mark.parametrize(("suffix", "bits"), [("flac", 24), ("wav", 16), ("aiff", 24)])
def test_a_loud_master_is_turned_down_by_one_gain(command, master, tmp_path, suffix, bits, chunks):
    command(*RUN, master, *chunks, "-o", "float")
    plain = stems(tmp_path / "float/loud", "wav")
    assert (peak(plain) > 1.001, record(tmp_path / "float/loud")["gain"]) == (True, 0)
    status, text, message = command(*RUN, master, *chunks, "--format", suffix, "--depth", bits)
    made = record(tmp_path / "separated/loud")
    gain = made["gain"]
    assert (status, made["chunks"] > 1) == (0, bool(chunks))
    assert 0 <= -20 * np.log10(peak(plain)) - gain <= 0.01
    assert f"turned down by {-gain:.2f} dB" in message
    assert f"at {gain:g} dB" in text
    for found, wanted in zip(stems(tmp_path / "separated/loud", suffix), plain, strict=True):
        np.testing.assert_allclose(found.audio, wanted.audio * 10 ** (gain / 20), atol=2**-bits * 2)
    assert len(snapshot(tmp_path / "separated")) == 3


def test_what_fits_keeps_its_level(command, master, tmp_path):
    status, _, message = command(*RUN, master, "--duration", "1", "--format", "flac")
    assert (status, "turned down" in message) == (0, False)
    total = sum(stem.audio for stem in stems(tmp_path / "separated/loud", "flac"))
    np.testing.assert_allclose(total, probe(master).audio[:, :RATE], atol=1e-6)


def test_mp3_also_leaves_room_for_its_own_overshoot(command, tmp_path):
    noise = np.sign(np.random.default_rng(0).normal(size=RATE)) * 0.98
    soundfile.write(tmp_path / "noise.wav", noise, RATE)
    (tmp_path / "copy.yaml").write_text("version: 1\noutputs: {copy: input}\n")
    run = ("run", "copy.yaml", "noise.wav", "--format", "mp3")
    status, _, message = command(*run, "--gain", "0", "-o", "raw")
    assert (status, "may clip" in message) == (0, True)
    assert peak([probe(tmp_path / "raw/noise/copy.mp3")]) > 1.05
    assert "turned down" in command(*run)[2]
    assert 0.9 < peak([probe(tmp_path / "separated/noise/copy.mp3")]) < 1.0001


@pytest.mark.parametrize(("gain", "decibels"), [("-6", -6), ("12.5dB", 12.5)])
def test_a_given_gain_applies_to_float_too(command, master, tmp_path, gain, decibels):
    assert command(*RUN, master, "--gain", gain, "--report")[0] == 0
    total = sum(stem.audio for stem in stems(tmp_path / "separated/loud", "wav"))
    np.testing.assert_allclose(total, probe(master).audio * 10 ** (decibels / 20), atol=1e-5)
    assert record(tmp_path / "separated/loud")["gain"] == decibels


@pytest.mark.parametrize("gain", ["0", "-0.001", "nan", "inf", "1e9", "loud"])
def test_a_given_gain_is_never_changed(command, master, tmp_path, gain):
    status, _, message = command(*RUN, master, "--format", "flac", "--gain", gain)
    assert (status, "--gain" in message, snapshot(tmp_path / "separated")) == (2, True, {})


@pytest.mark.parametrize("flags", [[], ["--gain", "-9"]])
def test_a_run_with_a_gain_is_skipped_and_repeats(command, master, tmp_path, flags):
    run = (*RUN, master, "--format", "flac")
    command(*run, *flags)
    gain = record(tmp_path / "separated/loud")["gain"]
    assert "skipped" in command(*run, *flags)[1]
    assert "skipped" in command(*run, "--gain", gain)[1]
    assert "another gain" in command(*run, "--gain", "-20")[2]
    assert command("run", "separated/loud/run.json", "-o", "again")[0] == 0
    for name in ("harmonic.flac", "percussive.flac"):
        assert (
            snapshot(tmp_path / "again/loud")[name] == snapshot(tmp_path / "separated/loud")[name]
        )
    command("run", "separated/loud/run.json", "-o", "fitted", "--gain", "auto")
    assert peak(stems(tmp_path / "fitted/loud", "flac")) > 0.998


def test_a_record_without_a_gain_is_at_0_db(command, master, tmp_path):
    command(*RUN, master)
    old = record(tmp_path / "separated/loud")
    del old["gain"], old["input"]["delay"], old["input"]["timecode"]
    (tmp_path / "separated/loud/run.json").write_text(json.dumps(old))
    assert "skipped" in command(*RUN, master)[1]
    assert "skipped" in command(*RUN, master, "--gain", "0")[1]
    assert "another gain" in command(*RUN, master, "--gain", "-1")[2]


@pytest.mark.slow
def test_each_file_of_a_collection_has_a_gain_of_its_own(command, master, tmp_path):
    soundfile.write(tmp_path / "soft.flac", tones().T, RATE)
    run = ("run", "hpss-median", "loud.flac", "soft.flac", "--format", "flac", "--jobs", "2")
    status, _, message = command(*run)
    assert (status, message.count("turned down"), "'loud.flac' are turned" in message) == (
        0,
        1,
        True,
    )
    assert record(tmp_path / "separated/loud")["gain"] < record(tmp_path / "separated/soft")["gain"]

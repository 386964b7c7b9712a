"""Data goes in beside the audio, and estimates, variables and duals come out beside the outputs."""

import hashlib
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
import yaml

import proxsep
from commands import read, record, write_song
from proxsep import AudioError, ProxsepWarning, SpecError, UsageError
from proxsep.operators import STFT
from proxsep.spec.given import given_data
from references import music, relative_error

RATE = 8000
AUDIO = music(6000, channels=2)
F = STFT(AUDIO.shape, length=64, rate=RATE)
TAPS = np.array([0.5, 0, 0.25])
FILTERED = {
    "context": 0.05,
    "data": {"room": "a response"},
    "outputs": {"heard": {"of": "input", "through": [{"convolve": {"with": "room"}}]}},
}
MASKED = {
    "context": 0.05,
    "stft": {"length": 64},
    "data": {"mask": {"along": "frames"}, "fade": {"along": "samples"}},
    "estimates": {"masked": {"product": {"of": ["mask", {"spectrogram": {"of": "input"}}]}}},
    "outputs": {
        "painted": {"of": "masked", "through": ["istft"]},
        "faded": {"product": {"of": ["fade", "input"]}},
    },
}
ALONG = {"mask": np.random.default_rng(0).random(F.dimsd[1:]), "fade": np.linspace(0, 1, 6000)}
SPARSE = {
    "context": 0.05,
    "stft": {"length": 64},
    "estimates": {
        "size": {"magnitude": {"of": "input"}},
        "bands": {"of": "size", "through": [{"mel": {"bands": 5}}]},
        "curve": {"frequency_curve": {"decibels": [[100, 0], [1000, 6]]}},
        "profile": {"mean": {"of": "size", "over": "time"}},
    },
    "variables": {"x": {"start": "input"}},
    "terms": {
        "fit": {"of": "x", "target": "input", "prior": "half_squared_l2", "use": "prox"},
        "few": {"of": "x", "through": ["stft"], "prior": "l1", "weight": 0.5},
    },
    "solver": {"iterations": 300, "primal_step": 0.3},
}


def saved(spec, name="spec.yaml"):
    Path(name).write_text(yaml.safe_dump(spec))
    return name


@pytest.mark.parametrize("chunk", [math.inf, 0.15])
def test_data_is_neither_scaled_nor_cut(chunk):
    found = proxsep.run(FILTERED, AUDIO, RATE, data={"room": TAPS}, chunk=chunk)["heard"]
    assert relative_error(found, scipy.signal.lfilter(TAPS, 1, AUDIO)) < 1e-6


@pytest.mark.parametrize("chunk", [math.inf, 0.15])
def test_data_along_time_is_cut_with_the_input(chunk):
    result = proxsep.run(MASKED, AUDIO, RATE, data=ALONG, chunk=chunk)
    assert relative_error(result["painted"], F.H @ (ALONG["mask"] * (F @ AUDIO))) < 1e-5
    assert relative_error(result["faded"], ALONG["fade"] * AUDIO) < 1e-6


def test_an_excerpt_gets_its_part_of_data_for_the_whole_file(command):
    soundfile.write("song.wav", AUDIO.T, RATE, "FLOAT")
    for name, array in ALONG.items():
        np.save(name, array)
    flags = [
        "--data",
        "mask=mask.npy",
        "--data",
        "fade=fade.npy",
        "--start",
        0.2,
        "--duration",
        0.3,
    ]
    assert command("run", saved(MASKED), "song.wav", *flags)[0] == 0
    whole = proxsep.run(MASKED, AUDIO, RATE, data=ALONG)
    for name in whole:
        found = read(Path(f"separated/song/{name}.wav"))
        assert relative_error(found[:, 64:-64], whole[name][:, 1664:3936]) < 1e-5


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"mask": ALONG["mask"].T}, SpecError, r"\(378 frames, 33 bins\).*Transpose it"),
        ({"fade": np.ones(5999)}, SpecError, "needs the 6000 of the whole input"),
        ({"fade": np.full(6000, np.nan)}, UsageError, "'fade' holds NaN"),
        ({"fade": ["a"]}, UsageError, "must hold numbers"),
        ({"fade": "nowhere.npy"}, AudioError, "does not exist"),
        ({"fate": 1}, UsageError, "Did you mean 'fade'"),
    ],
)
def test_data_that_does_not_fit_is_refused(changes, error, message):
    with pytest.raises(error, match=message):
        proxsep.run(MASKED, AUDIO, RATE, data=ALONG | changes)


def test_missing_and_undeclared_data_get_advice():
    with pytest.raises(UsageError, match=r"a spec names no files. Give it as --data room=FILE"):
        proxsep.run(FILTERED | {"data": {"room": "hall.wav"}}, AUDIO, RATE)
    undeclared = MASKED | {"data": {"mask": {"along": "frames"}, "fade": "a gain"}}
    proxsep.run(undeclared, AUDIO, RATE, data=ALONG)
    with pytest.raises(SpecError, match="If fade runs along time, declare it"):
        proxsep.run(undeclared, AUDIO, RATE, data=ALONG, chunk=0.15)


def test_chunks_warn_of_a_long_response_but_not_of_a_mean_of_data():
    spec = proxsep.load_spec(Path(__file__).parents[2] / "examples/gallery/deconvolution.yaml")
    quick = {"context": 0.05, "solver.iterations": 1}
    with pytest.warns(ProxsepWarning, match="response of 0.1 s"):
        proxsep.run(spec, AUDIO, RATE, params=quick, data={"response": np.ones(801)}, chunk=0.15)
    assert "Caveats" not in proxsep.explain(
        Path(__file__).parents[2] / "examples/gallery/noise-excerpt.yaml"
    )
    assert "estimates.profile is not local" in proxsep.explain(SPARSE)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_a_pickle_is_never_opened(command):
    write_song(Path("song.wav"))
    np.save("objects.npy", np.array([Trap()]))
    np.savez("archive.npz", np.array([Trap()]))
    Path("plain.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "archive.npz", "plain.npy"):
        status, _, error = command("run", saved(FILTERED), "song.wav", "--data", f"room={name}")
        assert (status, "pickle is never opened" in error) == (2, True)
    assert not Path("sprung").exists()


def test_data_files_are_hashed_and_repeated(command):
    song = write_song(Path("song.wav"))
    soundfile.write("room.wav", TAPS, RATE, "FLOAT")
    run = ("run", saved(FILTERED), song, "--data", "room=room.wav")
    assert command(*run)[0] == 0
    heard = read(Path("separated/song/heard.wav"))
    assert relative_error(heard, scipy.signal.lfilter(TAPS, 1, read(song))) < 1e-6
    digest = hashlib.sha256(Path("room.wav").read_bytes()).hexdigest()
    assert record(Path("separated/song"))["data"]["room"]["sha256"] == digest
    assert "skipped" in command(*run)[1]
    assert command("run", "separated/song/run.json", "-o", "again")[0] == 0
    np.testing.assert_array_equal(read(Path("again/song/heard.wav")), heard)
    soundfile.write("room.wav", 2 * TAPS, RATE, "FLOAT")
    assert "holds a result with another data" in command(*run)[2]


@pytest.mark.parametrize("own", [4000, 7350, 11025, 16000, 48000])
@pytest.mark.parametrize("first", [0, 1, 40])
def test_a_response_at_another_rate_is_the_same_filter(own, first, tmp_path):
    """Also if it starts at once, where interpolation would need taps before the first."""
    taps = np.r_[np.zeros(first), 0.5, 0, 0.25, np.zeros(50), -0.2]
    soundfile.write(room := tmp_path / "room.wav", taps, own, "FLOAT")
    with pytest.warns(ProxsepWarning, match=f"at {own} Hz, .* 8000 Hz.* as an impulse response"):
        [found] = given_data(proxsep.load_spec(FILTERED), {"room": room}, RATE)["room"]
    hertz = np.linspace(0, 0.44 * min(own, RATE), 200)
    want, got = (
        scipy.signal.freqz(h, 1, hertz, fs=fs)[1] for h, fs in [(taps, own), (found, RATE)]
    )
    assert relative_error(got, want) < (0.05 if first < 40 else 0.01)


def test_a_sound_at_another_rate_keeps_its_amplitude_and_warns_only_of_lost_treble(tmp_path):
    spec = proxsep.load_spec(FILTERED | {"data": {"room": {"scaled": True}}})

    def tone(rate):
        return 0.3 * np.sin(2 * np.pi * 1700 * np.arange(rate) / rate) * np.ones((2, 1))

    def converted(own):
        soundfile.write(tmp_path / "tone.wav", tone(own).T, own, "FLOAT")
        return given_data(spec, {"room": tmp_path / "tone.wav"}, RATE)["room"]

    with warnings.catch_warnings(action="error"):
        down = converted(44100)
    with pytest.warns(ProxsepWarning, match="nothing above 2000 Hz"):
        up = converted(4000)
    for found in (down, up):
        assert relative_error(found[:, 99:-99], tone(RATE)[:, 99:-99]) < 1e-3


def test_data_along_time_and_absurd_rates_are_not_converted(tmp_path):
    soundfile.write(fade := tmp_path / "fade.wav", ALONG["fade"], 2 * RATE, "FLOAT")
    with pytest.raises(AudioError, match="at 16000 Hz, and the input at 8000 Hz"):
        proxsep.run(MASKED, AUDIO, RATE, data=ALONG | {"fade": fade})
    soundfile.write(room := tmp_path / "room.wav", TAPS, 8, "FLOAT")
    with pytest.raises(AudioError, match="at 8 Hz"):
        proxsep.run(FILTERED, AUDIO, RATE, data={"room": room})


def test_data_reaches_every_file_on_a_cluster(command):
    distributed = pytest.importorskip("distributed")
    songs = [write_song(Path(f"{seed}.wav"), seed=seed) for seed in range(2)]
    np.save("room.npy", TAPS)
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(protocol="tcp://", **options) as cluster:
        where = ("--scheduler", cluster.scheduler_address)
        assert command("run", saved(FILTERED), *songs, "--data", "room=room.npy", *where)[0] == 0
    for song in songs:
        heard = read(Path("separated", song.stem, "heard.wav"))
        assert relative_error(heard, scipy.signal.lfilter(TAPS, 1, read(song))) < 1e-6


def test_check_says_what_it_cannot_check_without_the_data(command):
    spec = saved(SPARSE | {"data": {"atoms": "spectra"}, "outputs": {"x": "x"}})
    through = ("--set", "terms.few.through=[stft, matrix: {by: atoms}]")
    status, said, _ = command("check", spec, *through)
    assert (status, "cannot be checked without --data atoms=FILE" in said) == (0, True)
    assert "minimise" in command("explain", spec, *through)[1]
    np.save("right.npy", np.ones((4, 33)))
    np.save("wrong.npy", np.ones((4, 32)))
    assert ": valid." in command("check", spec, *through, "--data", "atoms=right.npy")[1]
    assert command("check", spec, *through, "--data", "atoms=wrong.npy")[0] == 2


@pytest.mark.parametrize("chunk", [math.inf, 0.15])
@pytest.mark.filterwarnings("ignore:.*not local")
def test_kept_arrays_are_whole_and_have_their_axes(chunk):
    names = ["size", "bands", "curve", "x", "few.dual", "fit.dual"]
    result = proxsep.run(SPARSE, AUDIO, RATE, keep=names, chunk=chunk)
    size, bands, curve, x, few, fit = map(result.kept.get, names)
    assert relative_error(size.values / size.gain, np.abs(F @ AUDIO)) < 1e-5
    for kept in (size, few):
        np.testing.assert_allclose(kept.times, F.times, atol=1e-12)
        np.testing.assert_allclose(kept.frequencies, F.frequencies)
    assert bands.values.shape == (2, F.frames, 5)
    np.testing.assert_allclose(np.diff(np.log(700 + bands.frequencies)), np.log(47 / 7) / 6)
    assert (curve.times, curve.frequencies.size) == (None, 33)
    np.testing.assert_allclose(x.times, np.arange(6000) / RATE)
    assert relative_error(np.asarray(x), result["x"]) < 1e-3
    # At the optimum, x − input + F*y = 0 and |y| ≤ λ.
    assert relative_error(F.H @ few.values, (AUDIO - x.values) * few.gain) < 1e-2
    assert relative_error(fit.values, (x.values - AUDIO) * fit.gain) < 1e-2
    assert np.abs(few.values).max() == pytest.approx(0.5)


def test_what_has_no_time_axis_and_differs_between_chunks_warns():
    with pytest.warns(ProxsepWarning) as heard:
        proxsep.run(
            SPARSE, AUDIO, RATE, keep="profile", chunk=0.15, params={"solver.iterations": 1}
        )
    assert any("'profile' differs from chunk to chunk" in str(each.message) for each in heard)


def test_a_kept_dual_is_the_same_on_both_plans():
    names, params = ["steady_tones.dual", "sparse_hits.dual"], {"solver.iterations": 10}
    fast, literal = (
        proxsep.run("hpss-paper", AUDIO, RATE, params=params, keep=names, plan=plan).kept
        for plan in ("fast", "literal")
    )
    for name in names:
        assert relative_error(fast[name].values, literal[name].values) < 1e-3


def test_saved_arrays_can_be_read_by_numpy_and_given_back_as_data(command):
    soundfile.write("song.wav", AUDIO.T, RATE, "FLOAT")
    run = ("run", saved(SPARSE), "song.wav", "--chunk", 0.15, "--set", "solver.iterations=2")
    assert "Did you mean 'few.dual'" in command(*run, "--save", "few")[2]
    assert command(*run, "--save", "size", "--save", "few.dual")[0] == 0
    assert {*record(Path("separated/song"))["files"]} == {"x.wav", "size.npz", "few.dual.npz"}
    with np.load("separated/song/size.npz") as size:
        assert relative_error(size["values"] / size["gain"], np.abs(F @ AUDIO)) < 1e-5
        np.testing.assert_allclose(size["times"], F.times, atol=1e-12)
        np.testing.assert_allclose(size["frequencies"], F.frequencies)
        expected = F.H @ (size["values"] * (F @ AUDIO))
    found = proxsep.run(MASKED, AUDIO, RATE, data=ALONG | {"mask": "separated/song/size.npz"})
    assert relative_error(found["painted"], expected) < 1e-5


def test_a_saved_array_of_version_1_still_opens():
    spec = {"data": {"old": ""}, "estimates": {"same": {"sum": {"of": ["old"]}}}}
    stored = {"old": Path(__file__).parents[1] / "stored/saved-v1.npz"}
    result = proxsep.run(spec | {"outputs": {"x": "input"}}, AUDIO, RATE, data=stored, keep="same")
    np.testing.assert_array_equal(result.kept["same"].values, np.arange(6).reshape(1, 2, 3))

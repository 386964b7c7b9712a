"""`proxsep.run` and `hpss` on arrays as callers have them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import proxsep
from proxsep import AudioError, UsageError
from proxsep_hpss import hpss
from references import music, relative_error

RATE = 8000
PCM = (music(2000, channels=2) * 30000).astype(np.int16)
AUDIO = PCM / np.float32(32768)
FORMS = {
    "list": AUDIO.tolist(),
    "int16": PCM,
    "int32": PCM.astype(np.int32) << 16,
    "float64": AUDIO.astype(np.float64),
    "big-endian": AUDIO.astype(">f4"),
    "column-major": np.asfortranarray(AUDIO),
    "strided": np.repeat(AUDIO, 2, axis=1)[:, ::2],
    "reversed strides": AUDIO[:, ::-1].copy()[:, ::-1],
    "read-only": np.frombuffer(AUDIO.tobytes(), np.float32).reshape(2, -1),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("plan", ["fast", "literal"])
def test_every_form_gives_the_same_stems(form, plan):
    options = {"params": {"solver.iterations": 10}, "plan": plan}
    wanted = proxsep.run("hpss-paper", AUDIO, RATE, **options)
    found = proxsep.run("hpss-paper", FORMS[form], RATE, **options)
    for name, stem in found.items():
        assert stem.dtype == (np.float64 if form in ("list", "float64") else np.float32)
        assert relative_error(stem, wanted[name]) < 1e-5


def test_mono_keeps_its_number_of_axes():
    flat, row = hpss(AUDIO[0], RATE)[0], hpss(AUDIO[:1], RATE)[0]
    assert (flat.shape, row.shape) == ((2000,), (1, 2000))
    np.testing.assert_array_equal(flat, row[0])


@pytest.mark.parametrize(
    ("audio", "message"),
    [(AUDIO.T, r"\(samples, channels\).*\.T"), (AUDIO * np.inf, "NaN or infinity"), ([], "empty")],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_what_is_not_audio_is_refused_with_the_cause(audio, message):
    with pytest.raises(AudioError, match=message):
        hpss(audio, RATE)


@pytest.mark.parametrize(
    "options",
    [
        {"rate": 0},
        {"rate": "44100"},
        {"rate": np.nan},
        {"threads": 0},
        {"chunk": -1},
        {"record": -1},
        {"params": [("lam", 1)]},
    ],
    ids=str,
)
def test_senseless_options_are_refused_by_name(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        proxsep.run("hpss-paper", AUDIO, **{"rate": RATE} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hop_length": 256}, "use hop="),
        ({"windw": "hann"}, "no parameter 'windw'"),
        ({"hop": 100, "overlap": 0.5}, "not both"),
        ({"window": np.hanning(768)}, "such as hann"),
        ({"spec": "hpss-median", "iterations": 5}, "nothing is solved"),
    ],
    ids=range(5),
)
def test_hpss_ignores_no_keyword(options, message):
    with pytest.raises(UsageError, match=message):
        hpss(AUDIO, RATE, **options)


@pytest.mark.parametrize("options", [{"length": 256}, {"iterations": 1}, {"rounds": 2}], ids=str)
def test_hpss_passes_its_keywords_on(options):
    assert relative_error(hpss(AUDIO, RATE, **options)[1], hpss(AUDIO, RATE)[1]) > 1e-3


def test_a_callback_sees_the_scale_of_the_input_and_ends_all_rounds():
    seen = []

    def watch(now):
        seen.append(now.variables["harmonic"])
        return now.iteration == 5

    params = {"solver.iterations": 3, "solver.rounds": 4}
    result = proxsep.run("hpss-paper", AUDIO, RATE, params=params, callback=watch)
    assert (result.convergence.rounds, result.convergence.stopped) == ((3, 2), "callback")
    assert relative_error(seen[-1], result["harmonic"]) < 1e-6


def test_calls_from_several_threads_at_once_do_not_disturb_one_another():
    shared = proxsep.Spec(extends="hpss-paper", solver={"iterations": 5})

    def separate(seed):
        spec = (shared, "hpss-median")[seed % 4 == 3]
        audio = music(100_000 + 999 * (seed % 2), seed=seed)
        return proxsep.run(spec, audio, RATE, threads=2)["harmonic"]

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(separate, range(8)))
    for seed, found in enumerate(together):
        np.testing.assert_array_equal(found, separate(seed))


def test_a_rate_in_kilohertz_gets_a_warning():
    with pytest.warns(proxsep.ProxsepWarning, match="in hertz"):
        hpss(AUDIO, 44.1)


def test_the_bare_stft_takes_no_times():
    with pytest.raises(UsageError, match="whole samples"):
        proxsep.operators.STFT(100, length="46 ms")


@pytest.mark.parametrize("options", [{"chunk": "10 s"}, {"threads": 1.5}, {"params": {1: 2}}])
def test_an_argument_of_the_wrong_type_is_a_usage_error(options):
    with pytest.raises(UsageError):
        proxsep.run("hpss-median", AUDIO, RATE, **options)

"""`solver.below`, which confines a problem to a band."""

import numpy as np
import pytest
import scipy.signal

import proxsep
from proxsep.evaluation import snr

RATE = 8000
# Its solution is input / (1 + 3) wherever it is solved, since the STFT is a tight frame.
QUARTER = {
    "stft": {"length": 256},
    "variables": {"x": {"start": "input"}},
    "terms": {
        "fit": {"of": "x", "minus": "input", "prior": "half_squared_l2", "use": "prox"},
        "it": {"of": "x", "through": ["stft"], "prior": "half_squared_l2", "weight": 3},
    },
    "solver": {"below": "900 Hz", "iterations": 40},
}


def changed(**keys):
    values = {key.replace("__", "."): value for key, value in keys.items()}
    return proxsep.load_spec(QUARTER).with_params(values)


def tones(*hertz, samples=RATE):
    return np.hanning(samples) * np.sin(2 * np.pi * np.outer(hertz, np.arange(samples)) / RATE)


def bass(samples, seed=0):
    """Noise below 700 Hz, which fades in and out."""
    noise = np.random.default_rng(seed).standard_normal(samples)
    low_pass = scipy.signal.butter(16, 600, fs=RATE, output="sos")
    return np.hanning(samples) * scipy.signal.sosfilt(low_pass, noise)


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.parametrize("samples", [RATE, RATE + 3])
def test_the_band_is_solved_and_the_rest_stays_at_its_start(plan, samples):
    low, top, high = tones(200, 890, 1010, samples=samples)
    found = proxsep.run(QUARTER, low + top + high, RATE, plan=plan)["x"]
    assert snr((low + top) / 4 + high, found) > 60


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(
    "prior",
    [
        "l1",
        {"l21": {"group": "band", "bins": 4}},
        {"l1": {"weights": {"envelope": {"of": "x", "past": "20 ms", "power": -0.5}}}},
        {"l1": {"weights": {"frequency_curve": {"decibels": [["100 Hz", -9], ["600 Hz", 3]]}}}},
        {"l1": {"weights": {"ratio": {"of": 9, "to": {"peak": {"of": "input"}}}}}},
    ],
)
def test_a_threshold_means_in_the_band_what_it_means_at_the_full_rate(prior, normalize):
    spec = proxsep.load_spec(
        QUARTER
        | {"normalize": normalize, "solver": {"rounds": 2, "iterations": 30, "primal_step": 1}}
        | {"terms": QUARTER["terms"] | {"it": {"of": "x", "through": ["stft"], "prior": prior}}}
    )
    audio = bass(RATE) * 6
    whole, band = (
        proxsep.run(spec, audio, RATE, params={"solver.below": below})["x"]
        for below in (None, "900 Hz")
    )
    assert 0 < snr(audio, whole) < 25
    assert snr(whole, band) > 35


@pytest.mark.parametrize("through", [[], ["cqt"], ["mdct"], [{"low_pass": {"cutoff": "400 Hz"}}]])
@pytest.mark.parametrize(("prior", "weight"), [("half_squared_l2", 3), ("l2", 100)])
def test_an_energy_needs_no_stft(through, prior, weight):
    term = {"of": "x", "through": through, "prior": prior, "weight": weight}
    spec = {"variables": QUARTER["variables"], "terms": QUARTER["terms"] | {"it": term}}
    audio = tones(150, 250).sum(axis=0)
    whole, band = (
        proxsep.run(spec | {"solver": {"below": below}}, audio, RATE)["x"]
        for below in (None, "900 Hz")
    )
    assert 0 < snr(audio, whole) < 25
    assert snr(whole, band) > 35


def test_a_sum_holds_at_all_frequencies(rng):
    audio = rng.standard_normal((2, 5001))
    result = proxsep.run("hpss-paper", audio, RATE, params={"solver.below": "900 Hz"})
    np.testing.assert_allclose(result["harmonic"] + result["percussive"], audio, atol=1e-5)


def test_chunks_and_streams_are_confined_alike():
    audio = bass(6 * RATE) + tones(2000, samples=6 * RATE)[0]
    whole = proxsep.run(QUARTER, audio, RATE, chunk=np.inf)["x"]
    assert snr(whole, proxsep.run(QUARTER, audio, RATE, chunk=4.0001)["x"]) > 60
    stream = proxsep.Stream(QUARTER, RATE, latency=0.3)
    live = np.concatenate([stream.process(audio)["x"], stream.flush()["x"]])
    assert snr(whole, live[stream.latency :]) > 40


def test_a_callback_sees_whole_signals():
    seen, audio = [], tones(200, 2000).sum(axis=0)
    result = proxsep.run(QUARTER, audio, RATE, callback=lambda now: seen.append(now.variables["x"]))
    assert np.corrcoef(seen[-1].ravel(), result["x"])[0, 1] > 0.9999


@pytest.mark.parametrize("samples", [1, 2, 5, 63])
def test_very_short_input(rng, samples):
    audio = rng.standard_normal(samples)
    found = proxsep.run(QUARTER, audio, RATE)["x"]
    assert 0 < found @ found < audio @ audio


def test_explain_names_the_band_or_says_that_there_is_none():
    assert "run at 1/4 of the sample rate" in str(proxsep.explain(QUARTER, rate=RATE))
    assert "all of it is solved" in str(proxsep.explain(QUARTER, rate=3000))


@pytest.mark.parametrize("keys", [{"stft__hop": 63}, {"solver__below": "2 kHz"}])
def test_a_band_that_does_nothing_says_so(keys):
    with pytest.warns(proxsep.ProxsepWarning, match="all of it is solved"):
        proxsep.run(changed(**keys), bass(999), RATE)
    with pytest.warns(proxsep.ProxsepWarning, match="all of it is solved"):
        proxsep.Stream(changed(**keys), RATE, latency=0.3)


def test_a_band_of_ones_own_is_not_dropped_in_silence():
    assert changed(terms__fit__weight=2).solver.below == "900 Hz"
    with pytest.warns(proxsep.ProxsepWarning, match=r"solver.below \(900 Hz\) is left out"):
        assert changed(terms__it__prior="l1").solver.below is None


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            {"terms__it__through": ["time_difference", "stft"]},
            "time_difference in it counts in samples",
        ),
        ({"terms__it__through": [{"resample": {"by": 2}}, "stft"]}, "it holds resample"),
        ({"terms__it__prior": {"linf_ball": {"radius": 1}}}, "would not hold for the whole signal"),
        ({"terms__fit__prior": "l1"}, "the prior of fit gets no STFT"),
        ({"terms__q": {"of": "x", "through": ["cqt"], "prior": "l1"}}, "of q gets no STFT"),
        ({"terms__it__through": ["stft", "istft"], "terms__it__prior": "l1"}, "gets no STFT"),
        ({"terms__fit__prior": {"half_squared_l2": {"weights": "input"}}}, "not a plain energy"),
        ({"variables__x__scaled": False}, "x is no signal like the input"),
    ],
)
def test_what_needs_the_full_rate_is_refused(keys, reason):
    with pytest.raises(proxsep.SpecError, match=f"solver.below: .*{reason}"):
        proxsep.run(changed(**keys, solver__below="900 Hz"), bass(999), RATE)


@pytest.mark.parametrize("name", ["hpss", "hpss-learned"])
def test_a_band_is_inherited_until_the_problem_changes(name):
    def below(**keys):
        return proxsep.load_spec({"extends": name, **keys}).to_dict()["solver"].get("below")

    hiss = {"hiss": {"of": "harmonic", "through": ["stft"], "prior": "l1"}}
    assert below() == below(params={"balance": 3}, solver={"rounds": 3}) is not None
    assert below(terms=hiss) is None
    assert below(terms=hiss, solver={"below": "1 kHz"}) == "1 kHz"

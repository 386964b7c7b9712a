import math

import numpy as np
import pytest

import proxsep
from proxsep.evaluation import snr
from proxsep.evaluation.songs import find_songs

RATE = 11025


@pytest.fixture(scope="module")
def clean():
    return sum(proxsep.demo_piece(seconds=3, rate=RATE).values())


def restore(spec, audio, rate=RATE, **params):
    return proxsep.run(spec, audio, rate, params=params)["restored"]


def clipped(audio):
    level = np.quantile(np.abs(audio), 0.9)
    return audio.clip(-level, level)


def noisy(audio):
    noise = np.random.default_rng(0).standard_normal(audio.shape, np.float32)
    return audio + noise * audio.std() / 10**0.5


def holed(audio, rate=RATE):
    return np.where((np.arange(audio.size) + rate // 8) % (rate // 4) < rate // 200, 0, audio)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_declip_finds_each_level_and_keeps_the_rest_exactly(clean, dtype):
    truth = np.stack([clean, -clean]).astype(dtype) * dtype(0.77)
    high, low = np.quantile(truth, [[0.93], [0.97]]), np.quantile(truth, 0.05)
    damaged = truth.clip(low, high).astype(dtype)
    restored, intact = restore("declip", damaged), damaged == truth
    assert np.array_equal(restored[intact], truth[intact])
    assert (np.abs(restored) >= np.abs(damaged) * (1 - 1e-6)).all()
    assert snr(truth, restored) > snr(truth, damaged) + 6


def test_declip_leaves_unclipped_audio_alone_and_takes_a_level(clean):
    with pytest.warns(proxsep.ProxsepWarning):
        assert np.array_equal(restore("declip", clean), clean)
    level = float(np.quantile(np.abs(clean), 0.9))
    uneven = np.clip(clean, -level, level) * np.linspace(1, 1.001, clean.size)
    assert snr(clean, restore("declip", uneven, level=level)) > snr(clean, uneven) + 6


@pytest.mark.parametrize("options", [{}, {"params": {"level": 9}}, {"chunk": 4}])
def test_declip_warns_when_it_finds_no_clipping(options):
    noise = np.random.default_rng(0).uniform(-1, 1, 40_000)
    with pytest.warns(proxsep.ProxsepWarning, match="no sample counts as clipped"):
        proxsep.run("declip", noise, 4000, **options)


def test_inpaint_ignores_what_lies_in_the_gaps(clean):
    inside = np.arange(13230, 13285)
    results = []
    for filling in (0, 0.9):
        damaged = clean.copy()
        damaged[inside] = filling
        results.append(restore("inpaint", damaged, gaps=[["1.2 s", "1205 ms"]]))
        assert np.array_equal(np.delete(results[-1], inside), np.delete(clean, inside))
        assert snr(clean[inside], results[-1][inside]) > 7
    assert snr(results[0][inside], results[1][inside]) > 30


@pytest.mark.parametrize("gap", [[2, 1], [1, 1], [2.9, 3.5]])
def test_inpaint_refuses_an_impossible_gap(clean, gap):
    with pytest.raises(proxsep.SpecError, match="the gap"):
        restore("inpaint", clean, gaps=[gap])


def test_inpaint_warns_when_it_has_nothing_to_fill(clean):
    with pytest.warns(proxsep.ProxsepWarning, match="no dropout"):
        assert np.array_equal(restore("inpaint", clean + 1), clean + 1)


def test_denoise_estimates_the_level_that_it_could_be_given(clean):
    damaged = noisy(clean)
    found = restore("denoise", damaged)
    assert snr(clean, found) > snr(clean, damaged) + 4
    assert snr(found, restore("denoise", damaged, noise=float((damaged - clean).std()))) > 30
    with pytest.warns(proxsep.ProxsepWarning, match="next to nothing"):
        assert snr(damaged, restore("denoise", damaged, noise=0)) > 100


@pytest.mark.parametrize(
    ("spec", "damage"), {"declip": clipped, "inpaint": holed, "denoise": noisy}.items()
)
@pytest.mark.slow
def test_chunks_agree_with_the_whole(spec, damage):
    audio = damage(sum(proxsep.demo_piece(seconds=19, rate=RATE).values()))
    params = {"gaps": [[t, t + 0.005] for t in range(1, 19)]} if spec == "inpaint" else None
    params = {"solver.iterations": 25, "solver.rounds": 4} if spec == "declip" else params
    whole, parts = (proxsep.run(spec, audio, RATE, params=params, chunk=c) for c in (math.inf, 6))
    assert snr(whole["restored"], parts["restored"]) > 35
    assert snr(whole["restored"] - audio, parts["restored"] - audio) > 20


@pytest.mark.parametrize(
    ("spec", "damage", "gain"),
    [("declip", clipped, 6), ("inpaint", holed, 7), ("denoise", noisy, 6)],
)
def test_the_gain_on_real_songs(songs, spec, damage, gain):
    gains = []
    for song in find_songs(songs):
        stems, rate = song.load(start=7, duration=2 if spec == "declip" else 4)
        truth = sum(stems.values()).mean(0)
        damaged = damage(truth, rate) if damage is holed else damage(truth)
        gains.append(snr(truth, restore(spec, damaged, rate)) - snr(truth, damaged))
    assert np.mean(gains) > gain

"""A stream forgets samples far beyond full scale as soon as they have left its window."""

import numpy as np
import pytest

import proxsep
from proxsep.evaluation import snr
from proxsep.running.streaming.past import Level

RATE = 4000
LARGEST = float(np.finfo(np.float32).max)
BY_PEAK = {"outputs": {"y": {"ratio": {"of": "input", "to": {"peak": {"of": "input"}}}}}}
GLITCHES = {  # in seconds, samples and full scales
    "in the middle": [(3.2, 1, 1e9)],
    "at the start": [(0, 1, 1e9)],
    "small": [(1, 1, 300)],
    "a burst of the largest": [(1, RATE // 3, LARGEST)],
    "a lesser one after it": [(3.2, 1, 1e30), (3.6, 1, 1e15)],
}


def streamed(stream, audio):
    outputs = stream.process(audio), stream.flush()
    return np.concatenate([list(each.values())[-1] for each in outputs])[stream.latency :]


@pytest.fixture(scope="module", params=["hpss", "denoise"])
def usual(request):
    """A stream, its input, the truth of its last output, and that output."""
    if request.param == "hpss":
        music, truth = proxsep.demo_piece(seconds=6, rate=RATE).values()
        audio = music + truth
    else:
        time = np.arange(6 * RATE) / RATE
        truth = 0.3 * np.sin(2000 * time) * np.sin(5 * time) ** 2
        audio = truth + 0.05 * np.random.default_rng(0).standard_normal(time.size)
    stream, audio = proxsep.Stream(request.param, RATE, latency=0.4), audio.astype(np.float32)
    return stream, audio, truth, streamed(stream, audio)


@pytest.mark.parametrize("name", GLITCHES)
@pytest.mark.filterwarnings("ignore:the block is clipped")
def test_the_quality_is_back_a_second_later(usual, rng, name):
    stream, audio, truth, wanted = usual
    audio = audio.copy()
    for second, count, size in GLITCHES[name]:
        first = round(second * RATE)
        audio[first : first + count] = size * rng.choice([-1, 1], count)
    found, after = streamed(stream, audio), slice(first + count + RATE, first + count + 2 * RATE)
    assert np.isfinite(found).all()
    scores = [snr(truth[after], signal[after]) for signal in (found, wanted, audio)]
    assert scores[0] > scores[1] - 1 > scores[2] + 2


def test_an_estimate_of_the_whole_file_forgets_it_too():
    audio = 0.5 * np.sin(np.arange(5 * RATE))
    audio[2 * RATE] = 1e9
    found = streamed(proxsep.Stream(BY_PEAK, RATE, latency=0.2), audio)
    assert np.abs(found[3 * RATE :]).max() == pytest.approx(np.abs(found[:RATE]).max(), rel=0.01)


def test_samples_that_could_overflow_are_clipped_with_a_warning():
    stream = proxsep.Stream({"outputs": {"y": "input"}}, RATE)
    with pytest.warns(proxsep.ProxsepWarning, match="clipped at ±1e30"):
        assert streamed(stream, np.array([LARGEST, 0]))[0] == pytest.approx(1e30)


@pytest.mark.parametrize(
    ("amplitudes", "forgets"),
    [
        ([0.1] * 40 + [1e4] + [0.1] * 9, True),
        ([0.1] * 40 + [1e4] + [0] * 9, True),
        ([3e3] * 40 + [1e9] + [3e3] * 9, True),  # on the scale of integers
        ([1e-4] * 40 + [1] + [1e-4] * 9, False),  # a clap in a quiet room
        ([1] * 40 + [5] + [1] * 9, False),  # a loud mix
        ([3e3] * 40 + [1] * 10, False),  # a pause
        ([1e4] + [0] * 9, False),  # there is nothing else to go by
    ],
)
def test_what_counts_as_a_glitch(amplitudes, forgets):
    level, forgotten = Level(44100, 0.1, hops=3), []
    for index, amplitude in enumerate(amplitudes):
        level.hear(np.full((1, 10), float(amplitude)))
        forgotten += [index] * bool(level.forget_glitch())
    assert forgotten == [43] * forgets
    if forgets:
        assert level.gain == pytest.approx(1 / amplitudes[0])

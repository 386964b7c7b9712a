import tracemalloc

import mir_eval
import numpy as np
import pytest
from scipy import signal

from proxsep.errors import AudioError
from proxsep.evaluation.metrics import BssEval, SilenceError, bss_eval, snr
from proxsep.evaluation.songs import find_songs

pytestmark = pytest.mark.filterwarnings("ignore:mir_eval:FutureWarning")


def degrade(references, rng):
    leaky = references + 0.3 * np.roll(references, (1, 7), axis=(0, 1))
    noise = 0.1 * references.std() * rng.normal(size=references.shape)
    return signal.lfilter([0.8, 0.3, -0.1], 1, leaky) + noise


def assert_like_mir_eval(scores, references, estimates):
    expected = mir_eval.separation.bss_eval_sources(references, estimates, False)[:3]
    np.testing.assert_allclose(scores, expected, rtol=0, atol=0.01)


@pytest.mark.parametrize("shape", [(1, 5000), (2, 2000), (2, 15873), (2, 40000), (3, 16000)])
def test_matches_mir_eval(rng, shape):
    references = signal.lfilter([1], [1, -0.9], rng.normal(size=shape))
    references[-1] += 0.5 * np.roll(references[0], 100)
    score = BssEval(references)
    for _ in range(2):
        estimates = degrade(references, rng)
        assert_like_mir_eval(score(estimates), references, estimates)


def test_matches_mir_eval_on_a_song(songs, rng):
    stems, _ = find_songs(songs)[0].load(duration=4)
    references = np.stack([stem.mean(axis=0) for stem in stems.values()])
    estimates = degrade(references, rng).astype(np.float32)
    expected = references.astype(float), estimates.astype(float)
    assert_like_mir_eval(bss_eval(references, estimates), *expected)


def test_levels_and_tiny_errors_do_not_upset_it(rng):
    references = rng.normal(size=(2, 8000))
    estimates = references + 1e-8 * rng.normal(size=references.shape)
    scores = bss_eval(references * [[1e-8], [1e3]], estimates * 1e-5)
    assert_like_mir_eval(scores, references, estimates)


def test_dependent_references(rng):
    """A reference given twice spans nothing new, so SAR equals the SDR against it alone."""
    reference = rng.normal(size=(1, 8000))
    estimate = degrade(reference, rng)
    scores = bss_eval(np.vstack([reference, 2 * reference]), np.vstack([estimate, estimate]))
    np.testing.assert_allclose([scores.sdr, scores.sar], bss_eval(reference, estimate).sdr[0], 1e-6)
    assert (scores.sir > 80).all()


def test_narrow_band_references():
    """Smooth tones make the equations singular. A tenth of the other tone is 20 dB down."""
    tones = np.sin(np.outer([0.1, 0.7], np.arange(40000))) * np.hanning(40000) ** 2
    scores = bss_eval(tones, tones + 0.1 * tones[::-1])
    np.testing.assert_allclose([scores.sdr, scores.sir], 20, atol=0.01)


@pytest.mark.parametrize("samples", [1, 5, 511])
def test_clips_shorter_than_the_filter_give_no_nan(rng, samples):
    assert not np.isnan(bss_eval(*rng.normal(size=(2, 2, samples)))).any()


def test_memory_does_not_grow_with_length(rng):
    references = rng.standard_normal((2, 3_000_000), np.float32)
    tracemalloc.start()
    bss_eval(references, references[::-1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_silence_and_mismatches_are_errors(rng):
    sound = rng.normal(size=(2, 1000))
    with pytest.raises(SilenceError, match="reference of source 2"):
        bss_eval(sound * [[1], [0]], sound)
    with pytest.raises(SilenceError, match="estimate of source 1"):
        bss_eval(sound, sound * [[0], [1]])
    with pytest.raises(SilenceError, match="reference"):
        snr(0 * sound, sound)
    for metric in (bss_eval, snr):
        with pytest.raises(AudioError, match="same length"):
            metric(sound, sound[:, 1:])


def test_snr(rng):
    sound = rng.normal(size=(2, 40000))
    assert snr(sound, 0.9 * sound) == pytest.approx(20)
    assert snr(sound, 0 * sound) == 0
    assert snr(sound, sound) == np.inf

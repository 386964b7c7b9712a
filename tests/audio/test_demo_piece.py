import numpy as np
import pytest

from proxsep.audio.demo import demo_piece
from proxsep.errors import UsageError


@pytest.mark.parametrize(("seconds", "rate"), [(8, 44100), (0.01, 48000), (17.5, 8000)])
def test_stems_are_repeatable_and_do_not_clip(seconds, rate):
    piece, again = (demo_piece(seconds=seconds, rate=rate) for _ in range(2))
    assert list(piece) == ["harmonic", "percussive"]
    for name, stem in piece.items():
        assert (stem.shape, stem.dtype) == ((round(seconds * rate),), np.float32)
        assert stem[-rate:].any()
        np.testing.assert_array_equal(stem, again[name])
    assert np.abs(sum(piece.values())).max() < 1


def test_the_bass_plays_the_roots_and_the_drums_hit_the_beats():
    piece = demo_piece(rate=8000)
    spectra = np.abs(np.fft.rfft(piece["harmonic"].reshape(4, -1)[:, :4000], 8000))
    np.testing.assert_allclose(spectra[:, :180].argmax(axis=1), [110, 87.3, 130.8, 98], atol=1)
    beats = piece["percussive"].reshape(16, -1)[:14]
    assert (beats[:, :200].std(axis=1) > 10 * beats[:, -200:].std(axis=1)).all()


def test_an_impossible_length():
    with pytest.raises(UsageError, match="positive length"):
        demo_piece(seconds=0)

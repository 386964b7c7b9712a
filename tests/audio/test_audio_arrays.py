import numpy as np
import pytest

from proxsep.audio.arrays import as_audio
from proxsep.errors import AudioError


@pytest.mark.parametrize("dtype", ["i1", "u1", "<i2", ">i2", "u2", "i4", ">u4"])
def test_integer_pcm_is_scaled(dtype):
    limits = np.iinfo(dtype)
    quarter = (limits.max - limits.min + 1) // 4
    audio = as_audio(np.array([*range(limits.min, limits.max, quarter), limits.max], dtype))
    assert audio.dtype == np.float32
    assert audio[:4].tolist() == [-1, -0.5, 0, 0.5]
    assert 0.99 < audio[4] < 1


@pytest.mark.parametrize(
    ("given", "kept"), [("f2", "f4"), ("f4", "f4"), (">f4", "f4"), ("f8", "f8"), (">f8", "f8")]
)
def test_floats_keep_their_values_in_any_memory_layout(rng, given, kept):
    original = (3 * rng.normal(size=(40, 2))).astype(given).T[:, ::-2]
    original.flags.writeable = False
    audio = as_audio(original)
    assert audio.dtype == np.dtype(kept)
    np.testing.assert_array_equal(audio, original)


def test_lists():
    assert as_audio([[0, 0.5], [1, -2.0]]).tolist() == [[0, 0.5], [1, -2]]
    assert as_audio([0, 1, -1]).tolist() == [0, 1, -1]


@pytest.mark.parametrize("shape", [(1,), (1, 1), (2, 1), (8, 3), (16, 100)])
def test_short_clips_keep_their_shape(shape):
    assert as_audio(np.zeros(shape)).shape == shape


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros(4, complex), "complex"),
        ([True, False], "booleans"),
        ("song.wav", "text"),
        (None, "other objects"),
        ([[0.0, 1.0], [0.0]], "ragged"),
        ([], "empty"),
        (np.zeros((2, 0)), "empty"),
        (0.5, "shape"),
        (np.zeros((1, 2, 30)), "shape"),
        ([[0, 0, 0], [0, 0, np.nan]], "sample 2"),
        ([0, -np.inf], "sample 1"),
        ([0, 12000, -300], "int16"),
        (np.ma.masked_equal([0.0, 1.0], 1), "masked"),
        (np.zeros((1000, 2)), r"soundfile.*y\.T"),
        (np.zeros((1000, 1)), r"soundfile.*y\.T"),
    ],
)
def test_refusals_name_the_argument_and_the_cause(audio, message):
    with pytest.raises(AudioError, match=f"^y .*{message}"):
        as_audio(audio, name="y")

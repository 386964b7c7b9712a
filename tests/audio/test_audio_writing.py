import resource
import time
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from proxsep.audio import writing
from proxsep.audio.atomic import atomic_file
from proxsep.audio.reading import read_audio
from proxsep.audio.writing import AudioWriter, OutputFormat
from proxsep.errors import ProxsepError, UsageError

LOSSLESS = [
    *(
        OutputFormat(name, depth)
        for name in ("wav", "aiff")
        for depth in ("float", "16", "24", "32")
    ),
    OutputFormat("flac", "16"),
    OutputFormat("flac", "24"),
]
EVERY = [*LOSSLESS, OutputFormat("mp3")]


def write(path, audio, format, *, block=10**9, rate=44100, samples=None):
    audio = np.atleast_2d(audio)
    shape = {"channels": len(audio), "samples": samples or audio.shape[1]}
    with AudioWriter(path, rate=rate, format=format, label="the stem", **shape) as writer:
        for start in range(0, audio.shape[1], block):
            writer.write(audio[:, start : start + block])
    return path


@contextmanager
def size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("format", LOSSLESS, ids=str)
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 70001), (8, 5)])
def test_samples_come_back_to_half_a_step(tmp_path, rng, format, shape):
    audio = rng.uniform(-0.99, 0.99, shape).astype(np.float32)
    back, rate = soundfile.read(write(tmp_path / "x.tmp", audio, format), always_2d=True)
    assert (rate, back.T.shape) == (44100, shape)
    assert np.abs(back.T - audio).max() <= (
        0 if format.depth == "float" else 0.5 ** int(format.depth)
    )


@pytest.mark.parametrize("rate", [8000, 22050, 48000])
@pytest.mark.parametrize("samples", [1, 576, 20001])
@pytest.mark.parametrize("channels", [1, 2])
def test_mp3_keeps_length_and_timing(tmp_path, rate, samples, channels):
    audio = np.tile(0.5 * np.sin(0.1 * np.arange(samples)), (channels, 1))
    back, found = read_audio(write(tmp_path / "x", audio, OutputFormat("mp3"), rate=rate))
    assert (found, back.shape) == (rate, audio.shape)
    assert np.std(back - audio) < 0.01


def test_the_same_audio_gives_the_same_bytes_later_and_in_other_blocks(tmp_path, rng):
    audio = rng.uniform(-1, 1, (2, 70001)).astype(np.float32)
    first = [write(tmp_path / "x", audio, format).read_bytes() for format in EVERY]
    time.sleep(1.1)
    for format, expected in zip(EVERY, first, strict=True):
        assert write(tmp_path / "x", audio, format, block=999).read_bytes() == expected, format


@pytest.mark.parametrize("bits", [16, 24, 32])
def test_full_scale_is_accepted_and_more_is_refused(tmp_path, bits):
    format, step = OutputFormat("wav", str(bits)), 2.0 ** (1 - bits)
    path = write(tmp_path / "x", [1, -1, 1 + 0.9 * step, -1 - 0.9 * step], format)
    assert soundfile.read(path)[0].tolist() == [1 - step, -1, 1 - step, -1]
    for peak in (1 + step, -1 - step):
        with pytest.raises(UsageError, match="would clip"):
            write(path, [0, peak], format)


def test_float_keeps_any_peak_and_the_refusal_names_it(tmp_path):
    assert read_audio(write(tmp_path / "x", [0, -2.0], OutputFormat()))[0].tolist() == [[0, -2]]
    with pytest.raises(UsageError, match=r"the stem has a peak of 2 \(\+6.02 dBFS\).*float WAV"):
        write(tmp_path / "x", [0, -2.0], OutputFormat("flac"))


@pytest.mark.parametrize(
    ("audio", "samples", "message"),
    [([0.0, np.nan], 2, "NaN"), ([0.0], 2, "after 1 of 2"), ([0.0] * 3, 2, "longer")],
)
def test_wrong_audio_is_refused(tmp_path, audio, samples, message):
    with pytest.raises(ProxsepError, match=message):
        write(tmp_path / "x", audio, OutputFormat(), samples=samples)


@pytest.mark.parametrize("format", [OutputFormat(), OutputFormat("wav", "24")], ids=str)
def test_wav_becomes_rf64_past_its_limit(tmp_path, monkeypatch, format):
    monkeypatch.setattr(writing, "_WAV_LIMIT", 1000)
    assert write(tmp_path / "x", np.zeros(250), format).read_bytes()[:4] == b"RIFF"
    assert write(tmp_path / "x", np.full(400, 0.5), format).read_bytes()[:4] == b"RF64"
    assert read_audio(tmp_path / "x")[0].tolist() == [[0.5] * 400]


def test_defaults_and_impossible_formats():
    assert (OutputFormat().depth, OutputFormat().suffix) == ("float", ".wav")
    assert OutputFormat("FLAC") == OutputFormat("flac", 24)
    for arguments in [("flak",), ("flac", "float"), ("flac", "32"), ("wav", "12"), ("mp3", "16")]:
        with pytest.raises(UsageError, match=arguments[-1]):
            OutputFormat(*arguments)
    too_much = {"flac": (44100, 9), "mp3": (96000, 2), "aiff": (44100, 2, 2**30)}
    for name, audio in too_much.items():
        with pytest.raises(UsageError, match="Write WAV instead"):
            OutputFormat(name).check(*audio)
        OutputFormat().check(*audio)


@pytest.mark.parametrize("format", EVERY, ids=str)
def test_running_out_of_room_at_any_point_harms_nothing(tmp_path, rng, format):
    audio = rng.uniform(-1, 1, (2, 20000))
    earlier = write(tmp_path / "x", audio, format).read_bytes()
    for room in (0, 30, len(earlier) // 2, len(earlier) - 500, len(earlier) - 1):
        with (
            pytest.raises(ProxsepError, match="Free some space") as error,
            size_limit(room),
            atomic_file(tmp_path / "x") as temporary,
        ):
            write(temporary, audio, format)
        assert not isinstance(error.value, UsageError)
        assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"x": earlier}

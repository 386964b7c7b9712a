"""`proxsep stream`, and the samples that it reads and writes."""

import errno
import io
import shutil
import signal
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from commands import PROXSEP, read, write_song
from media import encode, probe, riff, tones, wav_bytes
from proxsep import AudioError, read_audio
from proxsep.audio import pipes
from proxsep.audio.pcm import ENCODINGS, Pcm
from proxsep.audio.reading import open_audio
from proxsep.cli import main, streaming

HALF = "outputs: {half: {sum: {of: [input], times: [0.5]}}, rest: remainder}"
SUBTYPES = dict(
    zip(ENCODINGS, ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"], strict=True)
)


@pytest.fixture
def piped(tmp_path, monkeypatch, capsys):
    """Runs the command in this process on some bytes. Gives (status, bytes, messages)."""
    (tmp_path / "half.yaml").write_text(HALF)

    def run(data, *flags):
        ends = [io.TextIOWrapper(buffer) for buffer in (io.BytesIO(data), io.BytesIO())]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", ends[0])
            patch.setattr(sys, "stdout", ends[1])
            status = main(["stream", str(tmp_path / "half.yaml"), "--latency", "0.05", *flags])
        return status, ends[1].buffer.getvalue(), capsys.readouterr().err

    return run


def as_file(audio, subtype, format="WAV", endian=None):
    soundfile.write(file := io.BytesIO(), audio.T, 8000, subtype, endian, format)
    return file.getvalue()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_samples_are_those_of_libsndfile(rng, encoding):
    audio, layout = rng.integers(-128, 128, (2, 50)) / 128, Pcm(encoding, 8000, 2)
    raw = as_file(audio, SUBTYPES[encoding], "RAW")
    assert np.array_equal(layout.decode(raw), audio)
    assert layout.encode(audio) == raw


@pytest.mark.parametrize(
    ("subtype", "format"), [("PCM_16", "WAV"), ("FLOAT", "WAV"), ("PCM_24", "WAVEX")]
)
def test_wav_comes_back_as_wav_and_late(piped, rng, subtype, format):
    audio = rng.uniform(-0.9, 0.9, (2, 1001))
    data = as_file(audio, subtype, format) + b"LIST\x04\0\0\0INFO"
    status, out, said = piped(data, "--output", "rest", "--output", "half")
    assert (status, said) == (0, "proxsep: writing rest, half, 50 ms late.\n")
    written, rate = soundfile.read(io.BytesIO(out))
    assert rate == 8000
    assert np.allclose(written.T, np.pad(np.tile(audio, (2, 1)) / 2, [(0, 0), (400, 0)]), atol=1e-4)


def test_raw_samples_go_on_past_nan_and_a_torn_end(piped):
    samples = np.array([0.5, np.nan, 0.25, 1], "<f4")
    status, out, said = piped(samples.tobytes() + b"\0", "--rate", "8000", "--encoding", "f32le")
    assert (status, "NaN" in said, "middle of a sample" in said) == (0, True, True)
    assert np.frombuffer(out, "<f4")[400:] == pytest.approx([0.25, 0, 0.125, 0.5])


@pytest.mark.parametrize(
    ("data", "flags", "complaint"),
    [
        (bytes(99), [], "give --rate"),
        (as_file(np.zeros(9), "PCM_16", "FLAC"), ["--rate", "8000"], "Decode first"),
        (as_file(np.zeros(9), "PCM_16"), ["--rate", "44100"], "header says s16le, 8000 Hz"),
        (as_file(np.zeros(9), "ULAW"), [], "plain samples"),
        (as_file(np.zeros(9), "PCM_16")[:30], [], "incomplete"),
        (bytes(99), ["--rate", "8000", "--output", "halve"], "Did you mean 'half'"),
        (bytes(99), ["--rate", "8000", "--channels", "0"], "1 or more"),
    ],
    ids=range(7),
)
def test_what_it_cannot_read_is_refused(piped, data, flags, complaint):
    status, out, said = piped(data, *flags)
    assert (status, out, complaint in said) == (2, b"", True)


def doubled(out):
    """The input, from a stream of half of it."""
    return 2 * soundfile.read(io.BytesIO(out), always_2d=True)[0].T[:, 400:]


@pytest.mark.parametrize("endian", ["BIG", "LITTLE"])
@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_au_comes_back_as_au(piped, rng, tmp_path, subtype, endian):
    audio = rng.integers(-64, 64, (2, 300)) / 64
    data = as_file(audio, subtype, "AU", endian)
    endless = data[:8] + b"\xff" * 4 + data[12:]
    for given in (data + b"what follows is no sound", endless):
        status, out, said = piped(given, "--rate", "8000")
        info = soundfile.info(io.BytesIO(out))
        assert (status, "warning" in said, out[:4], info.subtype) == (0, False, data[:4], subtype)
        np.testing.assert_allclose(doubled(out), audio, atol=1e-6)
    (path := tmp_path / "x").write_bytes(endless)
    np.testing.assert_array_equal(read_audio(path)[0], audio)
    path.write_bytes(data[:-100])
    with pytest.raises(AudioError, match="truncated"):
        read_audio(path)


TONE = np.rint(0.3 * 2**23 * np.sin(np.arange(2000) / 3)).astype("<i4")
LATE_TONE = np.concatenate([0 * TONE[:500], TONE[500:]])
THREE_BYTES = TONE.view("u1").reshape(-1, 4)[:, :3]
FROM_16_BITS = TONE >> 8 << 8
# The stored words, what they mean in 24 bits, and the header.
PADDED = {
    "arecord": (TONE, TONE, {"bits": 24}),
    "arecord on a pipe": (TONE, TONE, {"bits": 24, "length": 2**31, "channels": 2}),
    "arecord from 16 bits": (FROM_16_BITS, FROM_16_BITS, {"bits": 24}),
    "low under zeros": (TONE & 0xFFFFFF, TONE, {"bits": 24}),
    "high after silence": (LATE_TONE << 8, LATE_TONE, {"bits": 24}),
    "extensible": (TONE << 8, TONE, {"bits": 32, "valid": 24}),
    "extensible and quiet": (TONE >> 9 << 8, TONE >> 9, {"bits": 32, "valid": 24}),
    "extensible and full": (TONE << 8 | 1, TONE, {"bits": 32, "valid": 24}),
    "extensible but low": (LATE_TONE, LATE_TONE, {"bits": 32, "valid": 24}),
    "extensible, says 24 twice": (TONE << 8, TONE, {"bits": 24, "valid": 24}),
    "20 low": (TONE >> 4, TONE >> 4 << 4, {"bits": 20}),
    "16 high": (FROM_16_BITS << 8, FROM_16_BITS, {"bits": 16}),
    "20 in 3": (THREE_BYTES & np.uint8([240, 255, 255]), TONE >> 4 << 4, {"bits": 20, "size": 3}),
    "12 in 2": ((TONE >> 12 << 4).astype("<i2"), TONE >> 12 << 12, {"bits": 12, "size": 2}),
    "a slip in the frame's size": (THREE_BYTES, TONE, {"bits": 24, "second": 24000}),
}


@pytest.mark.parametrize("case", PADDED)
def test_samples_with_bits_to_spare_have_their_level(piped, tmp_path, case):
    words, meant, header = PADDED[case]
    audio = meant.reshape(-1, header.get("channels", 1)).T / 2**23
    (tmp_path / "x").write_bytes(data := wav_bytes(words.tobytes(), **{"size": 4} | header))
    np.testing.assert_allclose(read_audio(tmp_path / "x")[0], audio, atol=1e-7)
    np.testing.assert_allclose(read_audio(tmp_path / "x", start=0.1)[0], audio[:, 800:], atol=1e-7)
    status, out, said = piped(data)
    assert (status, "warning" in said) == (0, False)
    np.testing.assert_allclose(doubled(out), audio, atol=1e-6)


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        (TONE & 0xFFFFFF | 0x5A000000, TONE),
        (TONE << 8 | 1, TONE),
        (THREE_BYTES, TONE),
        ((TONE / 2**23).astype("<f4"), TONE),
        ((FROM_16_BITS / 2**23).astype("<f4"), FROM_16_BITS),
    ],
    ids=["stray byte", "32 bits", "3 bytes", "floats", "floats from 16 bits"],
)
def test_what_else_is_called_24_bits_in_four_bytes(piped, tmp_path, words, meant):
    (tmp_path / "x").write_bytes(data := wav_bytes(words.tobytes(), bits=24, size=4))
    np.testing.assert_allclose(read_audio(tmp_path / "x")[0][0], meant / 2**23, atol=1e-7)
    status, out, said = piped(data)
    assert (status, len(out), "says 24 bits in 4 bytes" in said) == (2, 44, True)


def test_a_file_with_bits_to_spare_keeps_its_speakers(tmp_path):
    data = wav_bytes((TONE << 8).tobytes(), bits=32, size=4, valid=24, channels=4, mask=0x33)
    (tmp_path / "x").write_bytes(data)
    assert open_audio(tmp_path / "x").metadata().speakers == ("FL", "FR", "BL", "BR")


@pytest.mark.parametrize(
    ("format", "endian"), [("W64", "LITTLE"), ("WAV", "BIG"), ("RF64", "FILE")]
)
def test_24_bits_in_four_bytes_in_wavs_relatives(tmp_path, format, endian):
    data = as_file(TONE, "PCM_32", format, endian)
    at = data.index(b"fmt ") + (24 if format == "W64" else 8) + 14 + (endian == "BIG")
    (tmp_path / "x").write_bytes(data[:at] + bytes([24]) + data[at + 1 :])
    np.testing.assert_array_equal(read_audio(tmp_path / "x")[0][0], TONE / 2**23)


def test_a_file_that_is_noise_in_any_reading_is_refused(tmp_path, rng):
    (tmp_path / "x").write_bytes(wav_bytes(rng.bytes(8000), bits=24, size=4))
    with pytest.raises(AudioError, match="24 bits in 4 bytes"):
        read_audio(tmp_path / "x")


def test_a_long_quiet_start_misleads_only_a_stream_which_says_so(piped, tmp_path):
    meant = np.concatenate([np.tile(TONE >> 9, 20), TONE])
    (tmp_path / "x").write_bytes(wav_bytes((meant << 8).tobytes(), bits=24, size=4))
    np.testing.assert_array_equal(read_audio(tmp_path / "x")[0][0], meant / 2**23)
    _, out, said = piped(wav_bytes((meant[-4000:] << 8).tobytes(), bits=24, size=4))
    assert "48 dB too loud" in said
    np.testing.assert_allclose(doubled(out)[0, 2000:], TONE / 2**23, atol=1e-6)


def test_raw_24_bits_in_four_bytes(piped):
    _, out, _ = piped((2 * TONE & 0xFFFFFF).tobytes(), "--rate", "8000", "--encoding", "s24_32le")
    np.testing.assert_allclose(np.frombuffer(out, "<i4")[400:], TONE, atol=1)


@pytest.mark.parametrize("mark", [b"RF64", b"BW64"])
def test_a_chunk_after_the_data_of_rf64_is_not_played(piped, mark):
    data = mark + as_file(TONE / 2**23, "FLOAT", "RF64")[4:] + riff(b"axml", b"<a>" * 99)
    status, out, said = piped(data)
    assert (status, out[:4], "warning" in said) == (0, b"RIFF", False)
    np.testing.assert_allclose(doubled(out)[0], TONE / 2**23, atol=1e-6)


def test_a_chunk_after_no_samples_is_not_played(piped):
    data = wav_bytes(riff(b"LIST", b"INFO" + b"x" * 40), bits=16, size=2, length=0)
    assert piped(data)[1][44:] == bytes(800)
    endless = data[:4] + b"\xff" * 4 + data[8:]  # Here, samples happen to look like a chunk.
    assert len(piped(endless)[1]) == len(data) + 800


@pytest.mark.parametrize("format", ["WAV", "RF64", "AU"])
def test_an_input_that_ends_early_says_so(piped, format):
    status, out, said = piped(as_file(TONE / 2**23, "PCM_16", format)[:-2000])
    assert (status, doubled(out).shape) == (0, (1, 1000))
    assert "cut short: it ends after 0.125 s of the 0.250 s" in said


@pytest.mark.parametrize(
    ("given", "answer"),
    [
        (0xFFFFFFFF, 0xFFFFFFFF),
        *((size, 0x7FFFF000) for size in (0, 6000, 0x7FFF0000, 0x7FFFFFFF, 0x80000000)),
        *((size, 0x7FFFF000) for size in (0x7FFFF000, 0x7FFFEFFF)),  # sox rounds to whole frames
    ],
)
def test_the_length_is_the_mark_of_sox_unless_ffmpeg_is_writing(piped, given, answer):
    _, out, said = piped(wav_bytes(THREE_BYTES.tobytes(), bits=24, size=3, length=given))
    assert (out[36:44], len(out)) == (b"data" + struct.pack("<I", answer), 44 + 3 * 2400)
    assert "warning" not in said


def test_endless_rf64_stays_endless(piped, tmp_path):
    data = as_file(TONE / 2**23, "FLOAT", "RF64")
    _, out, said = piped(data[:20] + bytes(24) + data[44:])
    assert (out[:4], "warning" in said) == (b"RF64", False)
    (tmp_path / "x").write_bytes(out)
    for audio in (read_audio(tmp_path / "x")[0], probe(tmp_path / "x").audio):
        np.testing.assert_allclose(2 * audio[0, 400:], TONE / 2**23, atol=1e-6)
    assert "warning" not in piped(out)[2]


def test_it_says_when_the_output_outgrows_its_header(piped, monkeypatch):
    monkeypatch.setattr(pipes.Header, "limit", 4800)
    assert "stop reading" not in piped(as_file(np.zeros(2000), "PCM_16"))[2]
    assert "stop reading" in piped(as_file(np.zeros(2001), "PCM_16"))[2]


@pytest.mark.parametrize(
    ("channels", "mask", "layout"), [(4, 0x33, "quad"), (3, 0xB, "2.1"), (6, 0x60F, "5.1(side)")]
)
def test_the_speakers_stay_unless_outputs_are_side_by_side(piped, tmp_path, channels, mask, layout):
    data = wav_bytes(bytes(2400), bits=16, size=2, channels=channels, valid=16, mask=mask)
    (tmp_path / "x").write_bytes(piped(data)[1])
    assert probe(tmp_path / "x").layout == layout
    both = piped(data, "--output", "half", "--output", "rest")[1]
    assert struct.unpack_from("<HH", both, 20) == (1, 2 * channels)  # plain, and so without a mask


@pytest.mark.parametrize(
    ("format", "codec", "name", "options"),
    [
        ("w64", "pcm_s16le", "Wave64", {}),
        ("caf", "pcm_s16le", "CAF", {}),
        ("aiff", "pcm_s16be", "AIFF", {}),
        ("ipod", "aac", "MP4", {}),
        ("matroska", "flac", "Matroska", {}),
        ("ogg", "flac", "Ogg", {}),
        ("mp3", "mp3", "MP3 with an ID3 tag", {}),
        ("mp3", "mp3", "MP3", {"id3v2_version": "0"}),
        ("wav", "mp3", "MP3", {}),
        ("mp2", "mp2", "MP3", {}),
        ("adts", "aac", "AAC", {}),
        ("latm", "aac", "AAC", {}),
        ("ac3", "ac3", "AC-3", {}),
        ("eac3", "eac3", "AC-3", {}),
        ("mpegts", "mp2", "transport stream", {}),
        ("mpegts", "mp2", "transport stream", {"mpegts_m2ts_mode": "1"}),
        ("au", "pcm_mulaw", "AU must hold plain", {}),
        ("sox", "pcm_s32le", "another format", {}),
        ("voc", "pcm_s16le", "another format", {}),
        ("ircam", "pcm_s16le", "another format", {}),
        ("wv", "wavpack", "another format", {}),
    ],
)
def test_a_known_format_is_never_taken_for_samples(piped, tmp_path, format, codec, name, options):
    data = encode(tmp_path / "x", tones(samples=12000), format, codec, **options).read_bytes()
    status, out, said = piped(data, "--rate", "48000")
    assert (status, out, name in said, "Decode first" in said) == (2, b"", True, True)


def test_big_endian_wav_is_not_taken_for_samples(piped):
    assert "big-endian WAV" in piped(as_file(TONE, "PCM_16", "WAV", "BIG"), "--rate", "8000")[2]


@pytest.mark.parametrize(
    "start", [b"\xff\xff", b"\xff\xfb\x90", b"\xff\xf1\x50", b"\x0b\x77", b"\x56\xe0", b"G"]
)
def test_samples_that_begin_like_a_frame_are_samples(rng, start):
    noises = [rng.normal(0, level, 4000).astype("<i2").tobytes() for level in [3, 300, 9000] * 30]
    for rest in (*noises, start * 4000, (start.ljust(96, b"\1") * 99)[len(start) :], b""):
        pipe = pipes.Pipe(io.BytesIO(start + rest).read)
        assert pipe.header() is None
        assert b"".join(pipe.frames(pipes.Header(Pcm("u8", 8000, 1)), 999)) == start + rest


@pytest.mark.parametrize("format", ["WAV", "RF64", "AU", "RAW"])
def test_a_pipe_may_deliver_its_bytes_in_any_pieces(rng, format):
    samples = rng.integers(-999, 999, (3, 50), np.int16)
    source = io.BytesIO(as_file(samples, "PCM_24", format))
    pipe = pipes.Pipe(lambda most: source.read(min(most, rng.integers(1, 5))))
    header = pipe.header() or pipes.Header(Pcm("s24le", 8000, 3))
    assert len(source.getvalue()) - source.tell() > 400  # It has not waited for the audio.
    blocks = map(pipes.decoder(header), pipe.frames(header, 7))
    np.testing.assert_array_equal(np.concatenate(list(blocks), axis=1), samples / 2**15)


def test_live_leaves_a_file_whole(piped):
    data = as_file(TONE, "PCM_16")
    _, out, said = piped(data, "--live")
    assert (out, "drops nothing" in said) == (piped(data)[1], True)


class ClosedOnWindows(io.BytesIO):
    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize(
    ("line", "status"), [("stream half.yaml --rate 8000", 0), ("show hpss", 1)]
)
def test_a_closed_pipe_on_windows_is_no_error(command, tmp_path, monkeypatch, line, status):
    (tmp_path / "half.yaml").write_text(HALF)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bytes(800))))
        patch.setattr(sys, "stdout", io.TextIOWrapper(ClosedOnWindows()))
        found, _, said = command(*line.split())
    assert (found, "error" in said) == (status, False)


def test_the_same_number_from_anything_but_a_write_is_an_error(piped, monkeypatch):
    monkeypatch.setattr(streaming, "Stream", lambda *_, **__: ClosedOnWindows().write(b""))
    status, _, said = piped(bytes(800), "--rate", "8000")
    assert (status, "Invalid argument" in said) == (1, True)


def test_it_says_when_it_falls_behind(piped, monkeypatch):
    clock = iter(np.arange(0, 99, 0.2))
    monkeypatch.setattr(streaming, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    assert piped(bytes(8000), "--rate", "8000")[2].count("behind real time") == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize("way", ["-f wav", "-f f32le -ar 8000 -ac 2"])
def test_it_runs_between_two_ffmpeg_processes(tmp_path, way):
    song, pipe = write_song(tmp_path / "song.wav", seconds=2, channels=2), subprocess.PIPE
    flags = [] if "wav" in way else ["--rate", "8000", "--channels", "2", "--encoding", "f32le"]
    ffmpeg, both = ["ffmpeg", "-v", "error"], ["--output", "harmonic", "--output", "percussive"]
    with (
        subprocess.Popen([*ffmpeg, "-i", song, *way.split(), "-"], stdout=pipe) as first,
        subprocess.Popen(
            [*PROXSEP, "stream", "hpss", *flags, *both], stdin=first.stdout, stdout=pipe
        ) as ours,
    ):
        reading = way.replace("-ac 2", "-ac 4").split()
        last = [*ffmpeg, *reading, "-i", "-", "-c:a", "pcm_f32le", tmp_path / "out.wav"]
        subprocess.run(last, stdin=ours.stdout, check=True)
    assert (first.returncode, ours.returncode) == (0, 0)
    stems = read(tmp_path / "out.wav")[:, 2000:]
    assert np.allclose(stems[:2] + stems[2:], read(song), atol=1e-4)
    assert stems[2:].std() > 0.01


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("ending", ["interrupt", "closed pipe"])
def test_each_block_is_flushed_and_it_ends_cleanly(tmp_path, ending):
    (tmp_path / "half.yaml").write_text(HALF)
    command = [*PROXSEP, "stream", tmp_path / "half.yaml", "--rate", "8000", "--latency", "0.01"]
    ends = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, **ends) as live:
        live.stdin.write(np.full(100, 2000, "<i2").tobytes())
        heard = b""
        while len(heard) < 200:
            heard += live.stdout.read(200) or pytest.fail("it ended early")
        assert np.frombuffer(heard, "<i2").tolist() == [0] * 80 + [1000] * 20
        if ending == "interrupt":
            live.send_signal(signal.SIGINT)
        else:
            live.stdout.close()
            live.stdin.write(bytes(200))
        assert live.wait(60) == 0
        assert live.stderr.read() == (
            b"proxsep: writing half, 10 ms late, plus all that waits in the pipes. "
            b"For a recorder, give --live.\n"
        )

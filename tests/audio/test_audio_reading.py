import contextlib
import os
import signal
import struct
import sys
import tracemalloc

import av
import numpy as np
import pytest
import soundfile

from proxsep.audio import sndfile_source
from proxsep.audio.av_source import AvSource
from proxsep.audio.reading import open_audio, read_audio
from proxsep.errors import AudioError, ProxsepWarning

pytestmark = pytest.mark.filterwarnings("error::proxsep.errors.ProxsepWarning")

RATE, SAMPLES = 48000, 100_001
TIME = np.arange(SAMPLES) / RATE
# A sweep shows any shift in time. It starts with noise, so that bit rates start high and fall.
NOISE = np.random.default_rng(0).normal(size=SAMPLES) * (TIME < 0.3)
SWEEP = 0.4 * np.sin(2 * np.pi * (200 + 500 * TIME) * TIME) + 0.02 * NOISE
AUDIO = np.stack([SWEEP, -0.5 * SWEEP]).astype(np.float32)


class Pipe:
    """An output that cannot seek, so that no header can be filled in afterwards."""

    def __init__(self, file):
        self.write = file.write


def by_soundfile(format, subtype=None, **options):
    return lambda path: soundfile.write(path, AUDIO.T, RATE, subtype, format=format, **options)


def by_ffmpeg(format, codec, *, pipe=False, video=False, tags=None, audio=AUDIO, **options):
    def write(path):
        layout = {1: "mono", 2: "stereo", 3: "3.0", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}[
            len(audio)
        ]
        with (
            path.open("w+b") as file,
            av.open(Pipe(file) if pipe else file, "w", format=format, options=options) as output,
        ):
            output.metadata.update(tags or {})
            picture = output.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
            if codec:
                stream = output.add_stream(codec, rate=RATE, layout=layout)
                packed = audio.T.reshape(1, -1).copy()
                frame = av.AudioFrame.from_ndarray(packed, format="flt", layout=layout)
                frame.sample_rate, frame.pts = RATE, 0
                output.mux(stream.encode(frame) + stream.encode(None))
            if video:
                black = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                output.mux(picture.encode(black) + picture.encode(None))

    return write


def flac_without_a_length(path):
    """FFmpeg fills in the header of so short a file even for a pipe."""
    by_ffmpeg("flac", "flac")(path)
    data = path.read_bytes()
    path.write_bytes(data[:22] + bytes(20) + data[42:])


# name: (writer, relative error allowed)
WHOLE = {
    "wav 8": (by_soundfile("WAV", "PCM_U8"), 0.03),
    "wav 16": (by_soundfile("WAV", "PCM_16"), 2e-4),
    "wav 24": (by_soundfile("WAV", "PCM_24"), 1e-6),
    "wav 32": (by_soundfile("WAV", "PCM_32"), 1e-7),
    "wav float": (by_soundfile("WAV", "FLOAT"), 0),
    "wav double": (by_soundfile("WAV", "DOUBLE"), 0),
    "wav big-endian": (by_soundfile("WAV", "FLOAT", endian="BIG"), 0),
    "wav extensible": (by_soundfile("WAVEX", "PCM_24"), 1e-6),
    "rf64": (by_soundfile("RF64", "FLOAT"), 0),
    "w64": (by_soundfile("W64"), 2e-4),
    "aiff": (by_soundfile("AIFF"), 2e-4),
    "au": (by_soundfile("AU"), 2e-4),
    "caf": (by_soundfile("CAF"), 2e-4),
    "flac": (by_soundfile("FLAC"), 2e-4),
    "vorbis": (by_soundfile("OGG"), 0.1),
    "opus": (by_soundfile("OGG", "OPUS"), 0.1),
    "mp3": (by_soundfile("MP3"), 0.1),
    "mp3 ffmpeg": (by_ffmpeg("mp3", "mp3", tags={"title": "Ünï"}), 0.1),
    "ogg flac": (by_ffmpeg("ogg", "flac"), 2e-4),
    "m4a": (by_ffmpeg("ipod", "aac"), 0.1),
    "alac": (by_ffmpeg("ipod", "alac"), 2e-4),
    "mp4 video": (by_ffmpeg("mp4", "aac", video=True), 0.1),
    "webm": (by_ffmpeg("webm", "libopus"), 0.1),
}
PIPED = {
    "wav piped": (by_ffmpeg("wav", "pcm_f32le", pipe=True), 0),
    "rf64 piped": (by_ffmpeg("wav", "pcm_f32le", pipe=True, rf64="always"), 0),
    "aiff piped": (by_ffmpeg("aiff", "pcm_s16be", pipe=True), 2e-4),
    "flac piped": (flac_without_a_length, 2e-4),
}
UNSTATED = {
    "aac": (by_ffmpeg("adts", "aac"), None),
    "ac3": (by_ffmpeg("ac3", "ac3"), None),
    "mkv video": (by_ffmpeg("matroska", "aac", video=True), None),
    "transport stream": (by_ffmpeg("mpegts", "aac"), None),
    "mp3 piped": (by_ffmpeg("mp3", "mp3", pipe=True), None),
}
# These state no length, so a cut file is just like the recording of a stream.
STREAMS = ("vorbis", "opus", "ogg flac", "aac", "ac3", "transport stream", "mp3 piped")
ID3V1 = b"TAG" + b"title".ljust(125, b"\0")


@pytest.fixture
def make(tmp_path):
    def make(kind, edit=lambda data: data):
        path = tmp_path / "Пісня 歌 #1 100%.RAW"
        (WHOLE | PIPED | UNSTATED)[kind][0](path)
        path.write_bytes(edit(path.read_bytes()))
        return path

    return make


def cover_art(size=300_000):
    picture = b"\0image/jpeg\0\3\0" + np.random.default_rng(1).bytes(size)
    frame = b"APIC" + len(picture).to_bytes(4, "big") + b"\0\0" + picture
    return b"ID3\3\0\0" + bytes(len(frame) >> shift & 0x7F for shift in (21, 14, 7, 0)) + frame


@pytest.mark.parametrize("kind", WHOLE | PIPED)
def test_every_format_gives_the_audio_whatever_the_name(make, kind):
    audio, rate = read_audio(make(kind))
    assert (rate, audio.shape, audio.dtype) == (RATE, AUDIO.shape, np.float32)
    assert np.linalg.norm(audio - AUDIO) <= (WHOLE | PIPED)[kind][1] * np.linalg.norm(AUDIO)


@pytest.mark.parametrize("kind", WHOLE | PIPED | UNSTATED)
def test_blocks_of_an_excerpt_are_exact_on_every_pass(make, kind):
    path = make(kind)
    whole, _ = read_audio(path)
    assert SAMPLES <= whole.shape[1] < SAMPLES + 3000
    with open_audio(path, start=1.5, duration=0.5) as reader:
        assert (reader.offset, reader.samples) == (72000, 24000)
        assert reader.total_samples == whole.shape[1]
        for first, second in zip(reader.blocks(7001), reader.blocks(7001), strict=True):
            np.testing.assert_array_equal(first, second)
        blocks = list(reader.blocks(7001))
    assert [block.shape[1] for block in blocks] == [7001, 7001, 7001, 2997]
    np.testing.assert_array_equal(np.hstack(blocks), whole[:, 72000:96000])


@pytest.mark.parametrize("kind", [kind for kind in WHOLE | UNSTATED if kind not in STREAMS])
@pytest.mark.parametrize("kept", [0.61, 0.999])
def test_truncation_is_refused_on_opening(make, kind, kept):
    with pytest.raises(AudioError, match=r"Пісня.*truncated"):
        open_audio(make(kind, lambda data: data[: int(len(data) * kept)]))


@pytest.mark.parametrize("kind", [*STREAMS, "flac piped"])
@pytest.mark.parametrize("kept", [0.71, 0.999])
def test_a_stream_that_ends_in_a_partial_frame_is_read_with_a_warning(make, kind, kept):
    whole, _ = read_audio(make(kind))
    with pytest.warns(ProxsepWarning, match=r"Пісня.*partial frame"):
        audio, _ = read_audio(make(kind, lambda data: data[: int(len(data) * kept)]))
    least = 0 if kind in WHOLE else kept * SAMPLES - RATE // 2  # a page of Ogg is long
    assert least < audio.shape[1] <= whole.shape[1]
    np.testing.assert_allclose(audio, whole[:, : audio.shape[1]], atol=1e-6)


@pytest.mark.parametrize("kind", ["aac", "ac3", "transport stream", "mp3 piped"])
def test_a_stream_may_also_begin_within_a_frame(make, kind):
    with pytest.warns(ProxsepWarning, match="partial frame"):
        audio, _ = read_audio(make(kind, lambda data: data[1001:-101]))
    assert 0.7 * SAMPLES < audio.shape[1] < SAMPLES + 3000


@pytest.mark.parametrize("kind", WHOLE)
def test_a_cut_header_is_refused(make, kind):
    path = make(kind)
    data = path.read_bytes()
    for size in (1, 4, 11, 20, 30, 43, 50, 100, 200):
        path.write_bytes(data[:size])
        with pytest.raises(AudioError, match="Пісня"):
            read_audio(path)


@pytest.mark.parametrize("kind", ["flac", "flac piped", "vorbis", "opus", "mp3", "ac3", "m4a"])
def test_a_hole_in_the_middle_is_refused(make, kind):
    def punch(data):
        return data[: len(data) // 2] + bytes(3000) + data[len(data) // 2 + 3000 :]

    with pytest.raises(AudioError, match="damaged"):
        read_audio(make(kind, punch))


def test_mp3_cut_between_frames_is_refused(make):
    with pytest.raises(AudioError, match="header announces"):
        open_audio(make("mp3 ffmpeg", lambda data: data[: -10 * 384]))


def test_ogg_cut_between_pages_warns(make):
    with pytest.warns(ProxsepWarning, match="may be truncated"):
        open_audio(make("opus", lambda data: data[: data.rindex(b"OggS")]))


@pytest.mark.parametrize("kind", ["mp3", "mp3 piped", "flac", "aac"])
def test_tags_and_cover_art_change_nothing(make, kind):
    clean, _ = read_audio(make(kind))
    tagged, _ = read_audio(make(kind, lambda data: cover_art() + data + ID3V1))
    np.testing.assert_array_equal(tagged, clean)


def test_variable_rate_mp3_without_a_header_is_read_to_its_end(make):
    whole, _ = read_audio(make("mp3"))
    path = make("mp3", lambda data: data[data.index(b"\xff\xfb", 100) :])
    assert soundfile.info(path.rename(path.with_suffix(".mp3"))).frames < SAMPLES
    audio, _ = read_audio(path.with_suffix(".mp3"))
    delay = 1105  # of the encoder and decoder, which only the header would have removed
    np.testing.assert_allclose(audio[:, delay : delay + SAMPLES], whole, atol=1e-6)


@pytest.mark.parametrize("kind", ["mp3", "mp3 ffmpeg", "vorbis", "opus"])
def test_joined_files_are_read_to_the_end(make, kind):
    once, _ = read_audio(make(kind))
    twice, _ = read_audio(make(kind, lambda data: data * 2))
    np.testing.assert_array_equal(twice, np.hstack([once, once]))


@pytest.mark.parametrize("error", [1, -1, -2, -3, -40])
def test_mp3_whose_header_miscounts_its_frames(make, error):
    def miscount(data):
        at = data.index(b"Xing") + 8
        frames = int.from_bytes(data[at : at + 4], "big") + error
        return data[:at] + frames.to_bytes(4, "big") + data[at + 4 :]

    audio, _ = read_audio(make("mp3", miscount))
    assert abs(audio.shape[1] - SAMPLES) <= 1152
    np.testing.assert_array_equal(audio[:, :90000], read_audio(make("mp3"))[0][:, :90000])


def test_mp3_in_a_wav_wrapper(make, tmp_path):
    by_ffmpeg("wav", "mp3")(tmp_path / "x")
    np.testing.assert_array_equal(read_audio(tmp_path / "x")[0], read_audio(make("mp3 piped"))[0])


def test_the_length_in_an_itunes_tag_is_honoured(tmp_path):
    tags = {"iTunSMPB": f" 00000000 00000400 00000100 {SAMPLES - 100:016X}"}
    by_ffmpeg("mp4", "aac", tags=tags, movflags="use_metadata_tags")(tmp_path / "x")
    assert open_audio(tmp_path / "x").samples == SAMPLES - 100


def with_sizes(data, size):
    field = struct.pack("<I", size)
    return data[:4] + field + data[8:40] + field + data[44:]


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_wav_of_unknown_length(make, size):
    clean, _ = read_audio(make("wav 16"))
    audio, _ = read_audio(make("wav 16", lambda data: with_sizes(data, size)))
    np.testing.assert_array_equal(audio, clean)


def test_piped_wav_past_four_gigabytes(make):
    path = make("wav 16", lambda data: with_sizes(data, 0xFFFFFFFF)[:44])
    with path.open("r+b") as file:  # sparse, so it takes no room
        file.seek(44 + 2**32)
        file.write(struct.pack("<hh", 16384, -8192))
    assert open_audio(path).samples == 2**30 + 1
    assert read_audio(path, start=2**30 / RATE)[0].tolist() == [[0.5], [-0.25]]


def test_wav_with_extra_chunks(make):
    odd = b"bext" + struct.pack("<I", 5001) + b"x" * 5001 + b"\0"
    clean, _ = read_audio(make("wav 16"))
    audio, _ = read_audio(make("wav 16", lambda data: data[:36] + odd + data[36:] + odd))
    np.testing.assert_array_equal(audio, clean)


def test_wav_with_a_stale_length_warns(make):
    with pytest.warns(ProxsepWarning, match="goes on for 399,004 bytes"):
        open_audio(make("wav 16", lambda data: with_sizes(data, 1000)))


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (192000, 8)])
@pytest.mark.parametrize("format", ["WAV", "FLAC", "AIFF", "OGG"])
def test_one_sample_at_any_rate(tmp_path, format, rate, channels):
    path = tmp_path / os.fsdecode(b"caf\xe9") if sys.platform == "linux" else tmp_path / "x"
    with path.open("wb") as file:
        soundfile.write(file, np.zeros((1, channels)), rate, format=format)
    audio, found = read_audio(path)
    assert found == rate
    assert audio.shape == (channels, 1)


@pytest.mark.parametrize("channels", [3, 5, 6, 7, 8])
def test_surround_sound_in_ogg_keeps_its_speakers(tmp_path, channels):
    pitches = 40 + 10 * np.arange(channels)
    audio = 0.3 * np.sin(2 * np.pi * pitches[:, None] * TIME, dtype=np.float32)
    by_ffmpeg("ogg", "libopus", audio=audio)(tmp_path / "x")
    # Against FFmpeg's decoder, since its Opus encoder misplaces the channels of 5.0 and 6.1.
    theirs = np.concatenate(list(AvSource(tmp_path / "x").pieces(0))).T
    ours, _ = read_audio(tmp_path / "x")
    found, wanted = (np.abs(np.fft.rfft(x[:, :RATE])).argmax(axis=1) for x in (ours, theirs))
    assert found.tolist() == wanted.tolist()
    assert sorted(found) == pitches.tolist()


def test_eight_channels_through_av(tmp_path):
    audio = (np.linspace(0.1, 1, 8)[:, None] * SWEEP).astype(np.float32)
    by_ffmpeg("matroska", "pcm_f32le", audio=audio)(tmp_path / "x")
    np.testing.assert_array_equal(read_audio(tmp_path / "x")[0], audio)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"Some notes.\n" * 100, "not audio"),
        ("Some notes.\n".encode("utf-16") * 100, "not audio"),
        (np.random.default_rng(0).bytes(200_000), "not audio"),
        (bytes(5000), "not audio"),
    ],
    ids=["empty", "text", "utf-16", "random", "zeros"],
)
def test_what_is_not_audio(tmp_path, content, message):
    (tmp_path / "x.mp3").write_bytes(content)
    with pytest.raises(AudioError, match=rf"x\.mp3.*{message}"):
        open_audio(tmp_path / "x.mp3")


def test_paths_that_hold_no_audio(tmp_path):
    soundfile.write(tmp_path / "none.wav", np.zeros(0), RATE)
    by_ffmpeg("mp4", None, video=True)(tmp_path / "mute.mp4")
    os.mkfifo(tmp_path / "fifo")
    causes = {"gone": "not exist", "": "folder", "none.wav": "no samples", "fifo": "pipe"}
    for name, cause in (causes | {"mute.mp4": "no audio track", "x" * 300: "cannot be"}).items():
        with pytest.raises(AudioError, match=cause):
            open_audio(tmp_path / name)


def test_a_playlist_is_not_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    by_ffmpeg("mpegts", "aac")(tmp_path / "part.ts")
    playlists = {
        "list.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\npart.ts\n#EXT-X-ENDLIST\n",
        "list.ffconcat": "ffconcat version 1.0\nfile part.ts\n",
    }
    for name, text in playlists.items():
        (tmp_path / name).write_text(text)
        with av.open(name) as followed:
            assert followed.streams.audio
        with pytest.raises(AudioError, match="not audio"):
            open_audio(name)


def test_without_av_the_error_names_the_extra(make, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.delitem(sys.modules, "proxsep.audio.av_source", raising=False)
    with pytest.raises(AudioError, match=r"needs the extra.*proxsep\[av\]"):
        open_audio(make("m4a"))
    for kind in [*PIPED, "mp3", "mp3 piped", "opus", "vorbis", "wav extensible"]:
        assert open_audio(make(kind)).samples >= SAMPLES


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_samples_are_located(tmp_path, bad):
    audio = AUDIO.copy()
    audio[1, 72000] = bad
    soundfile.write(tmp_path / "x.wav", audio.T, RATE, "FLOAT")
    with pytest.raises(AudioError, match=r"NaN or infinity at 1\.500 s"):
        list(open_audio(tmp_path / "x.wav", start=1).blocks(1000))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": SAMPLES / RATE}, "past the end"),
        ({"start": 1e308}, "past the end"),
        ({"start": -1}, "0 or more"),
        ({"start": np.nan}, "0 or more"),
        ({"duration": 0}, "more than 0"),
        ({"duration": -1}, "more than 0"),
    ],
)
def test_impossible_excerpts(make, options, message):
    with pytest.raises(AudioError, match=message):
        open_audio(make("wav 16"), **options)


def test_a_duration_past_the_end_warns(make):
    with pytest.warns(ProxsepWarning, match="instead of 5 s"):
        assert open_audio(make("wav 16"), start=2, duration=5).samples == SAMPLES - 2 * RATE


def test_a_file_that_shrinks_between_passes(make):
    reader = open_audio(make("wav 16"))
    os.truncate(reader.path, 5000)
    with pytest.raises(AudioError, match="truncated"):
        list(reader.blocks(1000))


def test_ctrl_c_inside_the_decoder_is_not_taken_for_damage(make, monkeypatch):
    reader = open_audio(make("mp3"))
    read_at = sndfile_source.read_at

    def interrupted(file, position, count):
        if position > 5000:
            signal.raise_signal(signal.SIGINT)
        return read_at(file, position, count)

    monkeypatch.setattr(sndfile_source, "read_at", interrupted)
    with pytest.raises(KeyboardInterrupt):
        list(reader.blocks(1000))


def test_streaming_needs_little_memory(tmp_path):
    soundfile.write(tmp_path / "x.flac", np.zeros((8_000_000, 1), np.int16), RATE)
    with contextlib.ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        assert sum(block.size for block in open_audio(tmp_path / "x.flac").blocks(9000)) == 8e6
        assert tracemalloc.get_traced_memory()[1] < 2e6

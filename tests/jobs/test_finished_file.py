"""`--to`, `--mix` and `--loudness`. FFmpeg reads and measures what is written."""

import io
import json
import os
import signal
import sys
from pathlib import Path

import av
import matplotlib.image
import numpy as np
import pytest
import soundfile

import proxsep
from audio.test_audio_writing import size_limit
from commands import read, record, snapshot, spawn, wait_until, write_song
from marks import slow
from media import RATE, encode, ffmpeg_loudness, probe, tones, true_peak
from proxsep.audio.writing import AudioWriter
from proxsep.evaluation import snr

MUTE = ("--mix", "soft=off")
TAGS = {"title": "Tüne", "artist": "Band", "album": "LP", "track": "3/9"}
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def song(split):
    soundfile.write("song.wav", tones().T, RATE, "FLOAT")
    return tones()


def others():
    return sorted({*snapshot(Path())} - {"split.yaml", "song.wav"})


def loudness(found):
    return ffmpeg_loudness(found.audio, found.rate, found.layout)


def test_the_mix_is_of_the_finished_stems(command):
    piece = proxsep.demo_piece(seconds=1, rate=11025)
    audio = (np.array([[1, 0.3], [0.6, 1]]) @ [*piece.values()]).astype("f4")
    soundfile.write("song.wav", audio.T, 11025, "FLOAT")
    flags = "--mix", "percussive=-12", "--to", "backing.wav"
    status, text, _ = command("run", "hpss-learned", "song.wav", *flags)
    assert (status, others()) == (0, ["backing.wav"])
    assert text.startswith("backing.wav: harmonic 0 dB, percussive -12 dB")
    stems = proxsep.run("hpss-learned", audio, 11025)
    assert snr(stems["harmonic"] + 10**-0.6 * stems["percussive"], read("backing.wav")) > 120


@pytest.mark.parametrize(("gain", "factor"), [("off", 0), ("-inf", 0), ("+6dB", 10**0.3)])
def test_an_output_is_muted_or_raised(split, song, gain, factor):
    assert split("song.wav", "--mix", f"soft={gain}", "--to", "a/b.WAV", "--start", 0.5)[0] == 0
    np.testing.assert_allclose(read("a/b.WAV"), (0.75 + factor / 4) * song[:, 24000:], atol=1e-6)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("mp3", "mp3"),
        ("flac", "m4a"),
        ("mp4", "flac"),
        *(slow("mp3", x) for x in ("wav", "aif", "opus", "mkv")),
    ],
)
def test_tags_cover_and_length_are_kept(split, given, wanted):
    matplotlib.image.imsave(picture := io.BytesIO(), np.eye(8), format="png")
    with av.open("in", "w", given) as output:
        output.metadata.update(TAGS)
        sound = output.add_stream({"mp4": "aac"}.get(given, given), rate=RATE)
        cover = av.Packet(picture.getvalue())
        cover.stream = output.add_stream("png", width=8, height=8, pix_fmt="rgba")
        cover.stream.disposition, cover.pts = av.stream.Disposition.attached_pic.value, 0
        frame = av.AudioFrame.from_ndarray(tones(), "fltp", "stereo")
        frame.sample_rate, frame.pts = RATE, 0
        output.mux([cover, *sound.encode(frame), *sound.encode(None)])
    assert split("in", *MUTE, "--to", f"out.{wanted}")[0] == 0
    with av.open(f"out.{wanted}") as found:
        tags = {k.lower(): v for k, v in (found.streams.audio[0].metadata | found.metadata).items()}
        assert TAGS.items() <= tags.items()
        assert bytes(next(found.demux(video=0))) == picture.getvalue()
    assert snr(0.75 * tones(), probe(f"out.{wanted}").audio[:, :RATE]) > 15  # so it is not late
    assert proxsep.read_audio(f"out.{wanted}")[0].shape == (2, RATE)


@pytest.mark.parametrize(
    ("suffix", "target"),
    [("flac", -30), ("wav", -4.5), ("mp3", -6), slow("m4a", -6), slow("opus", -16)],
)
def test_a_loudness_is_met_without_clipping(split, song, suffix, target):
    status, text, message = split("song.wav", *MUTE, "--to", f"x.{suffix}", "--loudness", target)
    found = probe(f"x.{suffix}")
    assert (status, message, "limited" in text) == (0, "", target > -10)
    assert loudness(found) == pytest.approx(target, abs=0.15)
    assert np.abs(found.audio).max() < 1
    if suffix == "flac":  # what fits gets a plain gain
        assert snr(song * found.audio.std() / song.std(), found.audio) > 100


def test_drums_alone_reach_a_usual_loudness(split):
    drums = proxsep.demo_piece(seconds=2, rate=RATE)["percussive"]
    soundfile.write("drums.wav", drums, RATE, "FLOAT")
    assert split("drums.wav", *MUTE, "--to", "x.wav", "--loudness", -16)[::2] == (0, "")
    assert loudness(probe("x.wav")) == pytest.approx(-16, abs=0.1)
    # At four times the rate, as the standard measures it, a peak can read 0.69 dB too low.
    assert true_peak(read("x.wav")) < 10 ** ((-1 + 0.69) / 20)


@pytest.mark.parametrize("suffix", ["mp3", slow("m4a"), slow("opus")])
def test_what_an_encoder_adds_to_the_peaks_or_takes_off_the_loudness(split, rng, suffix):
    soundfile.write("noise.wav", np.sign(rng.normal(size=RATE // 2)) / 8, RATE)
    assert split("noise.wav", *MUTE, "--to", f"x.{suffix}", "--loudness", -9)[0] == 0
    found = probe(f"x.{suffix}")
    assert loudness(found) == pytest.approx(-9, abs=0.15) and np.abs(found.audio).max() < 1


@pytest.mark.parametrize("suffix", ["flac", slow("m4a"), slow("opus")])
def test_surround_sound_keeps_its_channels_and_weights(split, suffix):
    audio = tones(6, level=0.1) * np.array([[1], [1], [0.5], [0], [2], [1]], "f4")
    audio[3] = 0.3 * np.sin(2 * np.pi * 60 * np.arange(RATE) / RATE)
    encode(Path("in.flac"), audio, "flac", "flac", layout="5.1(side)")
    assert split("in.flac", *MUTE, "--to", f"x.{suffix}", "--loudness", -23)[0] == 0
    found = probe(f"x.{suffix}")
    assert found.layout.startswith("5.1") and loudness(found) == pytest.approx(-23, abs=0.15)
    assert np.diag(np.corrcoef(audio, found.audio[:, :RATE]), 6).min() > 0.9


def test_the_stems_in_a_folder_add_up_to_the_loudness(split, song):
    assert split("song.wav", "--loudness", -5)[0] == 0
    soft, rest = (read(f"separated/song/{name}.wav") for name in ("soft", "rest"))
    np.testing.assert_allclose(3 * soft, rest, atol=1e-6)
    assert ffmpeg_loudness(soft + rest, RATE) == pytest.approx(-5, abs=0.1)
    assert np.abs(soft + rest).max() < 0.9
    assert "skipped" in split("song.wav", "--loudness", -5)[1]
    assert "another loudness" in split("song.wav")[2]


@pytest.mark.parametrize("audio", [np.zeros(RATE), tones(1, RATE // 4)[0]])
def test_what_has_no_loudness_keeps_its_level(split, audio):
    soundfile.write("song.wav", audio, RATE, "FLOAT")
    status, _, message = split("song.wav", *MUTE, "--to", "x.wav", "--loudness", -16)
    assert (status, "not applied" in message) == (0, True)
    np.testing.assert_allclose(read("x.wav")[0], 0.75 * audio, atol=1e-7)


def test_a_loudness_that_is_out_of_reach_is_not_claimed(split):
    soundfile.write("song.wav", tones(1, RATE // 2).T, RATE)
    status, text, message = split("song.wav", *MUTE, "--to", "x.wav", "--loudness", -0.5)
    reached = f"{loudness(probe('x.wav')):.1f} LUFS"
    assert (status, reached in text, f"{reached} and not -0.5" in message) == (0, True, True)
    assert np.abs(read("x.wav")).max() < 0.9


@pytest.mark.parametrize(
    ("rate", "written"), [(88200, 44100), slow(96000, 48000), slow(37800, 48000)]
)
def test_an_mp3_is_written_at_a_rate_that_it_can_hold(split, rate, written):
    def tone(rate):
        return 0.5 * np.sin(2 * np.pi * 997 * np.arange(rate) / rate)

    Path("split.yaml").write_text("{context: 0.1, outputs: {same: input}}")
    soundfile.write("song.wav", tone(rate), rate, "FLOAT")
    status, _, message = split("song.wav", "--to", "x.mp3", "--chunk", 0.2)
    assert (status, f"at {written} Hz" in message, probe("x.mp3").rate) == (0, True, written)
    assert np.abs(probe("x.mp3").audio[0] - tone(written))[2000:-2000].max() < 2e-3


def test_a_mix_that_would_clip_is_turned_down(split, song):
    assert "turned down" in split("song.wav", "--mix", "rest=12", "--to", "x.flac")[2]
    assert 0.998 < np.abs(read("x.flac")).max() <= 1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--mix soft=-3", "needs a file"),
        ("--to x.wav --mix sof=-3", "Did you mean 'soft'"),
        ("--to x.wav --mix soft", "NAME=DB"),
        ("--to x.wav --mix soft=nan", "NAME=DB"),
        ("--to x.wav --mix soft=1 --mix soft=2", "given twice"),
        ("--to x.wav --mix soft=off --mix rest=off", "mutes every output"),
        ("--to x", ".mp3"),
        ("--to x.mp3 --depth 16", "no bit depth"),
        ("--to x.mp3 --format flac", "--format is for the stems"),
        ("--to x.wav --loudness 16", "such as -16"),
        ("--to x.wav --loudness -16 --gain 3", "not allowed with"),
        ("--to song.wav --overwrite", "is an input"),
        ("--to {name}.wav --overwrite", "is an input"),
        ("--to out/song/soft.wav -o out", "name of a stem"),
        ("--to x.wav other.wav", "'x/{name}.wav'"),
    ],
)
def test_mistakes_write_nothing(split, song, flags, words):
    before = snapshot(Path())
    status, _, message = split("song.wav", *flags.split())
    assert (status, snapshot(Path())) == (2, before)
    assert words in message


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(split, song, link):
    link("song.wav", "link.wav")
    assert "is an input" in split("link.wav", "--to", "song.wav", "--overwrite")[2]


def test_outputs_of_different_rates_are_not_added(command, song):
    Path("two.yaml").write_text("outputs: {same: input, low: 'resample(input, to=16 kHz)'}")
    run = "run", "two.yaml", "song.wav", "--to", "x.wav"
    assert "--mix NAME=off" in command(*run)[2] and others() == ["two.yaml"]
    assert command(*run, "--mix", "same=off", "--loudness", -20)[0] == 0
    assert (probe("x.wav").rate, probe("x.wav").audio.shape) == (16000, (2, 16000))


def test_a_file_is_replaced_only_on_request(split, song):
    Path("x.wav").write_text("mine")
    status, _, message = split("song.wav", *MUTE, "--to", "x.wav")
    assert (status, "--overwrite" in message, Path("x.wav").read_text()) == (2, True, "mine")
    status, _, message = split("song.wav", "--to", "x.wav", "--overwrite")
    assert (status, "add up to the input" in message) == (0, True)
    np.testing.assert_allclose(read("x.wav"), song, atol=1e-7)


def test_an_output_folder_that_looks_like_a_file_gets_a_hint(split, song):
    assert "--to one.mp3" in split("song.wav", "-o", "one.mp3")[2]
    assert split("song.wav", "-o", "v1.2")[::2] == (0, "")


@pytest.mark.parametrize("jobs", [1, slow(2)])
def test_each_input_gets_a_file_of_its_name(split, jobs):
    songs = [write_song(Path(f"album/{name}.wav"), seed=i) for i, name in enumerate("ab")]
    for _ in range(2):  # the second time, the results lie among the inputs
        flags = "--to", "album/new/{name}.flac", "--jobs", jobs, "--overwrite"
        assert split("album", *MUTE, *flags)[0] == 0
    assert sorted(snapshot(Path("album/new"))) == ["a.flac", "b.flac"]
    for song in songs:
        assert snr(0.75 * read(song), read(f"album/new/{song.stem}.flac")) > 100


def test_mixes_below_the_input_folder_are_no_inputs_when_stems_are_written_too(split):
    write_song(Path("album/a.wav"))
    run = "album", *MUTE, "--to", "album/new/{name}.flac", "-o", "out"
    assert split(*run)[0] == 0
    status, printed, _ = split(*run)
    assert (status, printed.count("skipped")) == (0, 2)


def test_an_original_in_a_folder_that_is_passed_over_is_not_replaced(split):
    for disc, seconds in {"one": 1, "two": 0.5}.items():
        write_song(Path(f"album/{disc}/01.wav"), seconds=seconds)
    before = snapshot(Path())
    status, _, error = split("album", *MUTE, "--to", "album/one/{name}.wav", "--overwrite")
    assert (status, snapshot(Path())) == (2, before)
    assert "'album/one/01.wav' lies in an input folder" in error


@pytest.mark.parametrize(("gain", "said"), [(0, False), (6, True)])
def test_a_float_mix_beyond_full_scale_is_kept_with_a_warning(split, gain, said):
    soundfile.write("song.wav", tones().T / np.abs(tones()).max(), RATE, "FLOAT")
    status, _, error = split("song.wav", "--mix", "soft=0", "--gain", gain, "--to", "x.wav")
    assert (status, "peaks at +6.00 dBFS" in error, "peaks at" in error) == (0, said, said)
    assert np.abs(read("x.wav")).max() == pytest.approx(10 ** (gain / 20))


def test_standard_input_leaves_no_folder(split, song, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("song.wav").read_bytes())))
    assert split("-", *MUTE, "--to", "x.wav")[0] == 0
    assert sorted(map(str, Path().iterdir())) == ["song.wav", "split.yaml", "x.wav"]


def test_with_a_folder_the_run_is_recorded_skipped_and_repeated(command, split, song):
    run = "song.wav", *MUTE, "--to", "x.flac", "--depth", 16, "--loudness", -20, "-o", "out"
    assert split(*run)[0] == 0
    np.testing.assert_allclose(read("out/song/soft.wav"), song / 4, atol=1e-7)
    assert record(Path("out/song"))["mix"]["loudness"] == pytest.approx(-20, abs=0.05)
    assert split(*run)[1].count("skipped") == 2
    assert "'x.flac' exists" in split(*run, "--mix", "rest=-1")[2]
    assert command("run", "out/song/run.json", "--to", "y.flac")[0] == 0
    assert Path("x.flac").read_bytes() == Path("y.flac").read_bytes()
    assert "Add --to" in command("run", "out/song/run.json", "-o", "again")[2]
    assert command("run", "out/song/run.json", "--to", "z.wav", "--gain", 0)[0] == 0
    np.testing.assert_allclose(read("z.wav"), 0.75 * song, atol=1e-7)


def test_a_stored_record_of_a_mix_opens(command, split, song):
    assert command("run", STORED / "run-mix-v1.json", "song.wav", "--to", "x.wav")[0] == 0
    stored = json.loads((STORED / "run-mix-v1.json").read_text())["mix"]
    assert loudness(probe("x.wav")) == pytest.approx(stored["options"]["loudness"], abs=0.1)


@pytest.mark.slow
def test_a_report_brings_its_folder(split, song):
    assert split("song.wav", *MUTE, "--to", "x.mp3", "--report", "--format", "m4a")[0] == 0
    names = [Path(name).name for name in others()]
    assert names == ["report.html", "rest.m4a", "run.json", "soft.m4a", "x.mp3"]


@pytest.mark.parametrize("suffix", ["wav", "mp3", "m4a", slow("mkv"), slow("opus")])
@pytest.mark.parametrize("level", [("--gain", 0), ("--loudness", -16)])
def test_a_full_disk_leaves_the_old_file(split, song, suffix, level):
    (old := Path(f"x.{suffix}")).write_text("old")
    with size_limit(5000):
        status, _, message = split("song.wav", *MUTE, "--to", old, "--overwrite", *level)
    assert (status, "Free some space" in message) == (1, True)
    assert (others(), old.read_text()) == ([old.name], "old")


@pytest.mark.parametrize("suffix", ["flac", "m4a"])
def test_an_interrupt_leaves_nothing(split, song, monkeypatch, suffix):
    def write(self, block, write=AudioWriter.write):
        write(self, block)
        raise KeyboardInterrupt

    monkeypatch.setattr(AudioWriter, "write", write)
    assert split("song.wav", *MUTE, "--to", f"x.{suffix}", "-o", "out")[0] == 1
    assert others() == []


@pytest.mark.slow
def test_ctrl_c_while_ffmpeg_writes(split, rng):
    soundfile.write("song.wav", rng.normal(size=(120 * RATE, 2)) / 9, RATE)
    with spawn("run", "split.yaml", "song.wav", *MUTE, "--to", "x.m4a") as process:
        wait_until(lambda: any(file.stat().st_size for file in Path().glob(".proxsep-*")))
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].strip().endswith("proxsep: interrupted.")
    assert others() == []

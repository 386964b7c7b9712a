"""Stems keep the layout, tags, timecode and markers of their input."""

import shutil
import struct
import subprocess
from fractions import Fraction

import numpy as np
import pytest
import soundfile

from commands import record
from media import RATE, add_chunks, chunk_of, encode, probe, riff, stems, tones
from proxsep.audio import writing

RUN = ("run", "hpss-median", "--jobs", "1")
OUTPUTS = ["wav", "flac", "aiff", "mp3"]
TAGS = {"title": "Пісня 歌 🎵", "artist": "Björk", "album": "Ünï", "genre": "Dub", "date": "1997"}
HOUR = 3600 * RATE


@pytest.fixture
def separate(command, tmp_path):
    """Gives the path of the harmonic stem."""

    def run(song, suffix="wav", *flags):
        output = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
        status, _, run.message = command(*RUN, song, "--format", suffix, "-o", output, *flags)
        assert (status, "cannot be read" in run.message) == (0, False), run.message
        return output / song.stem / f"harmonic.{suffix}"

    return run


def broadcast_wav(path, audio, *, tags=(), **options):
    tags = {"time_reference": str(HOUR), "originator": "Recorder", **dict(tags)}
    return encode(path, audio, "wav", "pcm_s16le", tags=tags, write_bext="1", **options)


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff"])
def test_title_timecode_and_layout_of_a_broadcast_wav(separate, tmp_path, suffix):
    song = broadcast_wav(tmp_path / "x.wav", tones(3), layout="2.1", tags={"title": "Tune"})
    found = stems(separate(song, suffix).parent, suffix)
    assert [stem.tags["title"] for stem in found] == ["Tune (harmonic)", "Tune (percussive)"]
    assert {(stem.layout, stem.tags["time_reference"]) for stem in found} == {("2.1", str(HOUR))}
    np.testing.assert_allclose(sum(stem.audio for stem in found), probe(song).audio, atol=1e-6)
    again = probe(separate(separate(song, suffix), "wav", "--start", "0.25"))
    assert (again.layout, again.tags["time_reference"]) == ("2.1", str(HOUR + RATE // 4))


SOURCES = {
    "wav": ("wav", "pcm_s16le", {}),
    "rf64": ("wav", "pcm_s16le", {"rf64": "always"}),
    "aiff": ("aiff", "pcm_s16be", {"write_id3v2": "1"}),
    "caf": ("caf", "pcm_s16le", {}),
    "flac": ("flac", "flac", {}),
    "opus": ("ogg", "libopus", {}),
    "ogg flac": ("ogg", "flac", {}),
    "mp3": ("mp3", "mp3", {}),
    "mp3 with UTF-16": ("mp3", "mp3", {"id3v2_version": "3"}),
    "m4a": ("ipod", "aac", {}),
    "mka": ("matroska", "flac", {}),
    "tta": ("tta", "tta", {}),
}


@pytest.mark.parametrize(
    ("source", "suffix"), [*((s, "flac") for s in SOURCES), *(("flac", s) for s in OUTPUTS)]
)
def test_tags_pass_from_any_format_to_any(separate, tmp_path, source, suffix):
    format, codec, options = SOURCES[source]
    song = encode(tmp_path / "x", tones(), format, codec, tags=TAGS, **options)
    found = probe(separate(song, suffix)).tags
    assert {key: found.get(key) for key in TAGS} == TAGS | {"title": f"{TAGS['title']} (harmonic)"}


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_an_albums_numbering_stays_and_the_mixs_own_figures_go(separate, tmp_path, suffix):
    tags = {"track": "3/12", "disc": "2", "album_artist": "Various", "comment": "Take 2"}
    stale = {"isrc": "XX0000000000", "replaygain_track_gain": "-9 dB"}
    song = encode(tmp_path / "x", tones(), "flac", "flac", tags=tags | stale)
    found = probe(separate(separate(song, suffix), "flac")).tags
    assert found == tags | {"title": "harmonic (harmonic)"}


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_tags_stay_text(separate, tmp_path, suffix):
    title = "../../x {0} %s $(y) <b>\x1b[2J\nTIME_REFERENCE=1 data\\ \"'" + "é" * 3000
    song = encode(tmp_path / "x", tones(), "flac", "flac", tags={"title": title, "artist": "="})
    found = probe(separate(song, suffix))
    assert (found.tags["title"], found.tags["artist"]) == (f"{title} (harmonic)", "=")
    assert "time_reference" not in found.tags
    assert (found.audio.shape, "\x1b" in separate.message) == ((2, RATE), False)


@pytest.mark.parametrize("source", ["wav", "mka"])
def test_tags_in_an_old_code_page(separate, tmp_path, source):
    song = encode(tmp_path / "x", tones(), *SOURCES[source][:2], tags={"artist": "Bj#rk"})
    song.write_bytes(song.read_bytes().replace(b"Bj#rk", "Björk".encode("cp1252")))
    assert probe(separate(song, "flac")).tags["artist"] == "Björk"


def test_an_endless_tag_is_cut_with_a_warning(separate, tmp_path):
    song = encode(tmp_path / "x", tones(), "flac", "flac", tags={"album": "x" * 200_000})
    assert probe(separate(song)).tags["album"] == "x" * 10_000
    assert "cut to 10,000" in separate.message


def test_damaged_notes_never_cost_the_audio(command, tmp_path, rng):
    for index in range(20):
        song = encode(tmp_path / f"in{index}.wav", tones(samples=4800), "wav", "pcm_s16le")
        names = {b"cue ": b"", b"smpl": b"", b"bext": b"", b"id3 ": b"ID3\4\0\0", b"LIST": b"adtl"}
        junk = (start + rng.bytes(rng.integers(0, 400)) for start in names.values())
        add_chunks(song, b"".join(map(riff, names, junk)))
        assert command(*RUN, song, "--format", OUTPUTS[index % 4])[0] == 0
        stem = tmp_path / f"separated/in{index}/harmonic.{OUTPUTS[index % 4]}"
        assert soundfile.read(stem)[0].shape == (4800, 2)


@pytest.mark.parametrize("suffix", ["wav", "flac"])
@pytest.mark.parametrize(
    ("source", "layout", "channels"),
    [
        *(("wav", "5.1", 6), ("wav", "5.1(side)", 6), ("wav", "7.1", 8), ("wav", "4.0", 4)),
        *(("flac", "5.1(side)", 6), ("flac", "3.1", 4), ("mka", "5.1", 6), ("rf64", "3.1", 4)),
        *(("aiff", "2.1", 3), ("aiff", "7.1", 8), ("caf", "quad", 4), ("opus", "5.1", 6)),
    ],
)
def test_layouts(separate, tmp_path, source, layout, channels, suffix):
    format, codec, options = SOURCES[source]
    song = encode(tmp_path / "x", tones(channels, 9600), format, codec, layout=layout, **options)
    assert probe(separate(song, suffix)).layout == layout


def test_channels_in_film_order_are_put_in_the_order_of_their_mask(separate, tmp_path):
    soundfile.write(tmp_path / "x.aiff", tones(6).T, RATE, "FLOAT")
    left_centre_right = struct.pack(">4sIIII", b"CHAN", 12, 123 << 16 | 6, 0, 0)
    found = stems(separate(add_chunks(tmp_path / "x.aiff", left_centre_right)).parent, "wav")
    assert found[0].layout.startswith("5.1")
    total = sum(stem.audio for stem in found)
    np.testing.assert_allclose(total, tones(6)[[0, 2, 1, 5, 3, 4]], atol=1e-6)


def test_channels_without_a_place_are_given_none(separate, tmp_path):
    soundfile.write(tmp_path / "x.wav", tones(6).T, RATE)
    assert b"CHANNEL_MASK=0x0000" in separate(tmp_path / "x.wav", "flac").read_bytes()
    assert probe(separate(separate(tmp_path / "x.wav", "flac"))).layout == "6 channels"


def test_b_format_stays_b_format(separate, tmp_path):
    soundfile.write(tmp_path / "x.wav", tones(4).T, RATE, format="WAVEX")
    data, guid = (tmp_path / "x.wav").read_bytes(), bytes.fromhex("2107d3118644c8c1ca000000")
    (tmp_path / "x.wav").write_bytes(data[:40] + bytes(4) + data[44:48] + guid + data[60:])
    assert chunk_of(separate(tmp_path / "x.wav"), b"fmt ")[20:] == bytes(4) + b"\3\0\0\0" + guid


def with_markers(path, **options):
    points = {7: 6000, 8: 24000, 9: 9600, 10: 47000}
    cues = b"".join(struct.pack("<II4sIII", n, at, b"data", 0, 0, at) for n, at in points.items())
    labels = {7: "Intro", 8: "Припев", 9: "Verse", 10: "End"}
    names = b"".join(
        riff(b"labl", struct.pack("<I", n) + f"{t}\0".encode()) for n, t in labels.items()
    )
    region = riff(b"ltxt", struct.pack("<II4s4H", 9, 9600, b"rgn ", 0, 0, 0, 0))
    loops = struct.pack("<12I", 1, 1, 14400, 28799, 0, 3, 2, 0, 0, 47999, 0, 0)
    return add_chunks(
        broadcast_wav(path, tones(), **options),
        riff(b"cue ", struct.pack("<I", 4) + cues)
        + riff(b"LIST", b"adtl" + names + region)
        + riff(b"smpl", struct.pack("<9I", 0, 0, 20833, 57, 2**30, 0, 0, 2, 0) + loops),
    )


EXCERPT = ("--start", "0.25", "--duration", "0.5")


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3"])
@pytest.mark.parametrize("rf64", ["never", "always"])
def test_cues_are_shifted_for_an_excerpt(separate, tmp_path, suffix, rf64):
    song = with_markers(tmp_path / "x.wav", rf64=rf64)
    whole = [(6000, "Intro"), (9600, "Verse"), (24000, "Припев"), (47000, "End")]
    if suffix != "wav":  # their chapters count milliseconds
        whole[3] = (46992, "End")
    assert sorted(probe(separate(song, suffix)).chapters) == whole
    found = probe(separate(song, suffix, *EXCERPT))
    assert sorted(found.chapters) == [(0, "Verse"), (12000, "Припев")]
    assert found.tags["time_reference"] == str(HOUR + 12000)


def test_loops_and_regions_are_shifted_for_an_excerpt(separate, tmp_path):
    song = with_markers(tmp_path / "x.wav")
    stem = separate(song, "wav", *EXCERPT)
    sampler = struct.unpack("<15I", chunk_of(stem, b"smpl"))
    assert (sampler[3:5], sampler[7], sampler[10:]) == ((57, 2**30), 1, (1, 2400, 16799, 0, 3))
    assert chunk_of(stem, b"ltxt")[4:8] == struct.pack("<I", 7200)
    assert probe(stem).tags["encoded_by"] == "Recorder"
    for suffix in ("flac", "mp3"):
        tags = probe(separate(song, suffix, *EXCERPT)).tags
        assert (tags["loopstart"], tags["looplength"]) == ("2400", "14400")


@pytest.mark.parametrize("count", [2500, 2501])
def test_cues_are_all_kept_or_their_loss_is_said(separate, tmp_path, count):
    points = (struct.pack("<II4s8xI", n, n, b"data", n) for n in range(1, count + 1))
    cues = riff(b"cue ", struct.pack("<I", count) + b"".join(points))
    found = probe(separate(add_chunks(broadcast_wav(tmp_path / "x.wav", tones()), cues)))
    assert (len(found.chapters) == count) != ("of 2,501 cue points" in separate.message)
    assert found.tags["time_reference"] == str(HOUR)


def test_markers_in_aiff(separate, tmp_path):
    stem = separate(with_markers(tmp_path / "x.wav"), "aiff", *EXCERPT)
    assert chunk_of(stem, b"MARK") == b"".join(
        [
            b"\0\4",
            struct.pack(">HI6p", 1, 0, b"Verse"),
            struct.pack(">HI14p", 2, 12000, "Припев".encode()),
            struct.pack(">HI10p", 3, 2400, b"beg loop"),
            struct.pack(">HI10p", 4, 16800, b"end loop"),
        ]
    )
    assert struct.unpack(">bb6x6h", chunk_of(stem, b"INST")) == (57, -25, 2, 3, 4, 0, 0, 0)
    back = separate(stem)
    sampler = struct.unpack("<15I", chunk_of(back, b"smpl"))
    assert (sampler[3:5], sampler[10:13]) == ((57, 2**30), (1, 2400, 16799))
    assert probe(back).chapters == [(0, "Verse"), (12000, "Припев")]


@pytest.mark.parametrize("suffix", ["flac", "mp3"])
def test_chapters_become_cues(separate, tmp_path, suffix):
    song = separate(with_markers(tmp_path / "x.wav"), suffix, *EXCERPT)
    assert probe(separate(song)).chapters == [(0, "Verse"), (12000, "Припев")]


def test_rf64_holds_it_all_too(separate, tmp_path, monkeypatch):
    song = with_markers(tmp_path / "x.wav", tags={"title": "歌"})
    plain = probe(separate(song))
    monkeypatch.setattr(writing, "_WAV_LIMIT", 1000)
    stem = separate(song)
    data, long = stem.read_bytes(), probe(stem)
    assert (data[:4], data[20:28]) == (b"RF64", struct.pack("<Q", len(data) - 8))
    assert (long.tags, long.chapters) == (plain.tags, plain.chapters)
    np.testing.assert_array_equal(long.audio, plain.audio)


@pytest.mark.parametrize(
    ("format", "codec"), [("matroska", "flac"), ("mpegts", "mp2"), ("mov", "alac")]
)
def test_sound_that_starts_late_in_a_video(separate, tmp_path, format, codec):
    film = encode(tmp_path / "x", tones(), format, codec, picture=25, times=[0.5])
    stem = separate(film, "wav", "--start", "0.25")
    delay = record(stem.parent)["input"]["delay"]
    assert delay == pytest.approx(0.5 - (codec == "mp2") * 481 / RATE, abs=1e-4)  # its priming
    assert f"starts {delay:.3f} s after its picture" in separate.message
    assert int(probe(stem).tags["time_reference"]) == round((delay + 0.25) * RATE)


@pytest.mark.parametrize(
    ("label", "rate", "seconds"),
    [
        ("10:00:00:05", 25, 36000.2),
        ("01:00:00:00", Fraction(24000, 1001), 3603.6),
        ("01:00:00;00", Fraction(30000, 1001), 107892 * 1001 / 30000),
    ],
)
def test_a_films_timecode(separate, tmp_path, label, rate, seconds):
    film = encode(tmp_path / "x", tones(), "mov", "alac", picture=rate, tags={"timecode": label})
    assert int(probe(separate(film)).tags["time_reference"]) == round(seconds * RATE)
    assert "picture" not in separate.message


def test_plain_audio_gains_no_notes_but_a_full_format_chunk(separate, tmp_path):
    soundfile.write(tmp_path / "x.wav", tones().T, RATE)
    stem = separate(tmp_path / "x.wav")
    assert chunk_of(stem, b"fmt ") == struct.pack("<HHIIHHH", 3, 2, RATE, 8 * RATE, 8, 32, 0)
    assert chunk_of(stem, b"fact") == struct.pack("<I", RATE)
    assert probe(stem).tags == {}
    if shutil.which("sox"):
        assert subprocess.run(["sox", "--i", stem], capture_output=True).stderr == b""

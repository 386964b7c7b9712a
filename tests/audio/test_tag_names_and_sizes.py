"""Tags under several names, long tags, and the sizes of an output's chunks."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile
from tinytag import TinyTag

from media import RATE, add_chunks, chunk_of, encode, probe, riff, tones

SHORT = tones(samples=4800)
CODECS = {"flac": "flac", "ogg": "libopus", "mp3": "mp3", "wav": "pcm_s16le", "aiff": "pcm_s16be"}


@pytest.fixture
def stem(command, tmp_path):
    """Gives the path of an output that is the input itself."""
    (tmp_path / "copy.yaml").write_text("outputs: {same: input}")

    def run(song, suffix="flac", *flags):
        output = tmp_path / f"{song.name}-as-{suffix}"
        status, _, message = command(
            "run", "copy.yaml", song, "--format", suffix, "-o", output, *flags
        )
        assert (status, message) == (0, "")
        return output / song.stem / f"same.{suffix}"

    return run


def tagged(folder, format, tags):
    """A key may end in ~, to stand twice: FFmpeg would write it only once."""
    song = encode(folder / "x", SHORT, format, CODECS[format], tags=tags)
    if format == "flac":
        song.write_bytes(song.read_bytes().replace(b"ARTIS~=", b"ARTIST="))
        song.write_bytes(song.read_bytes().replace(b"ARTIST~=", b"ARTISTS="))
    return song


@pytest.mark.parametrize(
    ("format", "tags", "artist"),
    [
        ("flac", {"ARTIST": "One & Two", "ARTISTS": "One", "ARTIST~": "Two"}, "One & Two"),
        ("flac", {"ARTISTS": "One", "ARTIST~": "Two", "ARTIST": "The Duo"}, "The Duo"),
        ("flac", {"ARTISTS": "One", "ARTIST~": "Two"}, "One; Two"),
        ("flac", {"ARTIST": "One More", "ARTIS~": "One"}, "One More; One"),
        ("flac", {"AUTHOR": "Writer", "ARTIST": "Reader"}, "Reader"),
        ("flac", {"AUTHOR": "Writer"}, "Writer"),
        ("ogg", {"ARTIST": "One & Two", "ARTISTS": "One"}, "One & Two"),
        ("mp3", {"artist": "One & Two", "ARTISTS": "One"}, "One & Two"),
        ("mp3", {"ARTISTS": "One"}, "One"),
    ],
)
def test_another_name_for_the_artist_only_stands_in(stem, tmp_path, format, tags, artist):
    assert probe(stem(tagged(tmp_path, format, tags))).tags["artist"] == artist


def test_a_date_a_total_and_a_comment_under_two_names_are_not_joined(stem, tmp_path):
    tags = {"track": "3/12", "TRACKTOTAL": "13", "COMMENT_": "Take 2", "COMMENTS": "Old"}
    song = tagged(tmp_path, "flac", tags)
    song.write_bytes(song.read_bytes().replace(b"COMMENT_=", b"COMMENT= "))
    found = probe(stem(song)).tags
    assert (found["track"], found["comment"]) == ("3/12", " Take 2")
    song = tagged(tmp_path, "mp3", {"TDRL": "1997", "date": "1997-05-01"})
    song.write_bytes(song.read_bytes().replace(b"TDRL", b"TYER"))
    assert probe(stem(song, "mp3")).tags["date"] == "1997-05-01"


def test_tinytag_stays_as_it_is_for_its_other_users(stem, tmp_path):
    song = tagged(tmp_path, "flac", {"ARTISTS": "One"})
    stem(song)
    assert TinyTag.get(song).artist == "One"


@pytest.mark.parametrize("format", ["wav", "aiff"])
@pytest.mark.parametrize("length", [2100, 9000])
def test_a_long_comment_is_read_and_so_are_the_tags_after_it(stem, tmp_path, format, length):
    tags = {"comment": "c" * length, "title": "Tune", "copyright": "Ours"}
    found = probe(stem(tagged(tmp_path, format, tags))).tags
    assert {key: found.get(key) for key in tags} == tags | {"title": "Tune (same)"}


def test_a_long_comment_in_a_big_endian_wav(stem, tmp_path):
    soundfile.write(tmp_path / "x.wav", SHORT.T, RATE, endian="BIG")
    info = b"INFO" + struct.pack(">4sI2100s4sI4s", b"ICMT", 2100, b"c" * 2099, b"IART", 4, b"One")
    song = add_chunks(tmp_path / "x.wav", b"LIST" + struct.pack(">I", len(info)) + info)
    found = probe(stem(song)).tags
    assert (found["comment"], found["artist"]) == ("c" * 2099, "One")


@pytest.mark.parametrize("suffix", ["wav", "aiff"])
@pytest.mark.parametrize("length", [2100, 9000])
def test_a_long_tag_in_an_output_hides_no_other_from_libsndfile(stem, tmp_path, suffix, length):
    output = stem(tagged(tmp_path, "flac", {"title": "t" * length, "artist": "One"}), suffix)
    with soundfile.SoundFile(output) as sound:
        assert sound.artist == "One"
    assert probe(stem(output)).tags["title"] == "t" * length + " (same) (same)"


@pytest.mark.parametrize("name", [b"IPRT", b"ITRK", b"TRCK"])
def test_a_wavs_track_number_under_any_of_its_names(stem, tmp_path, name):
    song = add_chunks(tagged(tmp_path, "wav", {}), riff(b"LIST", b"INFO" + riff(name, b"3/12\0")))
    assert probe(stem(song, "wav")).tags["track"] == "3/12"


@pytest.mark.parametrize(
    ("channels", "samples", "depth"), [(1, 801, 24), (3, 801, 24), (1, 800, 24), (1, 801, 16)]
)
def test_the_pad_byte_of_an_aiff_is_no_sound(stem, tmp_path, channels, samples, depth):
    soundfile.write(tmp_path / "x.wav", tones(channels, samples).T, RATE)
    output = stem(tmp_path / "x.wav", "aiff", "--depth", depth)
    assert len(chunk_of(output, b"SSND")) == 8 + channels * samples * depth // 8
    data = output.read_bytes()
    assert (len(data) % 2, int.from_bytes(data[4:8], "big")) == (0, len(data) - 8)
    if shutil.which("flac"):
        subprocess.run(["flac", "-s", "-w", "--channel-map=none", output], check=True)
        again, before = probe(output.with_suffix(".flac")), probe(tmp_path / "x.wav")
        np.testing.assert_array_equal(again.audio, before.audio)


def tempo_and_key(path):
    """As FFmpeg finds them, under the names that the output's format has for them."""
    names = ("bpm", "initialkey") if path.suffix == ".flac" else ("tbpm", "tkey")
    return tuple(map(probe(path).tags.get, names))


ID3 = {"TBPM": "127.5", "TKEY": "F#m"}
VORBIS = {"BPM": "127.5", "INITIALKEY": "F#m"}


@pytest.mark.parametrize(
    ("format", "codec", "tags", "options"),
    [
        ("flac", "flac", VORBIS | {"KEY": "11A", "TEMPO": "Allegro"}, {}),
        ("flac", "flac", {"TEMPO": "127.5", "KEY": "F#m"}, {}),
        ("ogg", "libopus", VORBIS, {}),
        ("mp3", "mp3", ID3, {}),
        ("mp3", "mp3", ID3, {"id3v2_version": "3"}),
        ("mp3", "mp3", VORBIS, {}),
        ("aiff", "pcm_s16be", ID3, {"write_id3v2": "1"}),
        ("caf", "pcm_s16le", {"tempo": "127.5", "key signature": "F#m"}, {}),
        ("matroska", "flac", {"BPM": "127.5", "INITIAL_KEY": "F#m"}, {}),
        ("mp4", "aac", VORBIS, {"movflags": "use_metadata_tags"}),
        ("asf", "pcm_s16le", {"WM/BeatsPerMinute": "127.5", "WM/InitialKey": "F#m"}, {}),
        ("wv", "wavpack", VORBIS, {}),
    ],
)
def test_tempo_and_key_are_read_under_each_formats_names(
    stem, tmp_path, format, codec, tags, options
):
    song = encode(tmp_path / "x", SHORT, format, codec, tags=tags, **options)
    assert tempo_and_key(stem(song)) == ("127.5", "F#m")


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "mp3"])
def test_tempo_and_key_pass_through_each_output_format(stem, tmp_path, suffix):
    output = stem(tagged(tmp_path, "flac", VORBIS), suffix)
    assert tempo_and_key(output) == tempo_and_key(stem(output)) == ("127.5", "F#m")


@pytest.mark.parametrize(("stored", "kept"), [("128", "128"), ("0", None)])
def test_the_tempo_that_itunes_stores(stem, tmp_path, stored, kept):
    song = encode(tmp_path / "x", SHORT, "ipod", "aac", tags={"tmpo": stored, "title": "Tune"})
    assert tempo_and_key(stem(song)) == (kept, None)


def test_the_tempo_in_a_wavs_own_tags(stem, tmp_path):
    song = add_chunks(tagged(tmp_path, "wav", {}), riff(b"LIST", b"INFO" + riff(b"IBPM", b"96\0")))
    assert tempo_and_key(stem(song, "wav")) == ("96", None)

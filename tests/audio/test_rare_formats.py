"""What libsndfile refuses, and lengths that a file states but does not have."""

import struct
import sys

import av
import numpy as np
import pytest
import soundfile

from media import RATE, encode, probe, stems, tones
from proxsep.audio.reading import open_audio, read_audio
from proxsep.errors import AudioError, ProxsepWarning

pytestmark = pytest.mark.filterwarnings("error::proxsep.errors.ProxsepWarning")


def crc(data, polynomial, bits):
    value = 0
    for byte in data:
        value ^= byte << bits - 8
        for _ in range(8):
            value = (value << 1 ^ polynomial * (value >> bits - 1)) % 2**bits
    return value.to_bytes(bits // 8, "big")


def plain_flac(path, bits):
    """Mono, in uncompressed frames: no encoder at hand writes 12 or 20 bits."""
    steps = np.rint(tones(1, 4096)[0] * 2 ** (bits - 1)).astype(int)
    facts = RATE << 44 | bits - 1 << 36 | len(steps)
    data = b"fLaC\x80\0\0\x22" + struct.pack(">HH6xQ16x", 256, 256, facts)
    for number, block in enumerate(steps.reshape(-1, 256)):
        frame = bytes([0xFF, 0xF8, 0x8A, {12: 2, 20: 5}[bits] << 1, number])
        samples = "".join(f"{step % 2**bits:0{bits}b}" for step in block)
        frame += crc(frame, 0x07, 8) + b"\2" + int(samples, 2).to_bytes(32 * bits, "big")
        data += frame + crc(frame, 0x8005, 16)
    path.write_bytes(data)


def dsd(path):
    data = np.random.default_rng(0).bytes(4 * 4096)
    path.write_bytes(
        struct.pack("<4sQQQ", b"DSD ", 28, 92 + len(data), 0)
        + struct.pack("<4sQ6IQII", b"fmt ", 52, 1, 0, 1, 1, 2822400, 1, 8 * len(data), 4096, 0)
        + struct.pack("<4sQ", b"data", 12 + len(data))
        + data
    )


RARE = {
    "12-bit.flac": lambda path: plain_flac(path, 12),
    "20-bit.flac": lambda path: plain_flac(path, 20),
    "piece.tta": lambda path: encode(path, tones(), "tta", "tta"),
    "piece.wv": lambda path: encode(path, tones(), "wv", "wavpack"),
    "piece.dsf": dsd,
}


@pytest.fixture(params=RARE)
def rare(request, tmp_path):
    RARE[request.param](tmp_path / request.param)
    return tmp_path / request.param


def test_what_libsndfile_refuses_is_found_and_read(command, rare, tmp_path):
    assert command("run", "hpss-median", ".")[0] == 0
    found, wanted = stems(tmp_path / "separated" / rare.stem, "wav"), probe(rare)
    assert (found[0].rate, wanted.audio.shape[1] >= 4096) == (wanted.rate, True)
    np.testing.assert_allclose(sum(stem.audio for stem in found), wanted.audio, atol=1e-6)


def test_a_rare_format_that_is_cut_is_refused(rare):
    rare.write_bytes(rare.read_bytes()[: rare.stat().st_size * 2 // 3])
    with pytest.raises(AudioError, match="truncated"):
        open_audio(rare)


@pytest.fixture
def without_av(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.delitem(sys.modules, "proxsep.audio.av_source", raising=False)


def test_without_av_a_rare_format_names_the_extra(rare, without_av):
    with pytest.raises(AudioError, match=r"needs the extra 'av'.*proxsep\[av\]") as error:
        open_audio(rare)
    assert "not audio" not in str(error.value)


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_tags_and_layouts_need_no_av(command, tmp_path, without_av, suffix):
    encode(tmp_path / "x", tones(3), "flac", "flac", layout="2.1", tags={"title": "歌"})
    assert command("run", "hpss-median", "x", "--format", suffix)[0] == 0
    found = stems(tmp_path / "separated/x", suffix)[0]
    assert (found.layout, found.tags["title"]) == ("2.1", "歌 (harmonic)")


def test_formats_that_ffmpeg_cannot_write_are_allowed_to_be_read(tmp_path, monkeypatch):
    allowed = []

    def refuse(file, mode, container_options, **more):
        allowed.extend(container_options["format_whitelist"].split(","))
        raise OSError

    monkeypatch.setattr(av, "open", refuse)
    (tmp_path / "x").write_bytes(b"tBaK" + bytes(100))
    with pytest.raises(AudioError):
        open_audio(tmp_path / "x")
    assert {"tak", "mpc", "mpc8", "ape", "iff"} <= set(allowed) <= av.formats_available


def test_a_recorded_mp3_stream_is_separated_with_a_warning(command, tmp_path):
    song = encode(tmp_path / "radio.mp3", tones(), "mp3", "mp3", write_xing="0")
    whole = probe(song).audio
    song.write_bytes(song.read_bytes()[:-100])
    status, _, message = command("run", "hpss-median", song)
    assert (status, "partial frame" in message) == (0, True)
    total = sum(stem.audio for stem in stems(tmp_path / "separated/radio", "wav"))
    np.testing.assert_allclose(total, whole[:, :-1152], atol=1e-4)


def with_packet_table(path, valid, remainder):
    data = bytearray(encode(path, tones(), "caf", "alac").read_bytes())
    struct.pack_into(">QII", data, data.rindex(b"pakt") + 20, valid, 0, remainder)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(("valid", "remainder"), [(RATE, 1152), (RATE + 1152, 0)])
def test_alac_in_caf_gives_all_its_samples(command, tmp_path, valid, remainder):
    assert (
        command("run", "hpss-median", with_packet_table(tmp_path / "x", valid, remainder))[0] == 0
    )
    total = sum(stem.audio for stem in stems(tmp_path / "separated/x", "wav"))
    np.testing.assert_allclose(total, tones(), atol=1e-4)


def test_caf_that_announces_more_than_it_has(tmp_path):
    with pytest.raises(AudioError, match="48,000 of the 48,500 samples"):
        open_audio(with_packet_table(tmp_path / "x", RATE + 500, 652))


def test_caf_that_announces_less_than_it_has_is_read_whole(tmp_path):
    with pytest.warns(ProxsepWarning, match="announces 1,000 samples, but holds 48,000"):
        assert open_audio(with_packet_table(tmp_path / "x", 1000, 0)).samples == RATE


def test_m4a_keeps_the_samples_that_its_rounded_duration_leaves_out(tmp_path):
    samples = RATE + 17
    song = encode(tmp_path / "x", tones(samples=samples), "ipod", "alac", movie_timescale="1000")
    data = bytearray(song.read_bytes())
    struct.pack_into(">I", data, data.rindex(b"elst") + 12, samples * 1000 // RATE)
    song.write_bytes(data)
    assert read_audio(song)[0].shape == (2, samples)


def test_aiff_that_announces_more_than_it_has(tmp_path):
    data = bytearray(encode(tmp_path / "x", tones(), "aiff", "pcm_s16be").read_bytes())
    struct.pack_into(">I", data, data.index(b"COMM") + 10, RATE + 1)
    (tmp_path / "x").write_bytes(data)
    with pytest.raises(AudioError, match="48,000 of the 48,001 samples"):
        open_audio(tmp_path / "x")


@pytest.mark.parametrize("stated", [1000, 4096, RATE - 1])
def test_flac_that_announces_less_than_it_has_is_read_whole(tmp_path, stated):
    soundfile.write(tmp_path / "x", tones().T, RATE, format="FLAC")
    data = (tmp_path / "x").read_bytes()
    (tmp_path / "x").write_bytes(data[:22] + stated.to_bytes(4, "big") + data[26:])
    np.testing.assert_allclose(read_audio(tmp_path / "x")[0], tones(), atol=1e-4)


def test_matroska_that_announces_more_than_it_has(tmp_path):
    data = encode(tmp_path / "x", tones(), "matroska", "flac").read_bytes()
    (tmp_path / "x").write_bytes(data.replace(b"00:00:01.0", b"00:00:03.0"))
    with pytest.warns(ProxsepWarning, match=r"ends 2\.000 s before its headers say"):
        assert open_audio(tmp_path / "x").samples == RATE


def test_a_cut_flash_video_is_noticed(tmp_path):
    data = encode(tmp_path / "x", tones(samples=3 * RATE), "flv", "aac").read_bytes()
    end = 13
    while end < len(data) // 2:  # between two packets
        end += 15 + int.from_bytes(data[end + 1 : end + 4], "big")
    (tmp_path / "x").write_bytes(data[:end])
    with pytest.warns(ProxsepWarning, match="before its headers say"):
        open_audio(tmp_path / "x")


def test_a_gap_in_a_films_sound_is_said(tmp_path):
    encode(tmp_path / "x", tones(), "matroska", "pcm_s16le", picture=25, times=[0, 2])
    with pytest.warns(ProxsepWarning, match=r"span 2\.500 s, but the audio lasts 1\.000 s"):
        open_audio(tmp_path / "x")


def test_further_audio_tracks_are_mentioned(tmp_path):
    one = encode(tmp_path / "one.mka", tones(), "matroska", "flac")
    with av.open(one) as source, av.open(tmp_path / "two.mka", "w") as both:
        tracks = [both.add_stream_from_template(source.streams[0]) for _ in range(2)]
        for track in tracks:
            source.seek(0)
            for packet in filter(lambda packet: packet.size, source.demux()):
                packet.stream = track
                both.mux(packet)
    with pytest.warns(ProxsepWarning, match="2 audio tracks"):
        assert open_audio(tmp_path / "two.mka").samples == RATE


def test_the_private_names_of_soundfile_that_read_metadata(tmp_path):
    with soundfile.SoundFile(encode(tmp_path / "x.wav", tones(), "wav", "pcm_s16le")) as sound:
        text = soundfile._snd.sf_get_string(sound._file, 3)
        assert soundfile._ffi.string(text).startswith(b"Lavf")
        assert callable(soundfile._snd.sf_command)

import math
import tracemalloc

import numpy as np
import pytest

import proxsep
from commands import read, record, write_song
from marks import slow
from proxsep.audio.chunks import ArraySource, plan_chunks
from proxsep.operators import STFT

RATE = 11025


def agreement(reference, other):
    error = np.sum((reference - other) ** 2, dtype=float)
    return 10 * np.log10(np.sum(reference**2, dtype=float) / max(error, 1e-30))


@pytest.mark.parametrize("seed", range(30))
def test_cutting_and_joining_gives_every_sample_back(seed):
    rng = np.random.default_rng(seed)
    audio = rng.standard_normal((rng.integers(1, 4), rng.integers(1, 600_000)))
    hops = {int(hop) for hop in rng.choice([7, 64, 256, 300, 1021], 2)}
    source = ArraySource(audio)
    length, context = rng.integers(1, 100_000), int(rng.choice([0, 1, 500, 30_000]))
    chunking = plan_chunks(source, length=length, context=context, hops=hops)
    starts, chunks = zip(*chunking.read({"x": source}), strict=True)
    assert all(start % max(hops) == 0 for start in starts)
    joined = chunking.join({"x": chunk["x"].copy()} for chunk in chunks)
    assert np.array_equal(np.concatenate([block["x"] for block in joined], axis=1), audio)


def assert_chunks_agree(spec, audio, rate, **options):
    whole = proxsep.run(spec, audio, rate, chunk=math.inf, **options)
    chunked = proxsep.run(spec, audio, rate, chunk=5, **options)
    assert agreement(audio, sum(chunked.values())) > 120
    for name in whole:  # every quarter of a second on its own, so that no seam can hide
        pieces = (np.array_split(r[name], 4 * audio.size // rate) for r in (whole, chunked))
        assert min(map(agreement, *pieces)) > 35


@pytest.mark.parametrize("spec", ["hpss", "hpss-paper", "hpss-median"])
def test_chunks_agree_with_the_whole_though_the_level_changes(spec):
    audio = sum(proxsep.demo_piece(seconds=20, rate=RATE).values())
    assert_chunks_agree(spec, audio * np.geomspace(0.03, 1, audio.size, dtype=np.float32), RATE)


@pytest.mark.parametrize("spec", ["hpss", slow("hpss-frequency-smooth")])
@pytest.mark.parametrize("stft", [{"overlap": 0.8}, {"hop": 211}, {"length": 441, "hop": 101}])
@pytest.mark.slow
def test_chunks_agree_with_the_whole_when_the_hops_share_no_grid(spec, stft):
    audio = sum(proxsep.demo_piece(seconds=16, rate=RATE).values())
    assert_chunks_agree(spec, audio, RATE, params={f"stft.{k}": v for k, v in stft.items()})


@pytest.mark.parametrize("offset", [1, 6, 7, 100])
@pytest.mark.parametrize(("length", "hop"), [(16, 7), (15, 4), (16, 16)])
def test_the_stft_of_a_part_has_the_frames_of_the_whole(offset, length, hop, rng):
    x, settings = rng.standard_normal(300), {"length": length, "hop": hop, "window": "hamming"}
    whole, part = STFT(300, **settings), STFT(300 - offset, offset=offset, **settings)
    np.testing.assert_allclose(part.apply(x[offset:])[-5:], whole.apply(x)[-5:], atol=1e-12)
    np.testing.assert_allclose(part.apply_adjoint(part.apply(x[offset:])), x[offset:], atol=1e-12)


@pytest.mark.parametrize("spec", ["hpss", "hpss-paper"])
def test_chunks_agree_with_the_whole_on_a_real_song(songs, spec):
    stems = [proxsep.read_audio(stem)[0] for stem in (songs / "punk").glob("*.flac")]
    assert_chunks_agree(spec, sum(stems)[0], 44100)


def test_a_term_that_is_not_local_says_what_chunking_does():
    audio = np.random.default_rng(0).standard_normal(13 * 4000)
    params = {"solver.iterations": 2}
    with pytest.warns(proxsep.ProxsepWarning, match="not local in time.*each chunk"):
        proxsep.run("hpss-low-rank", audio, 4000, chunk=4, params=params)


@pytest.mark.slow
def test_a_longer_file_takes_no_more_memory(command, tmp_path, monkeypatch):
    monkeypatch.setattr("proxsep.audio.chunks._READ", 2**15)  # well below the short file's length
    peaks = []
    for name, seconds in [("warm", 6), ("short", 24), ("long", 180)]:
        song = write_song(tmp_path / f"{name}.wav", seconds=seconds)
        tracemalloc.start()
        status = command("run", "hpss-paper", song, "--chunk", 4, "--set", "solver.iterations=2")[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert status == 0
    assert peaks[2] < 1.25 * peaks[1]
    folder = tmp_path / "separated/long"
    assert record(folder)["chunks"] >= 25
    assert agreement(read(song), sum(map(read, folder.glob("*.wav")))) > 120


@pytest.mark.parametrize(
    ("channels", "rate", "together"),
    [(2, 96000, None), (4, 48000, None), (6, 48000, 2), (8, 96000, 1)],
)
def test_only_wide_files_are_solved_in_groups_of_channels(channels, rate, together):
    source = ArraySource(np.broadcast_to(np.float32(0), (channels, 60 * rate)))
    planned = plan_chunks(source, length=None, context=2 * rate, hops=[1024], may_split=True)
    assert planned.together == together

"""The recipes and their credits, on made-up recordings and a small bank of made-up stems."""

import io
import re
import runpy
import subprocess
import sys
import tomllib
import types
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile

import proxsep
from proxsep.evaluation import snr
from recipes import damage
from recipes.material import RATE, Bank, Mixer, effects
from recipes.material.bank import Stem, write_bank
from recipes.recordings.origins import Recording, listed
from recipes.search import climb

ROOT = Path(__file__).parents[2]
KINDS = ["bass line", "bass", "chords", "melody", "other", "voice", "kit", "drums", "percussion"]
BEAT = RATE // 2


def made_up(kind):
    """Drums are clicks on the beat. The rest is a tone of 2 kHz that starts anew on each."""
    t = np.arange(6 * RATE) % BEAT / RATE
    drums = kind in KINDS[-3:]
    return Stem(kind, np.exp(-t * (2000 if drums else 12)) * np.sin(2 * np.pi * 2000 * t), BEAT)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    for split in ("training", "validation"):
        write_bank(folder / "material", split, map(made_up, KINDS))
    return folder


@pytest.fixture(scope="module")
def mixer(folder):
    return Mixer(Bank(folder / "material", "training"), RATE)


def test_a_bank_gives_back_its_stems(folder):
    [stem] = Bank(folder / "material", "validation").stems["kit"]
    original = made_up("kit").audio
    assert stem.beat == BEAT
    np.testing.assert_allclose(stem.audio / 32000, original / original.max(), atol=1e-4)


def test_a_mixture_follows_from_its_seed_and_has_unit_level(mixer):
    first, again, other = (mixer.batch(np.random.default_rng(seed), 8) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    np.testing.assert_allclose(np.mean(sum(first) ** 2, axis=1), 1, rtol=1e-3)


@pytest.mark.parametrize("only", ["harmonic", "percussive"])
def test_one_side_can_be_silenced(mixer, rng, only):
    for _ in range(10):
        assert [x.any() for x in mixer.draw(rng, only)] == [only == "harmonic", only != "harmonic"]


def test_notes_fall_on_hits(mixer, rng):
    lags = []
    for _ in range(15):
        notes, hits = (np.abs(x[: 100 * 441]).reshape(100, -1).max(1) for x in mixer.draw(rng))
        rises = [np.maximum(0, np.diff(level)) for level in (notes, hits)]
        lags.append(scipy.signal.correlate(*rises)[98 - 20 : 98 + 21].argmax() - 20)
    assert np.median(np.abs(lags)) <= 1  # in hundredths of a second


def test_playing_at_another_speed_transposes():
    tone = np.sin(0.05 * np.arange(3000)).astype(np.float32)
    expected = np.sin(0.05 * (10.5 + 1.3 * np.arange(2000)))
    np.testing.assert_allclose(effects.played(tone, 10.5, 1.3, 2000), expected, atol=1e-4)


def test_a_bell_has_its_gain_at_its_centre_only():
    _, gain = scipy.signal.sosfreqz([effects.bell(1000, 6, 2)], [10, 1000, 20000], fs=RATE)
    np.testing.assert_allclose(20 * np.log10(np.abs(gain)), [0, 6, 0], atol=0.01)


def test_the_loss_is_the_error_against_the_mixture_in_decibels(rng):
    pytest.importorskip("optax")
    from recipes.learned.objective import Loss

    mixture = rng.standard_normal((2, 8192))
    outputs = {"percussive": mixture * [[0.1], [1]]}
    value = Loss(linear=2)(outputs, {"percussive": 0 * mixture}, mixture, RATE)
    assert value == pytest.approx(5 * np.log10((0.01 + 0.01) * (1 + 0.01)) + 1.01, abs=0.05)


def test_a_mask_that_is_sure_of_its_mistake_still_has_a_slope(rng):
    pytest.importorskip("optax")
    from recipes.learned.objective import Loss

    drums = rng.standard_normal((1, 8192))

    def gain(loss):
        """From a mask of 0.002 to one that is twice as large."""
        before, after = (
            loss({"percussive": mask * drums}, {"percussive": drums}, drums, RATE)
            for mask in (0.002, 0.004)
        )
        return before - after

    assert gain(Loss(linear=8)) < 0.06
    assert gain(Loss(entropy=1)) - gain(Loss()) == pytest.approx(np.log(2), abs=0.03)


def test_the_floor_follows_the_quieter_stem(rng):
    pytest.importorskip("optax")
    from recipes.learned.objective import Loss

    mixture, loss = rng.standard_normal((1, 8192)), Loss(floor=1e-3, relative_floor=0.1)
    for share in (0.1, 0.9):
        right = {"percussive": share * mixture}
        assert loss(right, right, mixture, RATE) == pytest.approx(10 * np.log10(2e-3), abs=0.05)


def test_the_teachers_stems_add_up_to_the_mix_and_are_learned_from(folder, tmp_path, rng):
    from recipes.learned.teacher import GUESSES, write_guesses

    piece = proxsep.demo_piece(seconds=2, rate=RATE)
    soundfile.write(tmp_path / "mix.ogg", sum(piece.values()), RATE)
    write_guesses(tmp_path, "hpss-learned-2.npz", folder / "material")
    write_bank(folder / "material", "lone", map(made_up, ["lone drum", "lone note"]))
    bank = Bank(folder / "material", "training", "lone", GUESSES)
    [guess] = bank.stems["guess"]
    drums, music = guess.audio.reshape(2, -1).astype(float)
    mix = soundfile.read(tmp_path / "mix.ogg")[0]
    gain = np.std(mix) / np.std(drums + music)
    assert snr(mix, gain * (drums + music)) > 60
    assert snr(piece["percussive"], gain * drums) > 6
    mixer = Mixer(bank, RATE // 2)
    for channels, shape in ((1, (2, RATE // 2)), (2, (2, 2, RATE // 2))):
        assert {np.shape(mixer.example(rng, channels=channels)) for _ in range(40)} == {shape}
    assert not mixer.alone(rng, "lone note")[1].any()
    rumble, strokes = mixer.alone(rng, "lone drum")
    assert np.std(rumble) <= 0.1 * np.std(strokes)


@pytest.mark.slow
def test_training_sees_the_spec_that_users_run():
    pytest.importorskip("optax")
    from proxsep.fitting import Unrolled

    audio = sum(proxsep.demo_piece(seconds=1, rate=11025).values())
    model = Unrolled("hpss-learned", ["network"], 11025, hold=["stem_features"])
    traced = model(model.start, model.prepare(audio))["percussive"][0]
    np.testing.assert_allclose(
        traced, proxsep.run("hpss-learned", audio, 11025)["percussive"], atol=1e-4
    )


@pytest.mark.slow
def test_a_stage_trains_every_array_from_nothing(folder, monkeypatch):
    pytest.importorskip("optax")
    from recipes.learned import stages, start

    monkeypatch.setattr(stages, "SAMPLES", 8192)
    monkeypatch.setattr(stages, "VALIDATION_BATCHES", 2)
    rng = np.random.default_rng(0)
    stage, mask = stages.Stage("mask", steps=12, learning_rates=(4e-3, 4e-3), seed=0), None
    for before in (start.mask_weights(rng), start.cost_weights(rng)):
        after = stages.run_stage(stage, before, folder, mask)
        assert after.keys() == before.keys()
        assert not [name for name in before if np.array_equal(before[name], after[name])]
        stage, mask = stage._replace(name="rounds"), after


def test_the_search_goes_round_again_and_scores_nothing_twice():
    """b gains nothing until a has moved, and a comes second."""
    tried = []

    def score(values):
        tried.append(tuple(values.values()))
        a, b = np.log2([values["a"], values["b"]])
        return -2 * abs(a - 3) - abs(b + a)

    assert climb(score, {"b": 1, "a": 1}, {"b": 2, "a": 2}) == (0, {"a": 8, "b": 0.125})
    assert len(tried) == len(set(tried))


def test_gaps_take_their_lengths_in_turn_and_silent_ones_are_not_scored():
    clean = np.repeat([1.0, 1, 1, 0, 1], 100)
    holed, gaps = damage.holed(clean, 100, [0.02, 0.05], apart=1)
    assert gaps == [slice(100, 102), slice(200, 205)]
    assert list(np.flatnonzero(holed != clean)) == [100, 101, *range(200, 205)]


def credits_by_licence():
    _, *parts = re.split(r"^== ([\w.-]+)", (ROOT / "NOTICE").read_text("utf-8"), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def test_each_source_is_credited_under_its_licence():
    credits, recordings = credits_by_licence(), listed()
    assert len({each.file for each in recordings}) == len(recordings) > 500
    for source, licence in {(each.source, each.licence) for each in recordings}:
        assert source.removeprefix("debian:") in credits[licence].split(), (source, licence)
        assert credits[licence].splitlines()[1].strip().startswith("https://")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert "NOTICE" in project["license-files"]


def test_the_soundfonts_and_the_game_music_are_credited(monkeypatch):
    monkeypatch.setitem(sys.modules, "mido", types.ModuleType("mido"))  # no test needs it
    sources, credits = runpy.run_path(ROOT / "recipes/material/sources.py"), credits_by_licence()
    for licence, paths in (("MIT", sources["SOUNDFONTS"]), ("BSD-3-Clause", sources["WADS"])):
        assert paths
        assert not [path for path in paths if path.name not in credits[licence]]


def tone(hertz, seconds, rate=RATE):
    return 0.2 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


@pytest.fixture
def rebuild(tmp_path, monkeypatch):
    """The command, on a list of rows whose source is a repository that has since moved on."""
    pytest.importorskip("av")
    from recipes.recordings import __main__ as command

    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")
    source = tmp_path / "public/owner/name"
    (source / "D1").mkdir(parents=True)
    sparse = np.concatenate([np.zeros(96000), tone(440, 1, 48000), 0.01 * tone(440, 3, 48000)])
    soundfile.write(source / "a stem.wav", np.stack([sparse, 0 * sparse], axis=1), 48000)
    for name, hertz in {"near": 300, "far": 500, "unused": 700}.items():
        soundfile.write(source / f"hit-{name}.flac", tone(hertz, 2), RATE)
    for name in ("beat", "fill"):
        (source / f"D1/{name}.mid").write_text(name)

    def git(*arguments):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", "-C", source, *who, *arguments], text=True).strip()

    for step in (["init"], ["add", "."], ["commit", "-m", "Add"], ["rm", "-r", "."]):
        git(*step)
    commit = git("rev-parse", "HEAD")
    git("commit", "-m", "Remove")

    def run(rows, *options):
        recordings = [Recording(source=str(source), commit=commit, licence="", **r) for r in rows]
        monkeypatch.setattr(command, "listed", lambda: recordings)
        command.main([str(tmp_path / "made"), *options])
        return [io.BytesIO((tmp_path / "made" / row["file"]).read_bytes()) for row in rows]

    return run


def test_recordings_are_fetched_at_their_commit_and_converted(rebuild, capsys):
    cut = {"start": "0.251", "longest": "1", "fade": "22050", "seconds": "2"}
    stem, hit, grooves = rebuild(
        [
            {"file": "other/stem.ogg", "path": "a stem.wav", "silences": "cut", "seconds": "2"},
            {"file": "hits/hit.ogg", "path": "hit-{near|far}.flac", **cut},
            {"file": "grooves.zip", "path": "*/*beat*.mid"},
        ]
    )
    both = (tone(300, 2) + tone(500, 2))[11069:][:RATE] * np.linspace(2, 0, RATE).clip(max=1)
    for file, expected in ((stem, np.pad(tone(440, 1), RATE // 2)), (hit, both)):
        audio, rate = soundfile.read(file)
        assert (rate, audio.shape) == (RATE, expected.shape)
        assert snr(0.9 * expected / np.abs(expected).max(), audio) > 25
    with zipfile.ZipFile(grooves) as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == {"D1_beat.mid": b"beat"}
    assert re.findall(".* lasts .*", capsys.readouterr().out) == [
        "hits/hit.ogg lasts 1.0 s, and not 2."
    ]


def test_offline_takes_the_given_clones_and_says_what_is_missing(rebuild, tmp_path, capsys):
    rows = [{"file": "hits/hit.ogg", "path": "hit-near.flac"}]
    with pytest.raises(SystemExit, match="1 of the 1 files are missing"):
        rebuild(rows, "--offline")
    assert "is no clone with the commit" in capsys.readouterr().err
    [hit] = rebuild(rows, "--offline", "--clones", str(tmp_path / "public"))
    assert soundfile.info(hit).frames == 2 * RATE
    assert not (tmp_path / "made/clones").exists()

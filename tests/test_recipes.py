"""The material and the training of hpss-learned, on a small bank of made-up stems."""

import numpy as np
import pytest
import scipy.signal

import proxsep
from recipes.material import RATE, Bank, Mixer, effects
from recipes.material.bank import Stem, write_bank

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
    from recipes.learned.objective import loss

    mixture = rng.standard_normal((2, 8192))
    outputs = {"percussive": mixture * [[0.1], [1]]}
    value = loss(outputs, {"percussive": 0 * mixture}, mixture, RATE, linear=2)
    assert value == pytest.approx(5 * np.log10((0.01 + 0.01) * (1 + 0.01)) + 1.01, abs=0.05)


def test_training_sees_the_spec_that_users_run():
    pytest.importorskip("optax")
    from proxsep.fitting import Unrolled

    audio = sum(proxsep.demo_piece(seconds=1, rate=11025).values())
    model = Unrolled("hpss-learned", ["network"], 11025, hold=["stem_features"])
    traced = model(model.start, model.prepare(audio))["percussive"][0]
    np.testing.assert_allclose(
        traced, proxsep.run("hpss-learned", audio, 11025)["percussive"], atol=1e-4
    )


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

"""Outputs with other channels or another rate than the input."""

import json
import math

import numpy as np
import pytest
import scipy.signal
import soundfile

import proxsep
from proxsep.audio.metadata import Cue, Metadata
from proxsep.evaluation import snr

RATE = 4000
WIDER = """
context: 0.25
stft: {length: 32 ms}
variables: {wide: {start: {of: input, through: [resample: {to: 11025}]}}}
terms:
  fit: {of: wide, through: [resample], target: input, prior: half_squared_l2}
  few:
    of: wide
    through: [stft]
    prior: {l21: {group: band, bins: 100 Hz, weights: {envelope: {of: wide, power: -0.5}}}}
    weight: 0.01
solver: {iterations: 5, primal_step: 1}
"""
SOURCES = """
context: 0.25
stft: {length: 128}
variables: {a: {shape: [1, samples]}, b: {shape: [1, samples]}, c: {shape: [1, samples]}}
terms:
  fit:
    sum:
      - {of: a, through: [matrix: {along: channels, by: [[1], [0]]}]}
      - {of: b, through: [matrix: {along: channels, by: [[0.7071], [0.7071]]}]}
      - {of: c, through: [matrix: {along: channels, by: [[0], [1]]}]}
    target: input
    prior: half_squared_l2
    weight: 20
  few_a: {of: a, through: [stft], prior: l1}
  few_b: {of: b, through: [ipc_stft: {frequency_from: b}], prior: l1}
  few_c: {of: c, through: [stft], prior: {l1: {weights: {envelope: {of: c, power: 0}}}}}
solver: {iterations: 60, primal_step: 1}
"""


def tones(*hertz, rate=RATE, samples=2 * RATE + 1):
    time = np.arange(math.ceil(samples * rate / RATE)) / rate
    return 0.2 * np.sin(2 * np.pi * np.outer(hertz, time)) * np.sin(np.pi * time / 2) ** 2


def mixed():
    a, b, c = sources = tones(300, 700, 1300)
    return np.stack([a + 0.7071 * b, c + 0.7071 * b]), sources


@pytest.mark.parametrize("chunk", [None, 0.6])
@pytest.mark.parametrize("plan", ["fast", "literal"])
def test_an_output_has_another_rate(plan, chunk):
    spec = proxsep.Spec.from_yaml(WIDER)
    result = proxsep.run(
        spec, tones(440)[0], RATE, plan=plan, chunk=chunk, keep=["wide", "few.dual"]
    )
    assert result.rates == {"wide": 11025}
    assert snr(tones(440, rate=11025)[0], result["wide"]) > 40
    assert snr(result["wide"], result.kept["wide"].values[0]) > 60
    assert result.kept["wide"].times[-1] == pytest.approx(2, abs=1e-3)
    dual = result.kept["few.dual"]
    assert dual.frequencies[-1] == 11025 / 2
    assert dual.frequencies[1] == pytest.approx(1 / 0.032, rel=0.15)


@pytest.mark.parametrize("chunk", [None, 0.6])
def test_three_sources_come_from_two_channels(chunk):
    mix, sources = mixed()
    result = proxsep.run(proxsep.Spec.from_yaml(SOURCES), mix, RATE, chunk=chunk)
    assert snr(sources, np.concatenate(list(result.values()))) > 20


def test_they_leave_no_remainder():
    spec = proxsep.Spec.from_yaml(SOURCES + "outputs: {a: a, rest: remainder}")
    with pytest.raises(proxsep.SpecError, match=r"outputs\.a: .* no remainder"):
        proxsep.explain(spec, RATE, shape=(2, RATE))


@pytest.mark.parametrize(
    ("text", "name", "rate", "flags"),
    [(WIDER, "wide", 11025, ["--format", "flac"]), (SOURCES, "b", RATE, [])],
    ids=["rate", "channels"],
)
def test_they_are_ordinary_files_with_a_report_and_a_score(
    command, tmp_path, text, name, rate, flags
):
    audio = tones(440) if name == "wide" else mixed()[0]
    truths = (
        {"wide": tones(440, rate=rate)[0, :-1]}
        if name == "wide"
        else dict(zip("abc", mixed()[1], strict=True))
    )
    (tmp_path / "songs/one").mkdir(parents=True)
    (tmp_path / "it.yaml").write_text(text)
    soundfile.write("songs/one/input.wav", audio.T, RATE, "FLOAT")
    for stem, truth in truths.items():
        soundfile.write(f"songs/one/{stem}.wav", truth, rate, "FLOAT")
    ran = command(
        "run", "it.yaml", "songs/one/input.wav", "-o", "out", "--chunk", "0.6", "--report", *flags
    )
    assert (ran[0], "change" in ran[1]) == (0, False)
    written, own = soundfile.read(next(tmp_path.glob(f"out/input/{name}.*")))
    assert (own, written.shape) == (rate, (math.ceil(audio.shape[1] * rate / RATE),))
    assert snr(truths[name], written[: len(truths[name])]) > 18
    assert f"{name}: {rate / 1000:g} kHz, mono" in (tmp_path / "out/input/report.html").read_text(
        "utf-8"
    )
    assert command("evaluate", "songs", "--spec", "it.yaml", "-o", "scores", "--report")[0] == 0
    scores = (tmp_path / "scores/scores.json").read_text()
    assert json.loads(scores)["songs"]["one"]["it.yaml"]["scores"][name]["SNR"] > 18


def test_a_truth_at_another_rate_than_the_output_is_refused(command, tmp_path):
    (tmp_path / "it.yaml").write_text(WIDER)
    soundfile.write("input.wav", tones(440)[0], RATE)
    soundfile.write("wide.wav", scipy.signal.resample_poly(tones(440)[0], 2, 1), 2 * RATE)
    scored = command("evaluate", ".", "--spec", "it.yaml")
    assert scored[0] == 2
    assert "is at 8000 Hz, and the output at 11025 Hz" in scored[2]


def test_markers_keep_their_time_and_other_channels_have_no_speakers():
    before = Metadata(speakers=("FL", "FR"), timecode=100, cues=(Cue(10, "verse", 20),))
    after = before.converted(4, same_channels=False)
    assert after == Metadata(timecode=400, cues=(Cue(40, "verse", 80),))

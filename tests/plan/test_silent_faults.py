"""Specs that would give a wrong result without a word, if nothing looked out for it."""

import math
import warnings

import numpy as np
import pytest

import proxsep
from proxsep.base.records import Finding, worded
from proxsep.evaluation import snr
from proxsep.operators import Operator

RATE = 4000


def spec(text):
    return proxsep.Spec.from_yaml(text)


@pytest.fixture
def noise(rng):
    return 0.05 * rng.standard_normal(3 * RATE)


@pytest.mark.parametrize(
    "value",
    [
        "{product: {of: [Z, 1]}}",
        "named",
        "{sum: {of: [named, {of: Z, through: [weighting: {by: 0}]}]}}",
        "{product: {of: [Z, {power: {of: {magnitude: {of: input}}, exponent: 0}}]}}",
        "own",
        "{ratio: {of: {of: input, through: [stft], stft: {window: blackman}}, to: 1}}",
        "{product: {of: [{spectrogram: {of: input}}, {power: {of: Z, exponent: 0}}]}}",
    ],
)
def test_a_spectrogram_keeps_its_window_through_estimators(noise, value):
    text = f"""
    stft: {{length: 128}}
    variables: {{Z: {{start: input, stft: {{window: blackman}}}}}}
    estimates:
      named: {{product: {{of: [Z]}}}}
      own: {{spectrogram: {{of: input}}, stft: {{window: blackman}}}}
    outputs: {{y: {{of: {value}, through: [istft]}}}}
    """
    assert snr(noise, proxsep.run(spec(text), noise, RATE)["y"]) > 100


class Blocks(Operator):
    """Each block of 70 samples minus its mean."""

    def apply(self, x):
        sums = np.add.reduceat(x, np.arange(0, x.shape[-1], 70), axis=-1)
        return x - np.repeat(sums / 70, 70, axis=-1)[..., : x.shape[-1]]

    apply_adjoint = apply


def register_blocks(**declared):
    @proxsep.register("operator")
    def blocks(shape, dtype):
        operator = Blocks(shape, dtype=dtype)
        vars(operator).update(declared)
        return operator


FRAMED = "context: 0.1\noutputs: {y: {of: input, through: [blocks]}}"


def test_an_operator_that_declares_its_hop_gets_the_whole_files_frames(own_registry, noise):
    register_blocks(hop=70, reach=70)
    with warnings.catch_warnings(action="error"):
        whole, parts = (proxsep.run(spec(FRAMED), noise, RATE, chunk=c) for c in (math.inf, 0.33))
    assert snr(whole["y"], parts["y"]) > 100


def test_one_that_declares_nothing_is_warned_of_in_chunks(own_registry, noise):
    register_blocks()
    with pytest.warns(proxsep.ProxsepWarning, match="'blocks' declares no `reach` or `hop`"):
        proxsep.run(spec(FRAMED), noise, RATE, chunk=0.33)
    assert "declares no" in proxsep.explain(spec(FRAMED), RATE)
    with warnings.catch_warnings(action="error"):
        proxsep.run(spec(FRAMED), noise, RATE)


@pytest.mark.filterwarnings("ignore:the output is next to silent")
@pytest.mark.parametrize(
    "where",
    [
        "outputs: {y: {of: input, through: [stft, convolve: {with: taps}, istft]}}",
        "variables: {Z: {stft: {}}}\nsolver: {iterations: 1}\n"
        "terms: {fit: {of: Z, through: [convolve: {with: taps}], target: 1, prior: l1}}",
    ],
)
def test_a_long_convolution_along_frames_names_the_context_that_it_needs(noise, where):
    text, data = (
        "stft: {length: 160}\ncontext: 0.25\ndata: {taps: ''}\n" + where,
        {"taps": np.ones(81)},
    )
    with pytest.warns(proxsep.ProxsepWarning, match=r"response of 0.8\d* s.* context of 2 s"):
        proxsep.run(spec(text), noise, RATE, chunk=1, data=data)


@pytest.mark.parametrize(
    ("declared", "complaint"),
    [
        ({"frame_bound": 1.0}, "frame_bound is 1, but on noise L·L. is no multiple"),
        ({"norm_bound": 0.5}, "norm_bound is 0.5, but on noise"),
    ],
)
def test_a_wrong_bound_is_refused(own_registry, command, tmp_path, declared, complaint):
    register_blocks(**declared)
    text = "variables: {x: {}}\nconstraints: {c: {of: x, through: [blocks], equals: 0}}"
    with pytest.raises(proxsep.SpecError, match=complaint):
        proxsep.run(spec(text), np.ones(999), RATE)
    (tmp_path / "it.yaml").write_text(text)
    assert command("check", "it.yaml")[0] == 2


@pytest.mark.filterwarnings("ignore:the output is next to silent")
@pytest.mark.parametrize("scale", [0.5, 20])
@pytest.mark.parametrize(
    ("prior", "size"),
    [
        ("linf_ball: {radius: $level}", lambda x: np.abs(x).max()),
        ("box: {upper: $level}", np.max),
        ("box: {lower: $level}", lambda x: -np.min(x)),
        ("l2_ball: {radius: $level}", np.linalg.norm),
        ("l1_ball: {radius: $level}", lambda x: np.abs(x).sum()),
    ],
)
def test_a_level_is_one_of_the_file(noise, prior, size, scale):
    text = "params: {level: 1}\nvariables: {x: {start: input}}\nsolver: {iterations: 1}\n"
    text += f"constraints: {{c: {{of: x, prior: {{{prior}}}}}}}"
    params = {"level": "-40 dBFS"}
    found = proxsep.run(spec(text), scale * noise, RATE, params=params, plan="literal")["x"]
    assert size(found) == pytest.approx(0.01, rel=1e-6)
    assert "-40 dBFS" in proxsep.explain(spec(text), RATE, params=params)


def test_no_symbol_stands_for_two_things():
    text = """
    data: {kick: '', snare: ''}
    variables: {h: {}, F: {}}
    terms:
      one: {of: h, through: [convolve: {with: [1, 2]}, stft], prior: l1}
      two:
        sum:
          - {of: h, through: [convolve: {with: kick}]}
          - {of: F, through: [convolve: {with: snare}]}
        prior: l1
    """
    told = proxsep.explain(spec(text), RATE)
    assert "‖F′(h′ * h)‖₁" in told
    assert "‖kick * h + snare * F‖₁" in told


def test_the_change_is_told_as_a_share():
    assert worded("change", Finding(-0.1, "dB")) == "98 % of the input's energy (-0.1 dB)"
    assert worded("change", Finding(-40.0, "dB")) == "0.01 % of the input's energy (-40.0 dB)"


def test_a_result_far_above_full_scale_says_so(noise):
    text = "variables: {x: {start: input}}\n"
    text += "terms: {fit: {of: x, through: [weighting: {by: 0.1}], target: input, prior: l1}}"
    with pytest.warns(proxsep.ProxsepWarning, match=r"peaks at \+20 dBFS"):
        proxsep.run(spec(text), noise / np.abs(noise).max(), RATE)

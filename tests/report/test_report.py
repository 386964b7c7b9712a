"""What the pages hold, read without a browser."""

import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pyproximal
import pytest
import soundfile

import proxsep
from proxsep.plan.describing.formula import Formula
from proxsep.report import (
    MAX_SECONDS,
    Comparison,
    comparison_html,
    excerpt,
    report_html,
    show_audio,
)
from proxsep.report import comparison as comparing
from proxsep.report.convergence import convergence_plots
from proxsep.report.mathematics import typeset
from proxsep.report.spectrograms import RANGE_DB, frequency_ticks, height_of, levels
from proxsep.solver import History
from proxsep.solver.convergence import Convergence

RATE = 8000
ODD = "_<b>$x^$ &amp; \"'打楽器 طبل"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += "" if self.lasttag in ("style", "script") else data

    def count(self, name):
        return sum(tag == name for tag, _ in self.elements)

    def sounds(self):
        files = [a["data-sound"] for _, a in self.elements if "data-sound" in a]
        return [soundfile.read(io.BytesIO(base64.b64decode(file)))[0] for file in files]

    def drawings(self):
        sources = [a["src"] for _, a in self.elements if "svg" in a.get("src", "")]
        return [base64.b64decode(source.partition(",")[2]).decode() for source in sources]


def made(outputs, rate=RATE):
    return proxsep.Result(
        outputs, sum(outputs.values()), rate, proxsep.load_spec("hpss-paper"), None
    )


def tone(hertz, seconds=1.0):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)


def test_a_tone_is_drawn_at_its_tick_and_all_share_one_scale():
    loud, quiet = levels([tone(1000)[None], 0.1 * tone(1000)[None]], RATE, columns=100)
    row = loud[:, 50].argmax()
    assert (row + 0.5) / len(loud) == pytest.approx(frequency_ticks(RATE)["1 kHz"], abs=0.005)
    assert (loud[row, 50], quiet[row, 50]) == pytest.approx((0, -20), abs=0.1)


def test_the_harmonics_of_a_low_note_are_drawn_apart():
    time = np.arange(44100) / 44100
    note = np.sin(2 * np.pi * 55 * time) + np.sin(2 * np.pi * 110 * time)
    (level,) = levels([note[None]], 44100, columns=20)
    first, between, second = (round(height_of(f, 44100) * len(level)) for f in (55, 82, 110))
    assert second - first >= 14
    assert level[between, 10] < min(level[first, 10], level[second, 10]) - 15


def test_no_click_falls_between_the_columns():
    clicks = np.zeros((1, 30 * RATE))
    places = np.arange(3000, clicks.size, 7919)
    clicks[0, places] = 1
    (level,) = levels([clicks], RATE, columns=100)
    assert level[100, places * 100 // clicks.size].min() > -6


def test_channels_in_opposite_phase_are_seen_and_silence_is_black():
    opposite, silence = levels(
        [np.array([1, -1])[:, None] * tone(500), np.zeros((2, RATE))], RATE, columns=50
    )
    assert opposite.max() == 0
    np.testing.assert_allclose(silence, -RANGE_DB)


@pytest.mark.parametrize("level", [1e-8, 1, 50])
def test_the_sounds_share_one_gain_and_no_mix_clips(level):
    # The loudest mix is a + b, which is louder than any one signal, the input included.
    outputs = {"a": level * tone(100), "b": level * tone(100), "c": -1.5 * level * tone(100)}
    sounds = Page(report_html(made(outputs), title="t")).sounds()
    expected = 0.7 * np.outer([0.5, 1, 1, -1.5], tone(100)) / 2
    np.testing.assert_allclose(sounds, expected, atol=1e-4)


def test_a_long_result_is_cut_and_the_page_says_where():
    ramp = np.linspace(0, 1, 100 * RATE)
    page = Page(report_html(made({"a": ramp}), title="t", start=60, total_seconds=600))
    assert "1:35.0 to 2:05.0 of 10:00.0" in page.text
    sound = page.sounds()[0]
    assert len(sound) == MAX_SECONDS * RATE
    assert sound[0] / sound[-1] == pytest.approx(35 / 65, abs=1e-3)
    assert "excerpt" not in Page(report_html(made({"a": tone(100)}), title="t")).text


def test_an_excerpt_is_a_copy_of_the_middle():
    whole = made({"a": np.arange(20.0).reshape(2, 10)}, rate=2)
    part = excerpt(whole, 2)
    assert part["a"].tolist() == part.input.tolist() == [[3, 4, 5, 6], [13, 14, 15, 16]]
    assert not np.shares_memory(part["a"], whole["a"])
    with pytest.raises(proxsep.UsageError, match="more than 0"):
        excerpt(whole, 0)


def test_users_text_stays_text():
    spec = proxsep.Spec(
        description=ODD,
        variables={ODD: {"start": "input"}},
        terms={ODD: {"of": ODD, "prior": "l1", "weight": 0.01}},
        solver={"iterations": 3},
        outputs={"out": ODD},
    )
    result = proxsep.run(spec, tone(100), RATE, plan="literal", record=1)
    scores = {ODD: {ODD: 1.0}}
    pages = [
        report_html(result, title=ODD + "\udcff", scores=scores),
        comparison_html([Comparison(ODD, {ODD: result}, {ODD: scores})], {ODD: scores}),
        spec._repr_html_(),
        result._repr_html_(),
        show_audio({ODD: tone(100)}, RATE)._repr_html_(),
    ]
    for page in (Page(html.encode().decode()) for html in pages):
        assert ODD in page.text
        assert page.count("b") == 0


def test_a_formula_is_typeset_with_the_names_as_they_are():
    page = Page(typeset(Formula("t", False, r"\frac{1}{2}\|{@0} - {@1}\|^2", ("@1", ODD))))
    assert (page.count("mfrac"), page.count("msup")) == (1, 1)
    assert page.text == f"12‖@1−{ODD}‖2"


@pytest.mark.parametrize(
    "latex",
    [r"\frac{{@0}", r"\nosuch {@0}", r"\left( {@0}", "{@0}^", r"\text{<b>a</b>}{@0}", "@7{@0}^"],
)
def test_a_broken_formula_falls_back_to_text(latex):
    page = Page(typeset(Formula("t", False, latex, ("stem",))))
    assert [tag for tag, _ in page.elements] == ["code"]
    assert "stem" in page.text


def test_a_spec_with_python_objects_is_shown():
    term = {"of": "x", "minus": np.zeros((1, 5)), "prior": pyproximal.L1()}
    page = Page(proxsep.Spec(variables={"x": {}}, terms={"fit": term})._repr_html_())
    assert "prior: <L1>" in page.text
    assert "<array (1, 5)>" in page.text


def test_a_spec_without_terms_has_no_convergence():
    result = proxsep.run("hpss-median", tone(100), RATE, plan="literal")
    text = Page(report_html(result, title="t")).text
    assert "minimises nothing" in text
    assert "Convergence" not in text


@pytest.mark.filterwarnings("error")
def test_convergence_with_rounds_zeros_and_infinities():
    values = {"fit": [3.0, 2.0], "zero": [0.0, 0.0], "set": [np.inf, np.inf]}
    history = History([1, 0.5, 0.2, 0.1, 0.0, 0.1], [0.0] * 6, [1, 4], values)
    page = Page(convergence_plots(Convergence((2, 2, 2), "iterations", None, history)))
    assert [svg.count("stroke-dasharray") for svg in page.drawings()] == [2, 2]
    for words in ("6 iterations in 3 rounds", "fit ends at 2", "zero ends at 0", "set ends at ∞"):
        assert words in page.text
    flat = Page(convergence_plots(Convergence((1,), "tolerance", None, History([0.0], [0.0]))))
    assert "Every value is zero" in flat.text
    assert "No iterations" in convergence_plots(Convergence((0,), "iterations", None, History()))


def test_scores_mark_the_best_and_show_what_is_missing():
    scores = {
        "one": {"a": {"SDR": 2.5, "SIR": None, "SAR": np.nan}},
        "two": {"a": {"SDR": -1.0, "SIR": np.inf, "SAR": None}},
    }
    html = comparison_html([Comparison("song", {}, scores)], scores)
    assert html.count("<td><strong>2.50</strong></td><td>–</td><td>–</td>") == 2
    assert html.count("<td>−1.00</td><td><strong>∞</strong></td><td>–</td>") == 2
    assert Page(html).count("proxsep-player") == 0


def test_a_comparison_is_bounded_and_says_what_it_leaves_out(monkeypatch):
    limits = {
        "_MOST_SONGS": 4,
        "_MOST_TRACKS": 11,
        "_MOST_TRACKS_IN_A_PLAYER": 5,
        "_TOTAL_SECONDS": 10,
    }
    for name, value in limits.items():
        monkeypatch.setattr(comparing, name, value)
    results = dict.fromkeys(["x", "y", "z"], made({"a": tone(100, 5), "b": tone(200, 5)}))
    page = Page(comparison_html([Comparison(f"song {n}", results, {}) for n in range(9)], {}))
    assert [len(sound) for sound in page.sounds()] == [RATE] * 10
    assert page.text.count("no sound for z.") == page.text.count("no sound for x, y, z.") == 2
    assert "Only the first 4 songs" in page.text


def test_a_comparison_has_the_truths_and_each_error_once():
    truths = {"a": tone(100), "b": tone(200)}
    wrong = 0.1 * tone(300)
    adding_up = made({"a": truths["a"] - wrong, "b": truths["b"] + wrong})
    lossy = replace(adding_up, outputs={"a": truths["a"] + wrong, "b": truths["b"]})
    page = Page(comparison_html([Comparison("song", {"x": adding_up, "y": lossy}, {}, truths)], {}))
    labels = [a["aria-label"] for _, a in page.elements if a.get("class") == "ps-solo"]
    sounds = dict(zip(labels, page.sounds(), strict=True))
    assert labels[:6] == ["input", "truth a", "truth b", "x a", "x b", "x error"]
    assert labels[6:] == ["y a", "y b", "y a error", "y b error"]
    gain = sounds["truth a"].max()
    for label, expected in (("x error", wrong), ("y a error", wrong), ("y b error", 0 * wrong)):
        np.testing.assert_allclose(sounds[label], gain * expected, atol=1e-4)


def test_a_comparison_leads_with_a_chart_whose_bars_are_the_means():
    def scores(worse, better):
        return {"worse": {"a": {"SDR": worse}}, "better": {"a": {"SDR": better}}}

    songs = [Comparison("one", {}, scores(-4, 5)), Comparison("two", {}, scores(0, 7))]
    html = comparison_html(songs, scores(-2, 6))
    assert html.index("<figure>") < html.index("<table>")
    page = Page(html)
    bars = re.findall(r'"left:([\d.]+)%;width:([\d.]+)%', html)
    (zero, up), (low, down) = np.array(bars, float)
    assert (low + down, up / down) == pytest.approx((zero, 3), abs=0.02)
    dots = {a["title"]: float(a["style"][5:-1]) for _, a in page.elements if "title" in a}
    assert dots["two: 7.00"] == pytest.approx(zero + up * 7 / 6, abs=0.02)


def test_results_of_different_audio_are_not_compared():
    one = made({"a": tone(100)})
    with pytest.raises(proxsep.UsageError, match="true stems of song"):
        comparison_html([Comparison("song", {"x": one}, {}, {"a": tone(100, 2)})], {})
    with pytest.raises(proxsep.UsageError, match="song differ"):
        comparison_html([Comparison("song", {"x": one, "y": replace(one, rate=4000)}, {})], {})


def test_show_audio_pads_short_signals_and_refuses_what_is_not_audio():
    long, short = Page(show_audio({"a": tone(100, 2), "b": tone(100)}, RATE)._repr_html_()).sounds()
    np.testing.assert_array_equal(short, np.r_[long[:RATE], np.zeros(RATE)])
    with pytest.raises(proxsep.UsageError, match="by name"):
        show_audio(tone(100), RATE)
    with pytest.raises(proxsep.AudioError, match="drums holds NaN"):
        show_audio({"drums": [np.nan]}, RATE)

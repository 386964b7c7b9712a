"""What a report and `explain` say of a method: its symbols, its maps, and its gap."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from test_report import RATE, Page, tone

import proxsep
from proxsep.cli import main
from proxsep.operators import STFT
from proxsep.plan.describing import legend
from proxsep.plan.describing.formula import formulas
from proxsep.report import report_html
from proxsep.report.maps import _on_pixels
from proxsep.report.spectrograms import row_frequencies
from proxsep.solver.proof import in_words
from proxsep.spec.spec import blueprint

GALLERY = sorted(Path(__file__).parents[2].glob("examples/gallery/*.yaml"))
FIT = {"of": "x", "minus": "input", "prior": "half_squared_l2"}


def shrinking(prior, **more):
    terms = {"fit": FIT, "sparse": {"of": "x", "through": ["stft"], "prior": prior, "weight": 0.3}}
    keys = {"stft": {"length": 256}, "solver": {"iterations": 30}, "terms": terms} | more
    return proxsep.Spec(normalize=False, variables={"x": {"start": "input"}}, **keys)


def maps_of(result):
    return {(found.term, found.quantity): found for found in result._diagnostics.maps()}


@pytest.mark.parametrize("spec", ["hpss", "hpss-paper", "hpss-learned", "deconvolve", *GALLERY])
def test_every_word_of_a_formula_is_defined(spec):
    draft = blueprint(proxsep.load_spec(spec))
    words = r"[^\W\d][\w.]*"
    entries = legend.symbols(draft, 44100)
    defined = {word for entry in entries for word in re.findall(words, entry.symbol.text)}
    used = {word for formula in formulas(draft) for word in re.findall(words, formula.text)}
    assert used - {"frozen"} <= defined
    alone = {entry.symbol.text for entry in entries}
    assert all(letter in alone for letter in used & {"w", "W", "h", "M"})


def meanings_of(start, spec):
    entries = legend.symbols(blueprint(proxsep.load_spec(spec)), 44100)
    found = [(symbol.text, meaning.partition(")")[0]) for symbol, meaning in entries]
    return [(text, head) for text, head in found if text.startswith(start)]


def test_two_windows_get_two_symbols():
    [path] = [path for path in GALLERY if path.stem == "layers-synthesis"]
    assert meanings_of("F", path) == [
        ("F*[93 ms](x)", "istft (window: 92.9 ms"),
        ("F*[6 ms](x)", "istft (window: 5.8 ms"),
    ]
    terms = {
        "a": "l1(stft(istft(X, length=512), length=64))",
        "b": "l1(mdct(istft(X, length=512)))",
    }
    texts = [
        each.text for each in formulas(blueprint(proxsep.Spec(variables={"X": {}}, terms=terms)))
    ]
    assert texts == ["‖F[64](F*[512](X))‖₁", "‖MDCT(F*[512](X))‖₁"]


def test_a_symbol_with_two_meanings_says_where_each_holds():
    terms = {"a": "huber(x, alpha=1)", "b": "huber(x - input, alpha=2)"}
    heads = [head for _, head in meanings_of("", {"variables": {"x": {}}, "terms": terms})]
    assert heads[1:3] == ["in a: huber (alpha: 1", "in b: huber (alpha: 2"]


@pytest.mark.parametrize(
    ("gap", "words"), [(0.215, "22"), (1.84e-4, "0.019"), (0.01, "1"), (0, "0")]
)
def test_a_gap_is_told_as_a_share_of_the_objective_and_rounded_up(gap, words):
    assert in_words(gap) == f"the objective can fall by at most {words} %"


def test_a_repair_that_found_nothing_says_so_in_its_report(rng):
    with pytest.warns(proxsep.ProxsepWarning) as caught:
        result = proxsep.run("inpaint", rng.standard_normal(RATE), RATE)
    assert f"Warning: {caught[0].message}" in Page(report_html(result, title="t")).text


def test_the_key_explains_only_the_scores_that_are_shown():
    result = proxsep.run("hpss-median", np.sin(np.arange(RATE)), RATE)
    for shown, other in (("SDR", "GAIN"), ("GAIN", "SDR")):
        page = report_html(result, title="A tone", scores={"harmonic": {shown: 1.0}})
        [key] = re.findall(r"Scores are in dB[^<]*", page)
        assert shown in key and other not in key


def test_explain_names_the_closing_mask_and_the_remainder():
    outputs = " ".join(proxsep.explain("hpss", RATE).partition("\nOutputs\n")[2].split())
    assert outputs.startswith(
        "harmonic computed from the solved variables harmonic and percussive. The last step is "
        "`wiener`: The part of a mixture that resembles `harmonic`, by a Wiener mask."
    )
    assert "percussive what is left of the input after harmonic." in outputs


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.parametrize(
    "prior",
    [
        "l1",
        {"huber": {"alpha": 0.2}},
        {"l21": {"group": "patch", "frames": 3, "bins": 5, "join_channels": True}},
        {"sparse_group": {"group": "band", "bins": 4}},
        {"overlapping_groups": {"frames": 3}},
    ],
)
def test_the_costs_add_up_to_the_objective(rng, prior, plan):
    result = proxsep.run(shrinking(prior), rng.standard_normal((2, 2000)), RATE, plan=plan)
    maps = maps_of(result)
    assert list(maps) == [("fit", "cost"), ("sparse", "cost")]
    total = sum(found.values.sum(dtype=float) for found in maps.values())
    assert total == pytest.approx(result.convergence.objective, rel=1e-4)


def test_weights_and_costs_are_those_of_the_formula(rng):
    stft = STFT((1, 2000), length=256)
    weights = rng.uniform(0.5, 2, stft.dimsd)
    audio = rng.standard_normal((1, 2000))
    result = proxsep.run(shrinking({"l1": {"weights": weights}}), audio, RATE, plan="literal")
    maps = maps_of(result)
    np.testing.assert_allclose(maps["sparse", "w"].values, weights[0])
    expected = 0.3 * weights * np.abs(stft.apply(result["x"]))
    np.testing.assert_allclose(maps["sparse", "cost"].values, expected[0], atol=1e-12)
    np.testing.assert_allclose(maps["fit", "cost"].values.T, (result["x"] - audio) ** 2 / 2)


def test_a_weighting_is_drawn_and_a_prior_of_the_whole_shows_its_input():
    audio = sum(proxsep.demo_piece(seconds=1, rate=RATE).values())
    assert ("steady_tones", "W") in maps_of(proxsep.run("hpss-paper", audio, RATE))
    assert ("sparse", "size") in maps_of(proxsep.run(shrinking("nuclear"), audio, RATE))


@pytest.mark.parametrize("chunk", [None, 9])
def test_a_cost_is_drawn_at_its_time_and_frequency_in_any_chunk(chunk):
    audio = np.zeros(50 * RATE)
    for second, hertz in ((12, 300), (38, 2000)):
        audio[second * RATE : (second + 1) * RATE] = tone(hertz)
    result = proxsep.run(shrinking("l1", solver={"iterations": 3}), audio, RATE, chunk=chunk)
    grids, _ = _on_pixels(result._diagnostics.after(10 * RATE).maps(), 30, RATE)
    cost = grids["sparse", "cost"]
    seconds = 10 + 30 * np.flatnonzero(cost.max(axis=0) > 0.1 * cost.max()) / cost.shape[1]
    for first, hertz in ((12, 300), (38, 2000)):
        own = seconds[abs(seconds - first) < 10]
        assert (own.min(), own.max()) == pytest.approx((first, first + 1), abs=0.05)
        column = cost[:, round((first - 9.5) / 30 * cost.shape[1])]
        assert row_frequencies(RATE)[column.argmax()] == pytest.approx(hertz, rel=0.06)


@pytest.mark.parametrize("iterations", [2, 10])
@pytest.mark.parametrize("plan", ["fast", "literal"])
def test_the_two_bounds_hold_the_true_gap_between_them(rng, plan, iterations):
    audio = rng.standard_normal(1000)
    terms = {"fit": FIT, "sparse": {"of": "x", "prior": "l1", "weight": 0.3}}
    solver = {"iterations": iterations, "primal_step": 0.1}
    spec = proxsep.Spec(normalize=False, variables={"x": {}}, terms=terms, solver=solver)
    result = proxsep.run(spec, audio, RATE, plan=plan)

    def objective(x):
        return np.sum((x - audio) ** 2) / 2 + 0.3 * np.abs(x).sum()

    true = 1 - objective(audio - audio.clip(-0.3, 0.3)) / objective(result["x"])
    before = result["x"].copy()
    at_least, at_most = result._diagnostics.distance()
    assert true - 1e-3 < at_least < true + 1e-6 < at_most + 1e-6 < true + 1e-2
    assert result._diagnostics.distance() == (at_least, at_most)
    assert result.convergence.objective == pytest.approx(objective(before), rel=1e-5)


def test_the_default_report_shows_why_and_ends_without_a_warning(tmp_path, capsys):
    soundfile.write(
        tmp_path / "a.wav", sum(proxsep.demo_piece(seconds=2, rate=RATE).values()), RATE
    )
    assert main(["run", "hpss", str(tmp_path / "a.wav"), "-o", str(tmp_path), "--report"]) == 0
    assert capsys.readouterr().out.endswith("(20 iterations, as the spec sets)\n")
    page = Page((tmp_path / "a/report.html").read_text(encoding="utf-8"))
    pictures = [a["alt"].split(".")[0].split(",")[0] for tag, a in page.elements if tag == "img"]
    for term in ("steady_tones", "sparse_hits"):
        assert f"{term}: the prior's weights w" in pictures
        assert f"{term}: the cost at the solution" in pictures
    assert re.search(r"Gap\. 100 more iterations .* lower .* by \d+ %", page.text)
    assert "It stopped there by design" in page.text
    assert "Wiener mask" in page.text


def test_a_missed_goal_is_not_called_the_design(rng):
    spec = shrinking("l1", solver={"iterations": 2, "tolerance": 1e-9})
    with pytest.warns(proxsep.ProxsepWarning):
        result = proxsep.run(spec, rng.standard_normal(2000), RATE)
    text = Page(report_html(result, title="t")).text
    assert "before the spec's tolerance or gap was met" in text
    assert "design" not in text


def test_a_pickled_result_has_a_report_without_maps(rng):
    result = proxsep.run(shrinking("l1"), rng.standard_normal(2000), RATE)
    assert "the cost at the solution" in report_html(result, title="t")
    assert "the cost at the solution" not in report_html(
        pickle.loads(pickle.dumps(result)), title="t"
    )

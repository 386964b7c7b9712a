"""The pages in Chromium, judged by what reaches its audio output."""

# ruff: noqa: F811
import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from test_report import ODD, RATE, made, tone

import proxsep
from browser import browser, tab  # noqa: F401
from proxsep.report import Comparison, comparison_html, report_html, show_audio, sound
from proxsep.report.spectrograms import height_of

# Copies whatever goes to the loudspeakers into an analyser.
LISTENER = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    window.ear ??= new AnalyserNode(this.context, {fftSize: 4096, smoothingTimeConstant: 0});
    connect.call(this, ear);
  }
  return connect.call(this, target);
};
window.wave = () => {
  const samples = new Float32Array(4096);
  window.ear?.getFloatTimeDomainData(samples);
  return samples;
};
window.peak = () => Math.max(...wave().map(Math.abs));
window.hears = (wanted) => {
  if (!window.ear) return false;
  const spectrum = new Float32Array(2048);
  ear.getFloatFrequencyData(spectrum);
  const sounds = (hertz) => spectrum[Math.round(hertz * 4096 / ear.context.sampleRate)] > -50;
  return [400, 800, 1200, 1600].every((hertz) => sounds(hertz) === wanted.includes(hertz));
};
"""


@pytest.fixture
def visit(tab, tmp_path):
    """Opens a page, and afterwards requires that it fetched nothing and logged no error."""
    file = tmp_path / "report.html"

    def open_page(html):
        file.write_text(html, encoding="utf-8")
        tab.page.add_init_script(LISTENER)
        tab.page.goto(file.as_uri())
        return tab.page

    yield open_page
    assert tab.errors == []
    assert [url for url in tab.requests if not url.startswith("data:")] == [file.as_uri()]


def until(page, condition):
    page.wait_for_function(f"() => {condition}")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def position(page):
    return float(page.get_by_label("Position").input_value())


def two_tones(low=400, high=800):
    return made({"low": tone(low, 30), "high": tone(high, 30)})


def test_it_plays_switches_and_mixes(visit):
    page = visit(report_html(two_tones(), title="tones"))
    press(page, "Play")
    until(page, "hears([400, 800])")
    press(page, "low")
    until(page, "hears([400])")
    press(page, "high")
    until(page, "hears([800])")
    page.get_by_label("Level of low").fill("1")
    until(page, "hears([400, 800])")
    assert page.evaluate("peak()") < 1
    press(page, "Pause")
    until(page, "peak() === 0")


def test_a_click_seeks_and_switching_keeps_the_place(visit):
    late = np.arange(30 * RATE) > 10 * RATE
    outputs = {
        "a": np.where(late, tone(1200, 30), tone(400, 30)),
        "b": np.where(late, tone(1600, 30), tone(800, 30)),
    }
    page = visit(report_html(made(outputs), title="t", start=60, total_seconds=200))
    picture = page.locator(".ps-picture").first
    picture.click()
    assert position(page) == pytest.approx(15, abs=0.1)
    assert page.locator(".ps-clock").inner_text() == "1:15.0"
    box, head = picture.bounding_box(), page.locator(".ps-playhead").first.bounding_box()
    assert head["x"] == pytest.approx(box["x"] + box["width"] / 2, abs=3)
    press(page, "a")
    until(page, "hears([1200]) && document.querySelector('.ps-seek').value > 15.5")
    press(page, "b")
    until(page, "hears([1600])")
    assert position(page) > 15.5
    assert page.locator(".ps-playhead").first.bounding_box()["x"] > head["x"] + 5


def test_stems_are_synchronous_to_the_sample(visit, rng):
    noise = rng.standard_normal(30 * RATE)
    page = visit(report_html(made({"plus": noise, "minus": -noise}), title="t"))
    press(page, "plus")
    until(page, "peak() > 0.1")
    page.get_by_label("Level of minus").fill("1")
    until(page, "peak() < 1e-3")
    assert page.locator(".ps-play").inner_text() == "Pause"


def test_the_keyboard_does_everything(visit):
    page = visit(report_html(two_tones(), title="t"))
    for key in ("Tab", "ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft"):
        page.keyboard.press(key)
    assert position(page) == 2
    page.keyboard.press("3")
    page.keyboard.press("Space")
    until(page, "hears([800])")
    page.get_by_label("Level of low").press("End")
    until(page, "hears([400, 800])")


def test_it_stops_at_the_end_unless_it_loops(visit):
    page = visit(report_html(made({"a": tone(400, 0.5)}), title="t"))
    press(page, "Play")
    until(page, "document.querySelector('.ps-play').textContent === 'Play'")
    assert position(page) == 0
    page.get_by_label("Loop").check()
    press(page, "Play")
    start = page.evaluate("ear.context.currentTime")
    until(page, f"ear.context.currentTime > {start + 1.5} && hears([400])")


@pytest.mark.parametrize(
    ("shape", "rate", "level"),
    [((1,), 44100, 1), ((2, 1), 192000, 1), ((2, 800), 8000, 0), ((7, 9600), 96000, 1e-8),
     ((3, 100), 999.5, 30)],
)  # fmt: skip
def test_any_signal_plays_to_its_end(visit, rng, shape, rate, level):
    page = visit(report_html(made({"a": level * rng.standard_normal(shape)}, rate), title="t"))
    press(page, "Play")
    until(page, "document.querySelector('.ps-play').textContent === 'Play'")
    assert page.get_by_role("status").inner_text() == ""
    assert page.evaluate("Boolean(window.ear)")


def test_resampling_keeps_the_pitch_and_folding_keeps_the_last_channel(visit):
    signal = np.zeros((5, 96000 * 5))
    signal[4] = np.sin(2 * np.pi * 1200 * np.arange(signal.shape[1]) / 96000)
    page = visit(report_html(made({"a": signal}, 96000), title="t"))
    press(page, "Play")
    until(page, "hears([1200])")


def test_a_comparison_switches_specs_and_plays_one_song_at_a_time(visit, monkeypatch):
    monkeypatch.setattr(sound, "_LOSSLESS_SAMPLES", 0)
    songs = [
        Comparison("first", {"x": two_tones(), "y": two_tones(1200, 1600)}, {}),
        Comparison("second", {"z": two_tones()}, {}),
    ]
    page = visit(comparison_html(songs, {}))
    assert "MP3" in page.inner_text("main")
    for name, hertz in (("x low", 400), ("y low", 1200), ("z high", 800)):
        press(page, name)
        until(page, f"hears([{hertz}])")
    assert page.locator(".ps-play").all_inner_texts() == ["Play", "Pause"]


def test_displays_added_to_a_live_page_play_and_stop_when_removed(visit):
    page = visit("<!doctype html><body>")
    add = "html => document.body.append(document.createRange().createContextualFragment(html))"
    for hertz in (400, 800):
        page.evaluate(add, show_audio({f"at {hertz}": tone(hertz, 30)}, RATE)._repr_html_())
    for hertz in (400, 800):
        press(page, f"at {hertz}")
        until(page, f"hears([{hertz}])")
    page.get_by_label("Loop").last.check()
    page.evaluate("document.body.replaceChildren()")
    until(page, "peak() === 0")


@pytest.mark.parametrize("compared", [False, True])
def test_pages_fit_a_phone(visit, compared):
    long = "W" * 60
    spec = proxsep.Spec(
        description=ODD + 3 * long,
        variables={long: {"start": "input"}},
        terms={long: {"of": long, "prior": "l1"}},
        solver={"iterations": 3},
    )
    result = proxsep.run(spec, tone(400), RATE, plan="literal", record=1)
    result = replace(result, outputs={**result, "other": result.input})
    scores = {long: dict.fromkeys(["SDR", "SIR", "SAR", "SNR"], -123.45)}
    song = Comparison(long, {long: result}, {long: scores})
    page = visit(
        comparison_html([song], song.scores)
        if compared
        else report_html(result, title=long, scores=scores)
    )
    page.set_viewport_size({"width": 320, "height": 640})
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("math").first.bounding_box()["height"] > 10
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 3
    assert min(widths) > 0


def drag(page, begin, end):
    """Across the first picture, between two shares of its width."""
    box = page.locator(".ps-picture").first.bounding_box()
    page.mouse.move(box["x"] + begin * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 20)
    page.mouse.up()


def readout(page, frame, across, down):
    box = frame.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return page.locator(".ps-readout").inner_text().replace("−", "-").split(" · ")


def test_a_dragged_region_loops_until_a_click_beside_it(visit):
    time = np.arange(10 * RATE) / RATE
    inside = (time > 4.9) & (time < 5.6)
    page = visit(
        report_html(made({"a": np.where(inside, tone(800, 10), tone(400, 10))}), title="t")
    )
    drag(page, 0.55, 0.5)
    press(page, "Play")
    until(page, "hears([800])")
    start = page.evaluate("ear.context.currentTime")
    until(page, f"ear.context.currentTime > {start + 1.5} && hears([800])")
    assert 4.99 < position(page) < 5.51
    drag(page, 0.1, 0.1)
    until(page, "hears([400])")
    assert not page.get_by_label("Loop").is_checked()


def test_the_readout_gives_time_frequency_and_level(visit):
    signals = {"loud": tone(1000, 4), "quiet": 10 ** (-30 / 20) * tone(1000, 4)}
    page = visit("<!doctype html>" + show_audio(signals, RATE)._repr_html_())
    for index, expected in enumerate((0, -30)):
        picture = page.locator(".ps-picture").nth(index)
        time, hertz, level = readout(page, picture, 0.25, 1 - height_of(1000, RATE))
        assert float(time.removesuffix(" s")) == pytest.approx(1, abs=0.01)
        assert hertz.replace(" Hz", "").startswith(("1.0", "99"))
        assert float(level.removesuffix(" dB")) == pytest.approx(expected, abs=3)


def test_zooming_shows_a_single_sample_at_its_time_and_height(visit):
    click = np.zeros(4 * RATE)
    click[3 * RATE] = -0.25
    page = visit(report_html(made({"a": click}), title="t", start=10))
    page.get_by_label("Position").fill("3")
    for _ in range(12):
        press(page, "Zoom in")
    wave = page.locator(".ps-wave").first
    until(page, "document.querySelector('.ps-amplitude').textContent")
    time, value = readout(page, wave, 0.75, 0.5)
    assert (float(time[:-2]), float(value)) == pytest.approx((13, -0.25), abs=1e-3)
    assert float(readout(page, wave, 0.7, 0.5)[1]) == 0
    assert "13.000" in page.locator(".ps-time").first.inner_text()
    drawn = np.array(Image.open(io.BytesIO(wave.screenshot())).convert("RGB"), int)
    columns = np.flatnonzero((drawn[-6:, :, 2] - drawn[-6:, :, 0] > 60).any(axis=0))
    assert columns.mean() / drawn.shape[1] == pytest.approx(0.75, abs=0.01)
    width = page.locator(".ps-picture img").first.bounding_box()["width"]
    assert width / wave.bounding_box()["width"] == pytest.approx(4 * RATE / 40, rel=0.01)
    press(page, "Show all")
    width = page.locator(".ps-picture img").first.bounding_box()["width"]
    assert width == wave.bounding_box()["width"]


def test_arrows_switch_the_method_and_keep_the_stem_and_the_place(visit):
    results = {"x": two_tones(), "y": two_tones(1200, 1600)}
    page = visit(comparison_html([Comparison("song", results, {})], {}))
    page.get_by_label("Position").fill("6")
    press(page, "x high")
    until(page, "hears([800])")
    page.keyboard.press("ArrowDown")
    until(page, "hears([1600])")
    assert position(page) > 6
    assert page.get_by_alt_text("Spectrogram of y high").is_visible()
    assert not page.get_by_alt_text("Spectrogram of x high").is_visible()


@pytest.mark.parametrize("key", ["same", "other"])
def test_a_player_takes_over_from_one_with_its_key(visit, key):
    page = visit("<!doctype html><body>")
    put = "html => document.body.replaceChildren(new Range().createContextualFragment(html))"
    page.evaluate(put, show_audio({"now": two_tones()}, RATE, key="same")._repr_html_())
    page.get_by_label("Position").fill("6")
    press(page, "now high")
    until(page, "hears([800])")
    page.evaluate(put, show_audio({"now": two_tones(1200, 1600)}, RATE, key=key)._repr_html_())
    if key == "same":
        until(page, "hears([1600])")
        assert 6 < position(page) < 29
    else:
        until(page, "peak() === 0")
        assert position(page) == 0

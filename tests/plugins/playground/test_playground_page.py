"""The command, its server and its page. Every request goes to the server that is started here."""

import base64
import http.client
import io
import os
import re
import signal
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from PIL import Image

import proxsep
from browser import browser, tab  # noqa: F401
from commands import read, spawn, write_song

ROOT = Path(__file__).parents[3]
NAME = "<img src=x onerror=alert(1)> & co.wav"
SHRINK = """\
params:
  lam: 0.2  # <b>bold</b>
variables: {"<i>x": {start: input}}
outputs: {x: "<i>x"}
terms:
  <u>fit: {of: "<i>x", minus: input, prior: half_squared_l2}
  few: {of: "<i>x", prior: l1, weight: $lam}
solver: {iterations: 10}
"""
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    pytest.importorskip("nicegui", reason="needs the extra 'playground'")
    folder = tmp_path_factory.mktemp("playground")
    (scratch := folder / "tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    with spawn("playground", "--no-browser", cwd=folder, env=environment) as process:
        address = process.stdout.readline().strip()
        try:
            yield SimpleNamespace(address=address, folder=folder, parts=urlsplit(address))
        finally:
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
    assert process.returncode == 0 and "Traceback" not in said, said
    assert not list(scratch.iterdir())


def ask(server, path, headers=(), method="GET", body=None):
    connection = http.client.HTTPConnection(server.parts.netloc, timeout=120)
    connection.request(method, path, body, dict(headers))
    with connection.getresponse() as response:
        text = "" if response.status == 101 else response.read().decode()
    connection.close()
    return SimpleNamespace(status=response.status, text=text, headers=response.headers)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["absent.wav"], "absent.wav"),
        (["--spec", "hpss-papr"], "Did you mean 'hpss-paper'"),
        (["--data", "mask"], "expected NAME=FILE"),
        (["--data", f"a={__file__}"], "'hpss' asks for no file"),
        (["--spec", "denoise", "--data", f"nosie={__file__}"], "asks only for 'noise'"),
    ],
)
def test_a_bad_argument_ends_it_before_it_listens(command, words, complaint):
    pytest.importorskip("nicegui", reason="needs the extra 'playground'")
    status, printed, said = command("playground", "--no-browser", *words)
    assert (status, printed) == (2, "") and complaint in said


@pytest.mark.slow
def test_it_answers_only_with_its_token_its_host_and_its_origin(server):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", server.address)
    first = ask(server, f"/?{server.parts.query}")
    assert first.status == 200 and "default-src 'self'" in first.headers["Content-Security-Policy"]
    cookie = {"Cookie": first.headers["Set-Cookie"].partition(";")[0]}
    foreign = [{"Host": f"other.invalid:{server.parts.port}"}, {"Origin": "http://127.0.0.1:1"}]
    for path, more, status in [("/assets/page.js", {}, 200), (SOCKET, UPGRADE, 101)]:
        assert ask(server, path, cookie | more).status == status
        for headers in [{}, {"Cookie": cookie["Cookie"][:-1]}, *(cookie | x for x in foreign)]:
            assert ask(server, path, headers | more).status == 403
    for path in ("/", "/?token=", "/?token=%C3%A9", "/results/1/player", "/exported/0"):
        assert ask(server, path).status == 403
    assert ask(server, f"/?{server.parts.query}", foreign[0]).status == 403
    assert ask(server, "/upload?name=a.wav", (), "PUT", b"RIFF").status == 403


@pytest.mark.slow
def test_an_upload_that_is_too_large_or_no_audio_gets_a_reason(server):
    path = f"/upload?{server.parts.query}&name=../my%20notes.wav"
    answer = ask(server, path, (), "PUT", b"no audio")
    assert answer.status == 400 and "'../my notes.wav' is not audio" in answer.text
    answer = ask(server, path, {"Content-Length": str(5 * 10**9)}, "PUT")
    assert answer.status == 413 and "limit of 4 GB" in answer.text
    assert not list((server.folder / "tmp").rglob("*notes*"))


class User:
    def __init__(self, page):
        self.page, self.stage = page, page.locator(".pg-stage")

    def hears(self, action=lambda: None, state="done"):
        """Do something, and wait for another result or for a state without one."""
        old = self.stage.get_attribute("data-result") if state == "done" else None
        action()
        is_there = """([state, old]) => {
            const now = document.querySelector(".pg-stage").dataset;
            return now.state === state && now.result !== old;
        }"""
        self.page.wait_for_function(is_there, arg=[state, old], polling=100)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def enter(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)
        self.page.keyboard.press("Enter")
        self.page.evaluate("document.activeElement.blur()")

    def writes(self, text):
        self.page.get_by_label("The spec").fill(text)

    def opens(self, path):
        with self.page.expect_file_chooser() as chooser:
            self.press("Open a file")
        chooser.value.set_files(path)

    def player(self, expression):
        return self.page.locator("proxsep-player:visible").evaluate(f"(player) => {expression}")

    def sounding(self):
        """The name of each track that can be heard, in any player."""
        return self.page.locator("proxsep-player").evaluate_all(
            "(all) => all.filter((p) => p.voices.length).flatMap("
            "(p) => p.tracks.filter((t) => t.level).map((t) => t.label))"
        )

    def sound(self, name):
        """The first channel of a track, on the scale of the file."""
        text = self.player(f"player.querySelector('[data-name={name}]').dataset.sound")
        samples = soundfile.read(io.BytesIO(base64.b64decode(text)), always_2d=True)[0]
        return samples[:, 0] * float(self.player("player.dataset.gain"))

    def fits(self):
        root = "document.documentElement"
        return self.page.evaluate(
            f"{root}.scrollHeight <= innerHeight && {root}.scrollWidth <= innerWidth"
        )


@pytest.fixture
def user(server, tab):  # noqa: F811
    tab.page.set_default_timeout(120_000)
    tab.page.set_viewport_size({"width": 1366, "height": 768})
    tab.page.goto(server.address)
    tab.page.locator(".pg-stage[data-state=done]").wait_for()
    yield User(tab.page)
    origin = f"http://{server.parts.netloc}/"
    assert [url for url in tab.requests if not url.startswith((origin, "data:"))] == []
    assert [error for error in tab.errors if "400 (Bad Request)" not in error] == []


def test_a_student_changes_hears_compares_steps_and_paints(user):
    page, truth = user.page, proxsep.demo_piece()
    mixture = sum(truth.values())
    user.press("Play")
    page.keyboard.press("3")
    page.locator(".ps-clock:visible", has_text=re.compile("0:0[1-7]")).wait_for()
    first = user.sound("percussive")
    user.hears(lambda: page.get_by_role("slider").first.press("PageUp"))
    balance = float(page.get_by_label("balance", exact=True).input_value())
    assert balance > 0
    wanted = proxsep.run("hpss", mixture, 44100, params={"balance": balance})["percussive"]
    assert np.abs(user.sound("percussive") - wanted).max() < 1e-3
    assert user.sounding() == ["percussive"] and user.player("player.position") > 0

    user.hears(lambda: page.keyboard.press("b"), "earlier")
    assert page.locator(".pg-banner").inner_text() == "Earlier: balance = 0"
    assert np.array_equal(user.sound("percussive"), first) and user.sounding() == ["percussive"]
    user.hears(lambda: page.keyboard.press("b"))
    page.keyboard.press(" ")
    assert user.sounding() == []

    user.hears(lambda: page.keyboard.press(","))
    assert page.locator(".pg-banner").inner_text() == "After 19 iterations"
    user.press("Export")
    page.get_by_text("You hear iteration 19, but the export runs to the end.").wait_for()
    user.press("Close")
    page.get_by_role("dialog").wait_for(state="detached")
    user.hears(lambda: page.keyboard.press("."))
    page.keyboard.press("t")
    page.get_by_alt_text(re.compile("sparse_hits: the cost")).wait_for()
    assert page.locator(".pg-terms:visible img").count() == 4 and user.fits()
    page.keyboard.press("t")

    page.locator(".pg-brushes").get_by_role("button", name="percussive").click()
    page.locator(".pg-painting").wait_for()
    frame = page.locator(".ps-picture:visible").first.bounding_box()
    height = frame["y"] + frame["height"] * (1 - np.log1p(660 / 80) / np.log1p(22050 / 80))
    page.mouse.move(frame["x"] + frame["width"] / 4, height)
    page.mouse.down()
    page.mouse.move(frame["x"] + frame["width"] / 2, height, steps=3)
    user.hears(page.mouse.up)

    def near_660_hertz(second):
        parts = (x[44100 * second :][:44100] for x in (user.sound("harmonic"), mixture))
        left, whole = (np.abs(np.fft.rfft(x * np.hanning(44100))[600:720]).sum() for x in parts)
        return left / whole

    assert near_660_hertz(3) < 0.02 and near_660_hertz(5) > 0.8
    if os.environ.get("PROXSEP_DRAW"):
        page.wait_for_timeout(10_000)  # for the terms' values
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB").quantize(255)
        picture.save(ROOT / "docs/images/playground.png", optimize=True)
    user.hears(lambda: user.press("Undo"))
    user.press("off")
    user.hears(page.get_by_role("switch", name="sparse_hits").click)
    assert "sparse_hits" not in page.locator(".pg-mathematics .ps-objective").inner_text()


def test_the_editor_completes_marks_faults_and_keeps_names_as_text(user):
    page = user.page
    user.hears(lambda: user.writes(SHRINK))
    assert page.locator(".pg-mathematics math").count() > 1
    assert page.get_by_role("switch", name="<u>fit").is_checked()
    assert page.locator(".pg-page :is(b, u), .pg-left i:not(.q-icon)").count() == 0

    user.hears(lambda: user.enter("lam", "0.35"))
    assert "lam: 0.35  # <b>bold</b>" in page.get_by_label("The spec").inner_text()

    user.hears(lambda: user.writes(SHRINK + "estimates:\n  more: 2 * env"), "failed")
    page.keyboard.press("Control+End")
    page.keyboard.type("elop", delay=30)  # while the fault comes and goes
    page.get_by_role("alert").get_by_text("'envelop'").wait_for()
    page.keyboard.press("Control+Space")
    page.get_by_role("option", name=re.compile("envelope.*estimator")).wait_for()
    page.keyboard.press("Escape")
    assert page.locator(".pg-wrong").inner_text() == "envelop"
    assert "line 10" in page.get_by_role("alert").inner_text()
    assert "old result" in page.locator(".pg-banner").inner_text()
    assert "grayscale" in user.player("getComputedStyle(player.querySelector('img')).filter")

    user.writes(SHRINK.replace("10}", "10000000}"))
    page.get_by_text(re.compile(r"Solving, \d+%")).wait_for()
    user.hears(lambda: user.press("Cancel"), "cancelled")
    assert page.locator(".pg-wrong").count() == 0 and user.fits()
    page.get_by_label("Spec", exact=True).fill("gallery/deconv")
    user.hears(page.get_by_role("option", name="gallery/deconvolution").click, "failed")
    assert "needs a file for 'response'" in page.get_by_role("alert").inner_text()
    user.hears(lambda: user.writes("extends: hpss-median"))


def test_a_full_length_song_is_loaded_previewed_and_exported(user, server, tmp_path):
    page, seconds = user.page, 240
    user.hears(lambda: user.writes("extends: hpss-median\nparams: {power: 1}"))
    dropped = page.evaluate_handle(
        "() => { const all = new DataTransfer(); all.items.add(new File(['x'], '<b>notes.wav')); "
        "return all; }"
    )
    page.get_by_label("The spec").dispatch_event("drop", {"dataTransfer": dropped})
    page.get_by_text("'<b>notes.wav' is not audio").wait_for()
    user.press("Close")
    song = write_song(tmp_path / NAME, seconds=seconds, rate=44100, channels=2)
    assert song.stat().st_size > 80e6
    user.hears(lambda: user.opens(song))
    assert page.locator(".pg-song").inner_text() == NAME
    strip = page.locator(".pg-overview")
    user.hears(lambda: strip.click(position={"x": strip.bounding_box()["width"] / 4, "y": 9}))
    assert float(user.player("player.dataset.start")) == pytest.approx(56, abs=1)
    user.hears(lambda: user.enter("Stretch from", "200"))
    assert user.player("player.dataset.start") == "200.0"
    preview = user.sound("harmonic")

    user.press("Export")
    user.press("A mix")
    page.get_by_role("dialog").get_by_role("slider").last.press("Home")
    page.get_by_text("silent").wait_for()
    user.press("Start")
    with page.expect_download() as download:
        page.get_by_role("link", name="mix.wav").click()
    assert "--mix percussive=off --to mix.wav" in page.locator(".pg-command").inner_text()
    mix = read(download.value.path())
    assert mix.shape == (2, seconds * 44100)
    assert np.abs(mix[0, 200 * 44100 :][: preview.size] - preview).max() < 1e-3
    assert len(list(server.folder.glob("separated/*-playground/mix.wav"))) == 1

    outdated = page.get_by_text("This export is of earlier settings")
    assert outdated.count() == 0
    user.press("Close")
    page.get_by_role("dialog").wait_for(state="detached")
    user.hears(lambda: user.enter("power", "2"))
    user.press("Export")
    outdated.wait_for()

"""The lab, as a script and in JupyterLab, opened as tutorials/README.md says."""

import itertools
import json
import os
import re
import runpy
import secrets
import shutil
import subprocess
import sys
import time

import pytest
import soundfile
from test_tutorials import TUTORIALS, keep_figure

import proxsep
from browser import browser, tab  # noqa: F401
from proxsep.evaluation import snr

PATIENCE = 120  # seconds; only a failure waits this long


def test_every_pair_of_priors_gives_its_own_stems():
    lab = runpy.run_path(str(TUTORIALS / "lab.py"))
    levels = [
        lab["separate"](*pair, lam=0.1, kappa=0.01, iterations=10)["percussive"].std()
        for pair in itertools.product(lab["HARMONIC"], lab["PERCUSSIVE"])
    ]
    assert len(set(levels)) == len(levels) >= 4


@pytest.fixture
def lab_address(tmp_path):
    """JupyterLab on loopback, with a copy of the tutorials and settings of its own."""
    folder = shutil.copytree(TUTORIALS, tmp_path / "tutorials")
    token = secrets.token_hex()
    environment = os.environ | {
        "JUPYTER_CONFIG_PATH": str(folder / ".jupyter"),
        "JUPYTER_TOKEN": token,
        **{f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA", "RUNTIME")},
    }
    options = [
        "--allow-root",
        "--no-browser",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options, folder], env=environment
    )
    try:
        deadline = time.monotonic() + PATIENCE
        # Jupyter writes this page just after the file that holds its address.
        while not list(tmp_path.glob("RUNTIME/jpserver-*-open.html")):
            assert server.poll() is None and time.monotonic() < deadline, "JupyterLab did not start"
            time.sleep(0.2)
        (record,) = tmp_path.glob("RUNTIME/jpserver-*.json")
        yield f"{json.loads(record.read_text())['url']}lab?token={token}"
    finally:
        server.terminate()
        server.wait(PATIENCE)


def scores(iterations, **changes):
    """The line that the lab should show, worked out without it."""
    truth = proxsep.demo_piece(seconds=4, rate=22050)
    params = {"solver.iterations": iterations, **changes}
    result = proxsep.run("hpss-paper", sum(truth.values()), 22050, params=params)
    harmonic, percussive = (snr(truth[name], result[name]) for name in truth)
    return f"{iterations} iterations: harmonic {harmonic:.1f} dB, percussive {percussive:.1f} dB"


def test_each_control_changes_the_result_and_it_plays(lab_address, tab, tmp_path):  # noqa: F811
    page = tab.page
    page.set_default_timeout(1000 * PATIENCE)
    page.set_viewport_size({"width": 1200, "height": 1700})
    page.goto(lab_address)
    page.locator(".jp-DirListing-item", has_text="lab.py").dblclick()
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()
    page.get_by_text(scores(50)).wait_for()

    def control(label):
        name = page.locator("label", has_text=re.compile(f"^{label}$"))
        return page.locator(".widget-inline-hbox", has=name)

    def type_in(label, value):
        control(label).locator(".widget-readout").fill(str(value))
        page.keyboard.press("Enter")

    page.get_by_label("Loop").check()
    page.get_by_role("button", name="now percussive").click()
    page.locator(".ps-clock", has_text=re.compile("0:0[1-3]")).wait_for()
    control("iterations").locator(".noUi-handle").press("ArrowLeft")
    page.get_by_text(scores(40)).wait_for()
    page.get_by_text(f"before, iterations was 50: {scores(50).partition(': ')[2]}").wait_for()
    type_in("λ", 0.1)
    page.get_by_text(scores(40, lam=0.1)).wait_for()
    type_in("κ", 0.1)
    changes = {"lam": 0.1, "kappa": 0.1}
    page.get_by_text(scores(40, **changes)).wait_for()
    control("percussive").locator("select").select_option(label="few coefficients, ℓ1")
    changes["terms.sparse_hits.prior"] = "l1"
    page.get_by_text(scores(40, **changes)).wait_for()
    control("harmonic").locator("select").select_option(label="steady phase, ℓ1")
    changes["terms.steady_tones.prior"] = "l1"
    page.get_by_text(scores(40, **changes)).wait_for()

    page.get_by_role("button", name="before percussive").wait_for()
    page.locator(".ps-clock", has_text="0:00").wait_for()
    page.locator(".ps-clock", has_text="0:02").wait_for()
    assert page.get_by_role("button", pressed=True, name="now percussive").count() == 1
    assert page.locator("proxsep-player").count() == 1
    keep_figure("lab", page.locator(".jp-CodeCell .jp-Cell-outputArea").screenshot())

    (tmp_path / "notes.wav").write_text("no audio")
    soundfile.write(
        tmp_path / "mine.flac", proxsep.demo_piece(seconds=2, rate=8000)["harmonic"], 8000
    )
    for name, answer in (("notes.wav", "'notes.wav'"), ("mine.flac", "mine.flac, from 0 s")):
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Own audio").click()
        chooser.value.set_files(tmp_path / name)
        page.get_by_text(answer).wait_for()
    page.locator("proxsep-player[data-rate='8000']").wait_for()
    assert page.get_by_role("button", name="truth percussive").count() == 0
    page.get_by_role("button", name="Demo piece").click()
    page.get_by_text(scores(40, **changes)).wait_for()

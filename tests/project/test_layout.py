"""The names of the modules of release 0.1.0 keep working, and `list` can be narrowed."""

import importlib
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import proxsep

RELEASED = {
    "api": "run checked_rate",
    "arguments": "Signal Source",
    "demo": "demo_piece",
    "errors": "SpecError",
    "registry": "register components Component",
    "result": "Result Convergence",
    "separation": "Separation",
    "threads": "use_threads",
    "units": "seconds",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_is_still_there(name):
    module = importlib.import_module(f"proxsep.{name}")
    assert getattr(proxsep, name) is module is sys.modules[module.__name__]
    assert all(hasattr(module, each) for each in RELEASED[name].split())


def test_a_pickle_may_name_an_old_module():
    assert pickle.loads(b"cproxsep.result\nResult\n.") is proxsep.Result


@pytest.mark.slow
def test_a_spec_shows_itself_before_the_report_is_imported():
    code = "import proxsep; assert '<math' in proxsep.load_spec('hpss-paper')._repr_html_()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_architecture_page_names_every_part():
    package = Path(proxsep.__file__).parent
    page = (package.parent / "docs/architecture.md").read_text(encoding="utf-8")
    parts = [path.name + "/" * path.is_dir() for path in package.glob("[a-z]*")]
    assert [part for part in parts if f"`{part}`" not in page] == ["py.typed"]


@pytest.mark.parametrize(
    ("words", "kinds", "listed", "left_out"),
    [
        (["priors"], ["Priors"], "huber", "envelope"),
        (["spec", "CLIP"], ["Specs"], "declip", "denoise"),
        (["wiener"], ["Estimators"], "wiener", "huber"),
    ],
)
def test_list_takes_a_kind_or_a_word(command, words, kinds, listed, left_out):
    status, out, _ = command("list", *words)
    assert (status, re.findall(r"^\w+", out, re.MULTILINE)) == (0, kinds)
    assert f"\n  {listed} " in out and f"\n  {left_out} " not in out


def test_list_says_when_nothing_matches(command):
    status, _, error = command("list", "hubber")
    assert status == 2 and "Did you mean 'huber'" in error

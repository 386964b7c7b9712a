"""A plugin file imports the modules that lie beside it."""

import hashlib
import importlib
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import proxsep
from commands import read, record, write_song
from proxsep import registry
from proxsep.jobs.remote_call import RemoteCall

PLUGIN = """
import proxsep
{first}

@proxsep.register("estimator")
def {name}(*, of: proxsep.Signal):
    {inside}
    return table.BY * of
"""


@pytest.fixture(autouse=True)
def own_imports():
    with registry.using(registry.tables_with([], without=[])):
        before = list(sys.path), list(sys.meta_path)
        yield
        assert (sys.path, sys.meta_path) == before
    for name in [name for name in sys.modules if name.partition(".")[0] in ("table", "parts")]:
        del sys.modules[name]


def project(folder, by, *, first="import table", table="table.py", inside=""):
    """A plugin file whose estimator has the name of its folder."""
    (folder / table).parent.mkdir(parents=True, exist_ok=True)
    (folder / table).write_text(f"BY = {by}")
    os.utime(folder / table, (1, 1))  # so that Python's bytecode cache would miss an edit
    (folder / "mine.py").write_text(PLUGIN.format(first=first, name=folder.name, inside=inside))
    return folder / "mine.py"


def gains(names):
    spec = {"outputs": {name: {name: {"of": "input"}} for name in names}}
    result = proxsep.run(spec, np.ones(4), 8000)
    return [round(float(result[name][0]), 3) for name in names]


def as_a_worker(names):
    return pickle.loads(pickle.dumps(RemoteCall(gains)))(names, 1)[0]


def test_a_run_uses_the_module_and_records_it(command, tmp_path):
    Path("spec.yaml").write_text("outputs: {out: {a: {of: input}}}")
    song = write_song(tmp_path / "song.wav")
    for by in (2, 3):
        file = project(tmp_path / "a", by)
        assert command("run", "spec.yaml", song, "--plugin", file, "--overwrite")[::2] == (0, "")
        np.testing.assert_allclose(read("separated/song/out.wav"), by * read(song), atol=1e-6)
        named = record(tmp_path / "separated/song")["plugins"]["table.py"]["sha256"]
        assert named == hashlib.sha256(f"BY = {by}".encode()).hexdigest()


@pytest.mark.parametrize("kind", ["module", "package", "folder"])
def test_two_folders_with_a_module_of_one_name(tmp_path, kind):
    how = (
        {"first": "from parts import table", "table": "parts/table.py"} if kind != "module" else {}
    )
    for name, by in (("a", 2), ("b", 3)):
        file = project(tmp_path / name, by, **how)
        if kind == "package":
            (tmp_path / name / "parts/__init__.py").touch()
        proxsep.load_plugin(file)
    assert gains("ab") == as_a_worker("ab") == [2, 3]
    assert ("parts.table" if how else "table") in sys.modules  # or numba spoils its cache
    recorded = {Path(file["path"]) for file in registry.describe_plugins().values()}
    assert recorded == set(tmp_path.rglob("*.py"))


def test_an_import_in_a_function_never_gets_the_other_folders_module(tmp_path):
    proxsep.load_plugin(project(tmp_path / "a", 2, inside="import table"))
    assert gains("a") == [2]
    proxsep.load_plugin(project(tmp_path / "b", 3))
    with pytest.raises(Exception, match="several folders have a module 'table'"):
        gains("a")
    assert "several folders have a module 'table'" in str(as_a_worker("a"))


def test_the_programs_own_module_of_that_name_stays(tmp_path):
    (tmp_path / "table.py").write_text("BY = 7")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        own = importlib.import_module("table")
        for by in (2, 3):
            proxsep.load_plugin(project(tmp_path / "a", by))
            assert gains("a") == as_a_worker("a") == [by]
            assert sys.modules["table"] is own


@pytest.mark.parametrize("name", ["colorsys", "threadpoolctl"])
def test_a_neighbour_hides_nothing_that_is_installed(tmp_path, monkeypatch, name):
    monkeypatch.delitem(sys.modules, name, raising=False)
    file = project(tmp_path / "a", 2, first=f"import table, {name}")
    (tmp_path / f"a/{name}.py").write_text("raise SystemExit")
    proxsep.load_plugin(file)
    assert gains("a") == [2]


def test_a_module_that_fails_is_named_and_can_be_mended(command, tmp_path):
    status, _, message = command("list", "--plugin", project(tmp_path / "a", "1 / 0"))
    assert (status, "mine.py failed: ZeroDivisionError" in message) == (2, True)
    proxsep.load_plugin(project(tmp_path / "a", "1 / 2"))
    assert gains("a") == [0.5]

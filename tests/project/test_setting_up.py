"""What `make`, pip and CI make of the Python and the versions that they find."""

import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def old_python(path):
    """This Python, but it answers as 3.9 does."""
    return script(
        path,
        f"""case $1 in
        -V) echo Python 3.9.2;;
        -c) exec '{sys.executable}' -c "import sys; sys.version_info = (3, 9, 2); $2";;
        *) exec '{sys.executable}' "$@";;
        esac""",
    )


@pytest.fixture
def make(tmp_path):
    """`make demo` in a folder where no install can succeed, since it holds no package."""
    if not shutil.which("make"):
        pytest.skip("needs make")
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "pyproject.toml").write_text(f'requires-python = "{PROJECT["requires-python"]}"\n[')

    def run(python):
        words = ["make", "demo", f"PYTHON={python}"]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode != 0
        return done.stdout + done.stderr

    return run


def test_too_old_a_python_is_named_and_leaves_no_environment(make, tmp_path):
    said = make(old_python(tmp_path / "old"))
    assert "needs Python 3.11 or later" in said
    assert "is Python 3.9.2" in said
    assert "missing" in make(tmp_path / "absent")
    assert not (tmp_path / ".venv").exists()


@pytest.mark.slow
def test_a_failed_install_takes_its_environment_with_it(make, tmp_path):
    assert "Installing proxsep" in make(sys.executable)
    assert not (tmp_path / ".venv").exists()


def test_an_environment_that_was_there_before_is_named_and_left_alone(make, tmp_path):
    old = old_python(tmp_path / ".venv/bin/python")
    assert "Remove .venv" in make(sys.executable)
    assert old.exists()


def allows(lines, name, version, **platform):
    wanted = [each for each in map(Requirement, lines) if each.name == name]
    return all(
        version in r.specifier for r in wanted if not r.marker or r.marker.evaluate(platform)
    )


def test_only_intel_macs_are_held_to_the_last_numba_with_wheels_for_them():
    lines = PROJECT["dependencies"]
    assert allows(lines, "numba", "0.62.1", **INTEL_MAC)
    assert not allows(lines, "numba", "0.63.0", **INTEL_MAC)
    assert allows(lines, "llvmlite", "0.45.1", **INTEL_MAC)
    assert not allows(lines, "llvmlite", "0.46.0", **INTEL_MAC)
    assert allows(lines, "numba", "0.63.0", sys_platform="darwin", platform_machine="arm64")
    assert allows(lines, "numba", "0.63.0", sys_platform="linux", platform_machine="x86_64")


def test_versions_that_are_known_to_fall_short_are_ruled_out():
    assert not allows(PROJECT["dependencies"], "scipy", "1.15.1")  # slow or wrong long medians
    assert not allows(PROJECT["optional-dependencies"]["av"], "av", "14.0.1")  # no Disposition


@pytest.fixture
def smoke(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / ".ci")
    return runpy.run_path(str(ROOT / ".ci/smoke.py"))


def test_the_lowest_versions_come_from_the_declared_ones(smoke):
    extras = {"av": ["b>=2.1,<3"], "dask": [], "fit": ["c>=1; sys_platform == 'other'"]}
    project = {"dependencies": ["a>=1.0"], "optional-dependencies": extras}
    assert smoke["lowest_pins"](project) == ["a==1.0", "b==2.1"]
    with pytest.raises(SystemExit, match="no lower bound for loose"):
        smoke["lowest_pins"](project | {"dependencies": ["loose"]})
    assert len(smoke["lowest_pins"](PROJECT)) > 15


def test_pythons_are_found_on_the_path_and_under_pyenv(smoke, tmp_path, monkeypatch):
    on_path = script(tmp_path / "bin/python3.9", "echo 3 9 1 $0")
    script(tmp_path / "bin/python3.30", "exit 127")  # as a shim of pyenv does
    script(tmp_path / "bin/python3-config", "echo usage")
    kept = script(tmp_path / "pyenv/versions/any/bin/python3", "echo 3 20 0 $0")
    monkeypatch.setenv("PATH", os.fspath(tmp_path / "bin"))
    monkeypatch.setenv("PYENV_ROOT", os.fspath(tmp_path / "pyenv"))
    found = [smoke["pythons"].installed(version) for version in ("3.9", "3.20", "3.30")]
    assert found == [on_path, kept, None]


def test_a_python_that_cannot_be_had_fails_the_smoke_test(smoke, tmp_path, monkeypatch, capsys):
    """Wheels end at 3.12, and the machine has only 3.11."""
    script(tmp_path / "bin/python3.11", "echo 3 11 0 $0")
    lacks = "echo 'ERROR: No matching distribution found for numba' >&2; exit 1"
    pip = script(tmp_path / "pip", f'case "$*" in *"version 3.1"[12]*) ;; *) {lacks};; esac')
    monkeypatch.setenv("PATH", os.fspath(tmp_path / "bin"))
    monkeypatch.setenv("PYENV_ROOT", os.fspath(tmp_path))
    monkeypatch.setattr("sys.executable", os.fspath(pip))
    monkeypatch.setattr("sys.argv", ["smoke.py", "newest"])
    with pytest.raises(SystemExit, match=r"needs Python 3\.12: it is not installed"):
        smoke["main"]()
    assert "3.15 is passed over for lack of wheels: No matching" in capsys.readouterr().out


def test_an_index_that_does_not_answer_is_no_lack_of_wheels(smoke, tmp_path, monkeypatch):
    said = "echo 'WARNING: Retrying'; echo 'ERROR: No matching distribution found for numba'"
    monkeypatch.setattr("sys.executable", script(tmp_path / "pip", f"({said}) >&2; exit 1"))
    with pytest.raises(SystemExit, match="pip cannot tell"):
        smoke["newest_python"](PROJECT)

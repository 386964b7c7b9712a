"""Install proxsep afresh at one end of the versions that it declares, and run the smoke tests.

`newest`: the newest Python for which the dependencies have wheels, with the newest packages.
`lowest`: the oldest Python that pyproject.toml allows, with each package at its lower bound.

A Python that this machine lacks is fetched. If that cannot be done, the test fails.
"""

import argparse
import datetime
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import pythons
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
ENDS = ("newest", "lowest")
EXTRAS = ("av", "dask", "fit")
TESTS = ("test_smoke.py", "test_private_names.py")

_WHEELS_ONLY = "--quiet", "--only-binary", ":all:"
_VERDICT = re.compile(r"ERROR: (.*(No matching distribution|conflict|a different Python).*)")


def lacking_wheel(version: str, requirements: list[str]) -> str | None:
    """Why pip cannot install `requirements` from wheels on that Python, if it cannot."""
    with tempfile.TemporaryDirectory(prefix="proxsep-smoke-") as folder:
        # Not `install --dry-run`, in which pip 23 holds each package to the Python that runs it.
        trial = "download", *_WHEELS_ONLY, "--python-version", version, "--dest", folder
        command = sys.executable, "-m", "pip", *trial, *requirements
        done = subprocess.run(command, capture_output=True, text=True)
    if not done.returncode:
        return None
    # An index that does not answer has no distributions either.
    if not (verdict := _VERDICT.search(done.stderr)) or "Retrying" in done.stderr:
        raise SystemExit(f"pip cannot tell what has wheels for Python {version}:\n{done.stderr}")
    return verdict[1]


def newest_python(project: dict[str, Any]) -> str:
    """Python 3.11 came out in 2022, and one follows each year. Next year's is tried first."""
    for minor in range(datetime.date.today().year - 2010, _oldest_minor(project) - 1, -1):
        if not (reason := lacking_wheel(f"3.{minor}", project["dependencies"])):
            return f"3.{minor}"
        print(f"Python 3.{minor} is passed over for lack of wheels: {reason}")
    raise SystemExit("The dependencies have wheels for no Python.")


def extras_with_wheels(version: str, project: dict[str, Any]) -> list[str]:
    """An extra that lags behind must not keep a Python from being tested."""
    found = []
    for extra in EXTRAS:
        if reason := lacking_wheel(version, project["optional-dependencies"][extra]):
            print(f"The extra '{extra}' is NOT tested on Python {version}: {reason}")
        else:
            found.append(extra)
    return found


def lowest_pins(project: dict[str, Any]) -> list[str]:
    """Each requirement of proxsep and of EXTRAS, pinned to its lower bound."""
    extras = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    wanted = [Requirement(line) for line in (*project["dependencies"], *extras)]
    wanted = [each for each in wanted if not each.marker or each.marker.evaluate()]
    bounds = {r.name: s.version for r in wanted for s in r.specifier if s.operator == ">="}
    if loose := {each.name for each in wanted} - bounds.keys():
        raise SystemExit(f"pyproject.toml gives no lower bound for {', '.join(sorted(loose))}.")
    return [f"{name}=={version}" for name, version in bounds.items()]


def smoke(python: Path, extras: list[str], pins: list[str], folder: Path) -> int:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    inner = folder / "venv/bin/python"
    pip = [inner, "-m", "pip", "--disable-pip-version-check"]
    install = ["install", *_WHEELS_ONLY, "--no-compile"]
    # Away from the checkout, so that the tests import what was installed.
    shutil.copytree(ROOT / "tests", folder / "tests")
    steps: list[list[Any]] = [
        [python, "-m", "venv", "venv"],
        [*pip, *install, f"{ROOT}[{','.join(extras)}]", "pytest", *pins],
        [*pip, "list", "--format", "freeze"],
        [inner, "-m", "pytest", "-q", "-ra", *(f"tests/project/{name}" for name in TESTS)],
    ]
    for step in steps:
        if status := subprocess.call(step, cwd=folder, env=environment):
            return status
    return 0


def _oldest_minor(project: dict[str, Any]) -> int:
    return int(project["requires-python"].removeprefix(">=3."))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("end", choices=ENDS)
    end = parser.parse_args().end
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    if end == "newest":
        version = newest_python(project)
        extras, pins = extras_with_wheels(version, project), []
    else:
        version, extras, pins = f"3.{_oldest_minor(project)}", [*EXTRAS], lowest_pins(project)
    with tempfile.TemporaryDirectory(prefix="proxsep-smoke-") as folder:
        try:
            python = pythons.obtain(version, Path(folder, "python"))
        except pythons.Unavailable as reason:
            raise SystemExit(f"The smoke test needs Python {version}: {reason}") from None
        print(f"Smoke test: {pythons.ask(python, '-V')}, {end} packages", flush=True)
        return smoke(python, extras, pins, Path(folder))


if __name__ == "__main__":
    sys.exit(main())

"""Install proxsep afresh at one end of the versions that it declares, and run the smoke tests.

`newest`: the newest Python on this machine, with the newest packages.
`lowest`: the oldest Python that pyproject.toml allows, with each package at its lower bound.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = ("av", "dask", "fit")
TESTS = ("test_smoke.py", "test_private_names.py")

Version = tuple[int, ...]

_NAME = re.compile(r"python3(\.\d+)?")
_PROBE = (
    "import sys, venv, ensurepip; assert sys.version_info.releaselevel == 'final'; "
    "assert 't' not in sys.abiflags; print(*sys.version_info[:3], sys.executable)"
)


def _ask(*command: str | Path) -> str:
    """What a program prints, or nothing if it is missing or fails."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()


def _candidates() -> Iterator[Path]:
    """On the path, and wherever pyenv and uv keep theirs."""
    folders = [Path(folder) for folder in os.get_exec_path()]
    pyenv = os.environ.get("PYENV_ROOT") or _ask("pyenv", "root") or Path.home() / ".pyenv"
    for store in filter(None, (f"{pyenv}/versions", _ask("uv", "python", "dir"))):
        folders += Path(store).glob("*/bin")
    for folder in folders:
        yield from (path for path in folder.glob("python3*") if _NAME.fullmatch(path.name))


def pythons() -> dict[Version, Path]:
    """The released Pythons here that can make an environment, by version."""
    found = {}
    for path in dict.fromkeys(path.resolve() for path in _candidates()):
        if answer := _ask(path, "-c", _PROBE):
            *version, executable = answer.split(maxsplit=3)
            found[tuple(map(int, version))] = Path(executable)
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


def smoke(python: Path, pins: list[str]) -> int:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory(prefix="proxsep-smoke-") as folder:
        inner = Path(folder, "venv/bin/python")
        pip = [inner, "-m", "pip", "--disable-pip-version-check"]
        install = ["install", "--quiet", "--no-compile", "--prefer-binary"]
        # Away from the checkout, so that the tests import what was installed.
        shutil.copytree(ROOT / "tests", Path(folder, "tests"))
        steps: list[list[Any]] = [
            [python, "-m", "venv", "venv"],
            [*pip, *install, f"{ROOT}[{','.join(EXTRAS)}]", "pytest", *pins],
            [*pip, "list", "--format", "freeze"],
            [inner, "-m", "pytest", "-q", "-ra", *(f"tests/{name}" for name in TESTS)],
        ]
        for step in steps:
            if status := subprocess.call(step, cwd=folder, env=environment):
                return status
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("end", choices=("newest", "lowest"))
    end = parser.parse_args().end
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    floor = tuple(map(int, project["requires-python"].removeprefix(">=").split(".")))
    found = pythons()
    fitting = [version for version in found if end == "newest" or version[:2] == floor]
    if not fitting:  # a later Python would have to build those old packages from source
        print(f"The {end} versions are NOT tested: this machine has no Python for them.")
        return 0
    version = max(fitting)
    print(f"Smoke test: Python {'.'.join(map(str, version))}, {end} packages", flush=True)
    return smoke(found[version], lowest_pins(project) if end == "lowest" else [])


if __name__ == "__main__":
    sys.exit(main())

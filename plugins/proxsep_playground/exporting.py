"""Write a folder from which one command repeats the result, and run that command."""

import itertools
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import yaml

from proxsep_playground.attempt import worded
from proxsep_playground.catalogue import WEIGHTS
from proxsep_playground.choices import Setup

COMMAND_FILE = "command.txt"
_PROGRESS = re.compile(r"proxsep: .*: (?:(\d+)%|compiling kernels) after [\d:]+")
_UP_TO_WEIGHTS = re.compile(rf"[^\n]{{1,1000}}?(?:{'|'.join(map(re.escape, WEIGHTS))})(?![\w./-])")
_NAME_START = re.compile(r"(?<![\w./\\-])\S")


class Order(NamedTuple):
    what: Literal["stems", "mix", "recipe"]
    format: str = "wav"
    gains: Mapping[str, float] = {}
    """Of the stems in a mix, in dB."""


class Export:
    """It starts when it is made. If it fails or is cancelled, it leaves nothing behind."""

    def __init__(self, setup: Setup, order: Order, where: "Exports") -> None:
        self.setup, self.order, into = setup, order, where.into
        self._scratch, self._plugins = where.scratch, where.loaded
        self.state: Literal["running", "done", "failed", "cancelled"] = "running"
        self.fraction: float | None = None
        self.folder, self.command = into, ""
        self.messages: list[str] = []
        self.files: list[str] = []
        self._process: subprocess.Popen[str] | None = None
        self._lock, self._notify = threading.Lock(), where.notify
        self._thread = threading.Thread(target=self._work, args=(into.absolute(),), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        with self._lock:
            if self.state == "running":
                self.state = "cancelled"
                if self._process:
                    self._process.terminate()

    def wait(self) -> None:
        self._thread.join()

    def _work(self, into: Path) -> None:
        folder, is_made = None, False
        try:
            self.folder = folder = _new_folder(into, f"{self.setup.song.path.stem}-playground")
            words = [*self._prepared(folder), "--overwrite"]  # or it could not be run there again
            join = subprocess.list2cmdline if os.name == "nt" else shlex.join
            self.command = join(["proxsep", *words])
            (folder / COMMAND_FILE).write_text(self.command + "\n", "utf-8", "surrogateescape")
            is_made = self.order.what == "recipe" or self._ran(words)
        except Exception as error:
            self.messages.append(worded(error))
        with self._lock:
            if is_made and self.state == "running":
                found = (path for path in self.folder.rglob("*") if path.is_file())
                self.files = sorted(path.relative_to(self.folder).as_posix() for path in found)
                self.state = "done"
            else:
                if folder:
                    shutil.rmtree(folder, ignore_errors=True)
                self.state = "failed" if self.state == "running" else self.state
        self._notify()

    def _prepared(self, folder: Path) -> list[str]:
        """Write the spec and the data. Gives the words of the command, which runs in `folder`."""
        setup, order = self.setup, self.order
        texts = {"spec.yaml": setup.text}
        if setup.overlay:
            keys = {"extends": "typed.yaml"} | setup.overlay
            text = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True, width=1000)
            texts = {"typed.yaml": setup.text, "spec.yaml": text}
        _write_specs(texts, setup.weights, folder)
        words = ["run", "spec.yaml", self._lasting(setup.song.path, folder / "input")]
        if setup.masks:
            (folder / "data").mkdir()
        for flag, files in (("--input", setup.inputs), ("--data", setup.data(folder / "data"))):
            for name, file in files.items():
                place = folder / "data" / re.sub(r"\W", "_", name)
                words += [flag, f"{name}={self._lasting(file, place)}"]
        for plugin, loaded in self._plugins.items():
            if plugin.read_bytes() != loaded:
                self.messages.append(
                    f"warning: '{plugin}' has changed since the playground loaded it. The export "
                    "uses the new code. To hear that here, start the playground again."
                )
            words += ["--plugin", str(plugin.absolute())]
        if order.what != "mix":
            return [*words, "-o", "stems", *["--format", order.format] * (order.format != "wav")]
        for name, gain in order.gains.items():
            words += ["--mix", f"{name}={gain:g}" if gain > -math.inf else f"{name}=off"] * bool(
                gain
            )
        return [*words, "--to", f"mix.{order.format}"]

    def _lasting(self, file: Path, place: Path) -> str:
        """An upload is gone when the playground ends, so it is put into `place`."""
        if file.is_relative_to(self._scratch) and not file.is_relative_to(self.folder):
            place.mkdir(parents=True, exist_ok=True)
            file = Path(shutil.copyfile(file, place / file.name))
        is_inside = file.is_relative_to(self.folder)
        return file.relative_to(self.folder).as_posix() if is_inside else str(file.absolute())

    def _ran(self, words: list[str]) -> bool:
        with self._lock:
            if self.state != "running":
                return False
            # With -P, no file in the folder can be taken for a module.
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "proxsep", *words],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
            )
        with process:
            for line in process.stdout or ():
                if progress := _PROGRESS.match(line):
                    self.fraction = int(progress[1] or 0) / 100
                else:
                    self.messages.append(line.rstrip().removeprefix("proxsep: "))
                self._notify()
        return process.returncode == 0


@dataclass
class Exports:
    """One at a time."""

    into: Path
    scratch: Path
    plugins: Sequence[Path] = ()
    notify: Callable[[], None] = lambda: None
    last: Export | None = None

    def __post_init__(self) -> None:
        self.loaded = {plugin: plugin.read_bytes() for plugin in self.plugins}

    def start(self, setup: Setup, order: Order) -> Export:
        self.close()
        self.last = Export(setup, order, self)
        self.notify()
        return self.last

    def cancel(self) -> None:
        if self.last:
            self.last.cancel()

    def close(self) -> None:
        self.cancel()
        if self.last:
            self.last.wait()


def _write_specs(texts: Mapping[str, str], weights: Sequence[Path], folder: Path) -> None:
    """Each of `weights` that they name, by whatever path, is copied, and they name the copy."""
    real, copies = {file.resolve() for file in weights}, dict[Path, str]()
    places = [*(file.parent for file in weights), Path()]  # in the order in which a spec looks

    def renamed(match: re.Match[str]) -> str:
        for start in _NAME_START.finditer(match[0]):
            paths = (place / match[0][start.start() :] for place in places)
            if (path := next(filter(os.path.isfile, paths), None)) and path.resolve() in real:
                if (file := path.resolve()) not in copies:
                    copies[file] = path.name
                    while (folder / copies[file]).exists():
                        copies[file] = f"other-{copies[file]}"
                    shutil.copyfile(file, folder / copies[file])
                return match[0][: start.start()] + copies[file]
        return match[0]

    for name, text in texts.items():
        (folder / name).write_text(_UP_TO_WEIGHTS.sub(renamed, text), "utf-8")


def _new_folder(into: Path, name: str) -> Path:
    """No earlier export is overwritten."""
    into.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        folder = into / (name if count == 1 else f"{name}-{count}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder

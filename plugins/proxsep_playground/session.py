"""What the playground holds and does. Every change starts a solve, and only the last one counts."""

import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import proxsep
from proxsep_playground import warned
from proxsep_playground.attempt import Attempt
from proxsep_playground.catalogue import WEIGHTS, Opened
from proxsep_playground.choices import Setup
from proxsep_playground.songs import Song, demo_song, open_song

USUAL_SECONDS, LEAST_SECONDS, MOST_SECONDS = 8.0, 0.1, 30.0
_SPECS = (".yaml", ".yml", ".json")
_LONGEST_SPEC = 2**18  # bytes
_SETTLING = 0.35  # seconds, in which the browser has the processor for a new sound
_STEPS_KEPT = 6


class Session:
    def __init__(
        self, song: Song, spec: Opened, scratch: Path, given: Mapping[str, Path] | None = None
    ) -> None:
        """`scratch` is a folder of its own."""
        self.scratch = scratch
        self.listeners: list[Callable[[], None]] = []
        """They are called from any thread, whenever there is something new to show."""
        self.final: Attempt | None = None
        """The last solve that ran to its end."""
        self.shown: Attempt | None = None
        """That one, or one of its iterations."""
        self.pinned: Attempt | None = None
        self._previous: Attempt | None = None
        self._steps: dict[int, Attempt] = {}
        self._left: dict[int, tuple[str, frozenset[str]]] = {}  # by the hash of an earlier text
        self._lock = threading.RLock()
        # A second solve may start while one that was cancelled finishes an estimate.
        self._solvers, self._threads = threading.Semaphore(2), list[threading.Thread]()
        start, seconds = _usual_stretch(song)
        setup = Setup(song, start, seconds, spec.name, spec.text, spec.files, given or {})
        self.attempt = Attempt(setup)
        self._start(self.attempt, 0.0)

    @property
    def setup(self) -> Setup:
        return self.attempt.setup

    @property
    def is_current(self) -> bool:
        """Whether the result that is shown is that of the settings as they are."""
        return self.shown is self.attempt

    @property
    def earlier(self) -> Attempt | None:
        """The result to compare with. For an iteration, that is the end of its solve."""
        found = self.pinned or (self._previous if self.shown is self.final else self.final)
        if found and (shown := self.shown) and found is not shown:
            return found if found.setup.has_audio_of(shown.setup) else None
        return None

    def find(self, number: int) -> Attempt | None:
        with self._lock:
            kept = (self.shown, self.final, self.pinned, self._previous, *self._steps.values())
        return next((each for each in kept if each and each.number == number), None)

    def change(self, *, delay: float = 0.0, **changes: Any) -> None:
        """Solve with other fields of the `Setup`, unless more changes come within `delay`."""
        with self._lock:
            if self.attempt.is_typed or changes.get("name", self.setup.name) != self.setup.name:
                self._left[hash(self.setup.text)] = self.setup.name, self.setup.off
            self._give_up(self.attempt, self.final)
            self._start(Attempt(replace(self.setup, **changes)), delay)

    def choose(self, spec: Opened) -> None:
        weights = tuple(dict.fromkeys((*spec.files, *self.setup.weights)))
        self.change(name=spec.name, text=spec.text, weights=weights, off=frozenset())

    def edit(self, text: str, delay: float = 0.0) -> None:
        """The editor's undo and redo also take back the choice of a spec."""
        name, off = self._left.get(hash(text), (self.setup.name, self.setup.off))
        off = self.setup.off if name == self.setup.name else off
        self.change(name=name, text=text, off=off, delay=delay)

    def select(self, start: float, seconds: float) -> None:
        """Another stretch, moved and cut to lie within the song."""
        total = self.setup.song.seconds
        seconds = min(max(seconds, LEAST_SECONDS), MOST_SECONDS, total)
        self.change(start=min(max(start, 0.0), total - seconds), seconds=seconds)

    def use(self, song: Song) -> None:
        old, (start, seconds) = self.setup.song, _usual_stretch(song)
        self.change(song=song, start=start, seconds=seconds, strokes=())
        for file in {old.path, old.recording.path}:
            if file.parent.parent == self.scratch:  # an upload, which may be gigabytes
                shutil.rmtree(file.parent, ignore_errors=True)

    def use_demo(self) -> None:
        self.use(demo_song(self.scratch))

    def place_for(self, name: str) -> Path:
        """Where a file that the browser calls `name` may be stored, in a new folder."""
        plain = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]', "_", name).strip(" .-")
        short = plain.encode()[-200:].decode(errors="ignore")
        return Path(tempfile.mkdtemp(dir=self.scratch), short or "file")

    def receive(self, path: Path, name: str, role: str = "") -> Sequence[str]:
        """Take a file as the data or input `role`, or else by its kind. Gives any warnings."""
        suffix, said = path.suffix.lower(), list[str]()
        if role:
            self.change(given={**self.setup.given, role: path})
        elif suffix in WEIGHTS:
            others = (file for file in self.setup.weights if file.name != path.name)
            self.change(weights=(path, *others))
        elif suffix in _SPECS:
            if path.stat().st_size > _LONGEST_SPEC:
                raise proxsep.UsageError(f"'{name}' is too long to be a spec.")
            self.choose(Opened(path.stem, path.read_text("utf-8-sig", "replace"), ()))
        else:
            with warned.collected(said):
                self.use(open_song(path, path.parent, name))
        return said

    def step_to(self, iteration: int) -> None:
        """Show the result as it was after so many iterations of the last solve."""
        with self._lock:
            if not (final := self.final) or final.setup is not self.setup:
                return
            is_end = iteration >= len(final.curves.residuals)
            if self.attempt is not final:
                self._give_up(self.attempt)
            if known := final if is_end else self._steps.get(iteration):
                self.attempt = self.shown = known
                self.notify()
            else:
                self._start(Attempt(final.setup, max(iteration, 0)), 0.0)

    def pin(self, is_pinned: bool) -> None:
        """Keep the result that is shown as the one to compare with."""
        self.pinned = self.shown if is_pinned else None
        self.notify()

    def cancel(self) -> None:
        self._give_up(self.attempt, self.final)
        self.notify()

    def wait(self, seconds: float | None = None) -> None:
        """Until all solves have ended."""
        for thread in list(self._threads):
            thread.join(seconds)

    def notify(self) -> None:
        for listener in list(self.listeners):
            listener()

    def _give_up(self, *attempts: Attempt | None) -> None:
        """One that is done may still be at work on the terms' values."""
        with self._lock:
            for attempt in filter(None, attempts):
                attempt.unwanted.set()
                if attempt.state in ("waiting", "solving"):
                    attempt.state = "cancelled"

    def _start(self, attempt: Attempt, delay: float) -> None:
        self.attempt = attempt
        thread = threading.Thread(target=self._work, args=(attempt, delay), daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()
        self.notify()

    def _work(self, attempt: Attempt, delay: float) -> None:
        if attempt.unwanted.wait(delay):
            return
        with self._solvers:
            with self._lock:
                if attempt.unwanted.is_set():
                    return
                attempt.state = "solving"
            is_solved = attempt.solve(self.scratch, self.notify)
            with self._lock:
                if attempt.unwanted.is_set():
                    return
                attempt.state = "done" if is_solved else "failed"
                if is_solved:
                    self._show(attempt)
            self.notify()
            if is_solved:
                is_wanted = not attempt.unwanted.wait(_SETTLING)
                attempt.is_new = False
                self.notify()
                if is_wanted:
                    attempt.add_values(self.scratch, self.notify)

    def _show(self, attempt: Attempt) -> None:
        self.shown, attempt.is_new = attempt, True
        if attempt.stop is None:
            self._previous, self.final, self._steps = self.final, attempt, {}
        else:
            self._steps = dict([*self._steps.items(), (attempt.stop, attempt)][-_STEPS_KEPT:])
        if self.pinned and not self.pinned.setup.has_audio_of(attempt.setup):
            self.pinned = None


def _usual_stretch(song: Song) -> tuple[float, float]:
    """From the middle, since a song often begins with little."""
    seconds = min(USUAL_SECONDS, song.seconds)
    return float(int((song.seconds - seconds) / 2)), seconds

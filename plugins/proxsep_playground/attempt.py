"""One solve of the selected stretch, which can be watched and cancelled."""

import itertools
import math
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

import proxsep
from proxsep.evaluation import snr
from proxsep.report import player_html, terms_html
from proxsep.solver import Iterate
from proxsep_playground import warned
from proxsep_playground.choices import Setup
from proxsep_playground.editing import Fault, located

# The terms' values cost several iterations, so they must not hold up the sound. A slow solve takes
# them now and then. A quick one is repeated for them once its sound is out.
_UNDISTURBED, _SHARE = 1.0, 0.15  # seconds, and the share of the time after those
_QUICK, _POINTS = 20.0, 20
_UNPAINTABLE = (
    "this spec cannot obey the painting, which needs outputs with the rate and the channels of the "
    "input. Press Clear."
)

_numbers = itertools.count(1)


class Cancelled(BaseException):
    """No component's `except Exception` may swallow it."""


@dataclass
class Curves:
    """Of the chunk, stage or pass that was solved last."""

    residuals: list[tuple[float, float]] = field(default_factory=list)
    values: dict[str, dict[int, float]] = field(default_factory=dict)

    def add_values(self, now: Iterate) -> None:
        found = {name: x for name, x in now.objective.items() if 0 < x < math.inf}
        # A new mapping, since another thread draws the old one.
        self.values = self.values | {
            name: self.values.get(name, {}) | {now.iteration: x} for name, x in found.items()
        }


class Attempt:
    def __init__(self, setup: Setup, stop: int | None = None) -> None:
        """With `stop`, the solver ends after so many iterations."""
        self.setup, self.stop, self.number = setup, stop, next(_numbers)
        self.state: Literal["waiting", "solving", "done", "failed", "cancelled"] = "waiting"
        self.fraction, self.seconds, self.curves = 0.0, 0.0, Curves()
        self.is_typed = self.is_stated = False  # whether the text is a spec, and with the overlay
        self.fault: Fault | None = None
        self.warnings: list[str] = []
        self.player, self.is_new = "", False  # whether the browser may still be loading that
        self.result: proxsep.Result | None = None
        self.unwanted, self._made = threading.Event(), time.monotonic()

    @property
    def is_urgent(self) -> bool:
        """Whether its sound is about to come, so that nothing else should take the processor."""
        is_busy = self.state in ("waiting", "solving")
        return self.is_new or (is_busy and time.monotonic() < self._made + _UNDISTURBED)

    def solve(self, scratch: Path, notify: Callable[[], None]) -> bool:
        """Whether there is a result. If not, it was cancelled or has a `fault`."""
        began, spent = time.monotonic(), 0.0

        def progress(fraction: float) -> None:
            self._check()
            self.fraction = min(fraction, 1.0)
            notify()

        def watch(now: Iterate) -> bool:
            nonlocal spent
            if now.iteration <= len(self.curves.residuals):
                self.curves = Curves()
            self.curves.residuals.append((now.primal_residual, now.dual_residual))
            if spent < _SHARE * ((before := time.monotonic()) - began - _UNDISTURBED):
                self.curves.add_values(now)
                spent += time.monotonic() - before
            return self.stop is not None and now.iteration >= self.stop

        try:
            with warned.collected(self.warnings):
                self._state(notify)
                result = self._run(scratch, watch, progress)
                self._check()
                self.result, self.player = result, player_html(result, start=self.setup.start)
            self.seconds = time.monotonic() - began
        except Cancelled:
            return False
        except Exception as error:
            self.fault = self._blamed(worded(error))
        return self.fault is None

    def add_values(self, scratch: Path, notify: Callable[[], None]) -> None:
        """After a quick solve, go through it again for the terms' values."""
        count, curves = len(self.curves.residuals), Curves(self.curves.residuals)
        has_enough = max(map(len, self.curves.values.values()), default=0) > _POINTS / 2
        if self.stop is not None or not count or has_enough or self.seconds > _QUICK:
            return
        every = math.ceil(count / _POINTS)

        def watch(now: Iterate) -> None:
            if now.iteration == 1:
                curves.values = {}
            if now.iteration % every == 0 or now.iteration in (1, count):
                curves.add_values(now)

        try:
            with warned.collected([]):
                self._run(scratch, watch, lambda _: self._check())
            self.curves = curves
        except Cancelled:
            return
        except Exception as error:
            self.warnings.append(f"the terms' values are not shown: {worded(error)}")
        notify()

    @cached_property
    def terms(self) -> str:
        assert self.result is not None
        with warned.collected([]):
            return terms_html(self.result)

    @cached_property
    def findings(self) -> list[str]:
        """With the scores of the stems, if the true ones are known."""
        result = self.result
        assert result is not None
        some_first = sorted(result.findings.items(), key=lambda x: not np.any(np.array(x[1].value)))
        found = [f"{name.replace('.', ', ')}: {each}" for name, each in some_first]
        first = round(self.setup.start * result.rate)
        for name, truth in self.setup.song.truth.items():
            if name in result and result[name].shape == result.input.shape:
                own = truth[first:][: result.input.shape[-1]]
                found.append(f"SNR of {name}: {snr(own, result[name][0]):.1f} dB")
        return found

    def _blamed(self, message: str) -> Fault:
        """What a painting adds to the spec is nowhere in the text."""
        added = self.setup.overlay if self.is_stated else {}
        names = (*added.get("data", ()), *added.get("estimates", ()))
        if "shape" in message and any(name in message for name in names):
            return Fault(_UNPAINTABLE)
        return located(message, self.setup.text)

    def _check(self) -> None:
        if self.unwanted.is_set():
            raise Cancelled

    def _state(self, notify: Callable[[], None]) -> None:
        setup = self.setup
        self.is_typed = bool(setup.typed)
        self.is_stated = bool(setup.spec)
        notify()
        for name in setup.missing:
            raise proxsep.UsageError(
                f"this spec needs a file for '{name}' ({setup.wanted[name]}). Choose it above."
            )
        for brush in {stroke.brush for stroke in setup.strokes} - {"", *setup.masks}:
            why = "while a file is chosen for it" if brush in setup.brushes else "on this spec"
            self.warnings.append(f"what is painted as '{brush}' has no effect {why}.")

    def _run(
        self,
        scratch: Path,
        watch: Callable[[Iterate], bool | None],
        progress: Callable[[float], None],
    ) -> proxsep.Result:
        setup = self.setup
        spec = setup.spec.with_params({"solver.iterations": 0}) if self.stop == 0 else setup.spec
        with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
            return setup.song.recording.run(
                spec,
                start=setup.start,
                duration=setup.seconds,
                inputs=setup.inputs,
                data=setup.data(Path(folder)),
                callback=watch,
                progress=progress,
            )


def worded(error: Exception) -> str:
    if isinstance(error, proxsep.ProxsepError):
        return str(error)
    notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
    return f"{type(error).__name__}: {error}{notes}"

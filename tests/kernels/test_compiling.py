"""Nothing is compiled twice, and whatever shows progress knows of the pause."""

import gc
import io
import queue
import re
from types import SimpleNamespace

import numpy as np
import pytest
from numba.core import event

from proxsep.cli import terminal
from proxsep.kernels import jit, pauses


def kernel(function):
    return jit.kernel(function, cached=False)


@pytest.fixture
def clock(monkeypatch):
    """It moves only when the test moves it."""
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(pauses, "time", clock)
    monkeypatch.setattr(pauses, "_pauses", (0.0, None))
    return clock


def test_a_helper_is_compiled_once_for_all_constants_and_callers():
    times, plus = jit.inline(lambda x, n: x * n), kernel(lambda x, n: x + n)
    first = kernel(lambda x: plus(times(x, 2), 3) + plus(times(x, 4), 5))
    second = kernel(lambda x: plus(x, 6))
    with event.install_recorder("numba:compile") as heard:
        assert (first(10), second(10)) == (68, 16)
    assert sum(happening.is_start for _, happening in heard.buffer) == 4
    (ours,), (theirs,) = (each.overloads.values() for each in (first, second))
    assert len(ours.library.callees) == 1 and ours.library.callees == theirs.library.callees
    assert re.search("^declare .*@_ZN.*lambda", theirs.library.get_llvm_str(), re.MULTILINE)
    assert plus(1, 2) == 3


def test_an_address_in_a_callee_keeps_its_caller_out_of_the_cache():
    large = np.arange(200_000.0)  # numba points to such an array, and does not copy it
    entry = kernel(lambda k: large[k])
    caller = kernel(lambda k: entry(k))
    assert caller(7) == 7
    assert all(result.library.has_dynamic_globals for result in caller.overloads.values())


@pytest.mark.parametrize("collecting", [True, False])
def test_a_compilation_is_a_pause_that_ends_even_if_it_fails(collecting):
    class Watcher(event.Listener):
        def on_start(self, _):
            seen.add((pauses.is_compiling(), gc.isenabled()))

        on_end = on_start

    seen, helper = set(), jit.inline(lambda x: x + 1)
    gc.enable() if collecting else gc.disable()
    try:
        with (
            event.install_listener("numba:run_pass", Watcher()),
            pytest.raises(Exception, match="no_such_thing"),
        ):
            kernel(lambda x: helper(x).no_such_thing)(1)
        assert (pauses.is_compiling(), gc.isenabled()) == (False, collecting)
    finally:
        gc.enable()
    assert seen == {(True, False)}


def test_a_log_says_that_kernels_are_compiled_and_then_how_far_the_work_is(monkeypatch):
    lines = queue.Queue()
    monkeypatch.setattr(terminal, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(terminal, "say", lines.put)
    with pauses.pause(), terminal.progress_lines("song"):
        assert lines.get(timeout=60).startswith("proxsep: song: compiling kernels after 0:")
    lines.queue.clear()
    with terminal.progress_lines("song"):
        assert lines.get(timeout=60).startswith("proxsep: song: 0% after 0:")


def test_the_bar_names_the_pause_and_leaves_it_out_of_the_time_remaining(monkeypatch, clock):
    from rich.console import Console
    from rich.progress import Progress

    def shown():
        console = Console(file=io.StringIO(), width=100, color_system=None)
        console.print(bars[0].get_renderable())
        return console.file.getvalue()

    bars = []
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(Progress, "start", lambda bar: bars.append(bar))
    with terminal.progress_bar("song") as progress:
        progress(0.25)
        with pauses.pause():
            clock.now += 20
            assert "compiling kernels" in shown() and "%" not in shown()
        clock.now += 2
        progress(0.5)
        assert "50% 0:00:04" in shown()

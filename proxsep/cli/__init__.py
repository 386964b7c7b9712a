"""The `proxsep` command. Parsing needs only the standard library, so `--help` is instant."""

import _thread
import contextlib
import gc
import importlib
import os
import signal
import sys
import threading
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from proxsep.cli.parser import parse
from proxsep.cli.terminal import describe, discard_output, exit_status, say, writing_to_a_pipe
from proxsep.errors import ProxsepWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for a bad input, spec or usage, and 1 for anything else."""
    _choose_encodings()
    options = parse(arguments)
    if arguments is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up, as for Ctrl-C
        sys.unraisablehook = _repeat_interrupt
    try:
        with warnings.catch_warnings():
            _say_warnings_once()
            with _quick_start(options) if arguments is None else contextlib.nullcontext():
                command = _command(options)
            status = command(options)
            with writing_to_a_pipe():
                sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("proxsep: interrupted.")
    except BrokenPipeError:  # whoever read our output has seen enough
        discard_output()
    except Exception as error:
        if options.traceback:
            traceback.print_exc()
        say(f"proxsep: error: {describe(error)}")
        return exit_status(error)
    return 1


def _repeat_interrupt(dropped: Any) -> None:
    """Python drops a Ctrl-C that meets a finaliser or a callback, as when a kernel is loaded."""
    if dropped.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(dropped)


def _command(options: Namespace) -> Callable[[Namespace], int]:
    from proxsep.registry import load_plugin

    for plugin in options.plugin:
        load_plugin(plugin)
    module, _, name = options.handler.partition(":")
    return getattr(importlib.import_module(module), name)


@contextlib.contextmanager
def _quick_start(options: Namespace) -> Iterator[None]:
    """For a process of our own. What it imports stays to the end, so nothing need be collected."""
    gc.disable()
    from proxsep.registry import only_shipped_plugins

    if not options.plugin and only_shipped_plugins():
        # pylops imports these wherever they are installed, and we hand it no array of theirs.
        for library in ("JAX", "CUPY"):
            os.environ.setdefault(f"{library}_PYLOPS", "0")
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _choose_encodings() -> None:
    """A file or pipe gets UTF-8, as specs are. A terminal keeps its own, and escapes the rest."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def _say_warnings_once() -> None:
    said = set()

    def show(message: Warning | str, *where: object, **more: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"proxsep: warning: {message}")

    warnings.showwarning = show
    warnings.simplefilter("always", ProxsepWarning)

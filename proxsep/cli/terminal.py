"""Messages and progress bars. They go to stderr, and users' text is never read as markup."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from proxsep.errors import ProxsepError, UsageError


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a file name cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda m: ascii(m[0])[1:-1], text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Print what a command was asked for."""
    print(printable(text))


def describe(error: BaseException) -> str:
    if isinstance(error, ProxsepError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Try a shorter --chunk, or fewer --jobs."
    notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
    return f"{type(error).__name__}: {error}{notes}. --traceback shows where."


def exit_status(error: BaseException) -> int:
    return 2 if isinstance(error, UsageError) else 1


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(printable(label), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)

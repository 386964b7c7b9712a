"""Standard input as an input file."""

import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from proxsep.audio.atomic import scratch_folder
from proxsep.errors import UsageError


@contextmanager
def saved_standard_input(output: Path) -> Iterator[Path]:
    """A copy, since an input is read more than once. It lies where Dask workers can see it."""
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- stands for standard input, but nothing is piped into it.")
    with scratch_folder(output.absolute()) as folder:
        copy = folder / "stdin"
        with copy.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        show = warnings.showwarning

        def show_renamed(message: Warning | str, *where: Any, **more: Any) -> None:
            show(renamed(str(message), copy), *where, **more)

        warnings.showwarning = show_renamed
        try:
            yield copy
        finally:
            warnings.showwarning = show


def renamed(message: str, copy: Path | None) -> str:
    """`message` without the path of the copy, which means nothing to the user."""
    return message.replace(str(copy), "standard input") if copy else message

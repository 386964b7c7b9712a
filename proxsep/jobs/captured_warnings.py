"""Run a task, and keep its warnings with it."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from proxsep.errors import ProxsepWarning

Reply = tuple[Any, list[str]]  # an answer or an exception, and the warnings on the way

_captured: ContextVar[list[warnings.WarningMessage] | None] = ContextVar("captured", default=None)


def attempt(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        return function(task)
    except Exception as error:
        return error


def with_warnings(function: Callable[[Any], Any], task: Any) -> Reply:
    # Only the tasks of a Dask worker share a process, and they run on its side threads.
    alone = threading.current_thread() is threading.main_thread()
    with warnings.catch_warnings(record=True) if alone else _router.capture() as captured:
        warnings.simplefilter("always", ProxsepWarning)
        answer = attempt(function, task)
    return answer, list(dict.fromkeys(str(warning.message) for warning in captured))


class _WarningRouter:
    """`catch_warnings(record=True)` for one thread and the work that it hands to `parallel`.

    Python has one hook for all threads. It is ours from the first task's start to the last one's
    end, and passes each warning to the task in whose context it arose. The filters are shared too,
    so while one task ignores a warning, the others ignore it as well.
    """

    def __init__(self) -> None:
        self._lock, self._tasks, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def capture(self) -> Iterator[list[warnings.WarningMessage]]:
        captured: list[warnings.WarningMessage] = []
        with self._lock:
            if not self._tasks:
                self._connect()
            self._tasks += 1
        token = _captured.set(captured)
        try:
            yield captured
        finally:
            _captured.reset(token)
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._undo.close()

    def _connect(self) -> None:
        self._undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", append=True)  # or only the first file would hear of each
        # Not `showwarning`: any task may swap that for a while, as numba does when it compiles.
        show = vars(warnings)["_showwarnmsg"]
        self._undo.callback(vars(warnings).update, _showwarnmsg=show)

        def route(warning: warnings.WarningMessage) -> None:
            captured = _captured.get()
            (show if captured is None else captured.append)(warning)

        vars(warnings).update(_showwarnmsg=route)


_router = _WarningRouter()

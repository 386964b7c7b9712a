"""Share tasks between local processes or the workers of a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

from proxsep.base.threads import limit_libraries, thread_count
from proxsep.errors import ProxsepError, ProxsepWarning, UsageError
from proxsep.jobs.captured_warnings import Reply, attempt, with_warnings
from proxsep.jobs.remote_call import RemoteCall
from proxsep.kernels.compiling import CONSEQUENCE

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_CONNECT_SECONDS = 10


def run_tasks(
    function: Callable[[Task], Answer],
    tasks: Sequence[Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    label: Callable[[Task], str] | None = None,
) -> Iterator[tuple[int, Answer | Exception]]:
    """Yield each task's index with its answer, or the exception it raised, as it finishes.

    `jobs` processes share the cores; by default there is one to a core. With one job, the tasks
    run in this process. `scheduler` is the address of a Dask scheduler to use instead. `label`
    names a task in its warnings, if there are several tasks.
    """
    if jobs is not None and scheduler:
        raise UsageError("--jobs counts local processes, so it does not go with --scheduler.")
    if jobs is not None and jobs < 1:
        raise UsageError(f"--jobs must be 1 or more, not {jobs}.")
    count = min(jobs or thread_count(), len(tasks))
    if scheduler:
        replies = _on_cluster(RemoteCall(function), tasks, scheduler)
    elif count > 1:
        replies = _on_processes(RemoteCall(function), tasks, count)
    else:
        replies = _here(function, tasks)
    for index, (answer, captured) in replies:
        for message in captured:
            is_general = len(tasks) == 1 or message.endswith(CONSEQUENCE)
            name = label(tasks[index]) if label and not is_general else ""
            text = message if name in message else f"{name}: {message}"
            warnings.warn(text, ProxsepWarning, stacklevel=1)
        yield index, answer


def _here(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Reply]]:
    """A single task's warnings need no label, and so need not wait for its end."""
    for index, task in enumerate(tasks):
        with limit_libraries():
            reply = (
                with_warnings(function, task) if len(tasks) > 1 else (attempt(function, task), [])
            )
        yield index, reply


def _on_processes(
    call: RemoteCall, tasks: Sequence[Any], count: int
) -> Iterator[tuple[int, Reply]]:
    """Each process has an executor to itself, so one that is killed takes only its own task."""
    threads = max(1, thread_count() // count)
    waiting = list(enumerate(tasks))[::-1]
    idle: list[futures.Executor] = []
    running: dict[futures.Future[Reply], tuple[int, futures.Executor]] = {}
    others = set(multiprocessing.active_children())
    try:
        while waiting or running:
            while waiting and len(running) < count:
                index, task = waiting.pop()
                executor = idle.pop() if idle else _new_process()
                running[executor.submit(call, task, threads)] = index, executor
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                index, executor = running.pop(future)
                error = future.exception()
                if isinstance(error, futures.BrokenExecutor):
                    error = ProxsepError("its process died. If memory ran out, try fewer --jobs.")
                else:
                    idle.append(executor)
                yield index, (error, []) if error else future.result()
    finally:
        if running:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
        for executor in idle + [executor for _, executor in running.values()]:
            executor.shutdown(cancel_futures=True)


def _new_process() -> futures.Executor:
    return futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, clean up when it says stop, and end when it is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    call: RemoteCall, tasks: Sequence[Any], address: str
) -> Iterator[tuple[int, Reply]]:
    """The scheduler hands the unfinished tasks of a worker that dies to another."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs the extra 'dask': pip install 'proxsep[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"waiting for a worker to join {address}.", ProxsepWarning, stacklevel=1)
            client.wait_for_workers(1)
        slots: dict[str, int] = {}
        for worker, count in client.nthreads().items():
            slots[_host(worker)] = slots.get(_host(worker), 0) + count
        pending = {
            client.submit(_Parcel(call, task, slots), key=f"proxsep-{client.id}-{index}"): index
            for index, task in enumerate(tasks)
        }
        for future in distributed.as_completed(pending, loop=client.loop):
            reply = attempt(distributed.Future.result, future)
            future.release()  # or Dask would compute it again if its worker died
            if isinstance(reply, distributed.KilledWorker):
                reply = ProxsepError("every worker that took it died. See the workers' logs.")
            yield pending[future], (reply, []) if isinstance(reply, Exception) else reply


def _host(address: str) -> str:
    return address.rpartition(":")[0]


class _Parcel:
    """One task, wrapped so that Dask passes it on as it is instead of searching it for keys."""

    def __init__(self, call: RemoteCall, task: Any, slots: dict[str, int]) -> None:
        self.call, self.task, self.slots = call, task, slots

    def __call__(self) -> Reply:
        """Take an equal share of the cores with the other tasks on this host."""
        import distributed

        sharing = self.slots.get(_host(distributed.get_worker().address), thread_count())
        return self.call(self.task, max(1, thread_count() // sharing))

"""A real Dask cluster on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def dask_cluster(folder, *, workers, threads):
    """Gives the scheduler's address and the workers' processes, which work in `folder`."""
    distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")
    address = free_address()
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", str(threads), "--no-nanny"]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *part, *quiet], cwd=folder)
        for part in (["scheduler", "--host", address], *[worker] * workers)
    ]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()

"""Many files, on local processes and on a real Dask cluster on loopback."""

import json
import os
import socket
import time

import pytest

from clusters import dask_cluster
from commands import record, snapshot, spawn, wait_until, write_song
from proxsep.jobs.workers import run_tasks

# Passes the input through, but the first process to see the longest song dies on the spot.
FATAL = """
import os, pathlib, signal
import proxsep

@proxsep.register("estimator")
def fatal(total_samples, *, of: proxsep.Signal):
    mark = pathlib.Path(__file__).with_name("died")
    if total_samples == 6000 and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return of
"""
SPEC = "extends: hpss-paper\nestimates: {guess: {median_hpss: {of: {fatal: {of: input}}}}}\n"
RUN = ("run", "spec.yaml", "album", "--plugin", "fatal.py")


@pytest.fixture
def album(tmp_path, own_registry):
    for index in range(6):
        write_song(tmp_path / f"album/{index}.wav", seed=index, seconds=0.75 if index == 2 else 0.5)
    (tmp_path / "fatal.py").write_text(FATAL)
    (tmp_path / "spec.yaml").write_text(SPEC)

    def run(*flags):
        process = spawn(*RUN, *flags, cwd=tmp_path)
        output, message = process.communicate(timeout=600)
        return process.returncode, output, message

    return run


@pytest.mark.slow
def test_a_bad_file_and_a_dead_process_stop_nothing_else(album, command, tmp_path):
    (tmp_path / "album/broken.wav").write_text("not audio")
    status, _, message = album("--jobs", "2")
    assert status == 1
    assert "broken.wav" in message
    assert "2.wav: its process died" in message
    assert (tmp_path / "died").exists()  # so the plugin is now safe to run in this process
    assert sorted(p.parent.name for p in tmp_path.glob("separated/*/run.json")) == list("01345")
    status, output, message = command(*RUN, "--jobs", "1")
    assert (status, output.count("skipped")) == (2, 5)
    assert "1 of 7 inputs failed" in message
    assert record(tmp_path / "separated/2")["input"]["samples"] == 6000


@pytest.fixture
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster"), workers=2, threads=1) as started:
        yield started


@pytest.mark.slow
def test_every_result_arrives_from_a_cluster_that_loses_a_worker(album, cluster, command, tmp_path):
    address, workers = cluster
    status, _, message = album("--scheduler", address, "-o", "remote")
    assert status == 0, message
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    assert (tmp_path / "died").exists()
    assert command(*RUN, "--jobs", "1", "-o", "local")[0] == 0
    remote = {k: v for k, v in snapshot(tmp_path / "remote").items() if ".proxsep-" not in k}
    assert len(remote) == 18
    assert remote == snapshot(tmp_path / "local")


@pytest.mark.slow
def test_a_dead_worker_repeats_no_task_that_it_has_delivered(cluster, tmp_path):
    """`run`, `evaluate` and `sweep` all hand their tasks to `run_tasks`."""
    address, workers = cluster

    def note(index):  # a local function travels to the workers as code
        with (tmp_path / f"{index}.runs").open("a") as file:
            file.write(f"{os.getpid()}\n")
        while index == 0 and not (tmp_path / "go").exists():
            time.sleep(0.02)
        return os.getpid()

    def runs():
        return [len(file.read_text().split()) for file in sorted(tmp_path.glob("*.runs"))]

    answers = run_tasks(note, range(8), scheduler=address)
    delivered = [next(answers) for _ in range(3)]  # while the other worker is held up by task 0
    [victim] = [worker for worker in workers if worker.pid == delivered[0][1]]
    wait_until((tmp_path / "0.runs").exists)
    time.sleep(0.5)  # a client tells the scheduler in batches what it has received
    victim.kill()
    victim.wait()
    (tmp_path / "go").touch()
    assert sorted(dict([*delivered, *answers])) == list(range(8))
    assert [runs()[index] for index, _ in delivered] == [1, 1, 1]


@pytest.mark.slow
def test_scores_from_a_cluster_equal_the_local_ones(command, cluster, tmp_path):
    for seed, stem in enumerate(["harmonic", "percussive"]):
        write_song(tmp_path / f"songs/one/{stem}.wav", seed=seed)

    def scores(folder, *where):
        grid = ["--grid", "frames=3,9"]
        assert command("sweep", "hpss-median", "songs", *grid, "-o", folder, *where)[0] == 0
        table = ["--spec", "hpss-median", "--json", f"{folder}.json"]
        assert command("evaluate", "songs", *table, *where)[0] == 0
        files = [tmp_path / folder / "sweep.json", tmp_path / f"{folder}.json"]
        means = [mean for file in files for mean in json.loads(file.read_text())["mean"].values()]
        return [mean["scores"]["harmonic"]["SDR"] for mean in means]

    remote = scores("remote", "--scheduler", cluster[0])
    assert len(set(remote)) == 3
    assert remote == pytest.approx(scores("local", "--jobs", "1"), abs=1e-6)


def test_a_cluster_within_this_process_gives_the_local_results(command, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")
    for seed in range(2):
        write_song(tmp_path / f"album/{seed}.wav", seed=seed)
    run = ("run", "hpss-median", "album", "-o")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path / "scratch",
    ) as cluster:
        assert command(*run, "remote", "--scheduler", cluster.scheduler_address)[0] == 0
        assert cluster.workers[0].state.executed_count == 2
    assert command(*run, "local", "--jobs", "1")[0] == 0
    assert len(snapshot(tmp_path / "remote")) == 6
    assert snapshot(tmp_path / "remote") == snapshot(tmp_path / "local")


def test_a_scheduler_that_does_not_answer_is_a_usage_error(command, tmp_path, monkeypatch):
    pytest.importorskip("distributed", reason="needs the extra 'dask'")
    monkeypatch.setattr("proxsep.jobs.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as held:  # ours, and not listening
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        song = write_song(tmp_path / "song.wav")
        status, _, message = command("run", "hpss-median", song, "--scheduler", address)
    assert (status, address in message) == (2, True)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_warning_names_its_file(command, tmp_path, jobs):
    for name in ("a.wav", "b.wav"):
        write_song(tmp_path / name)
    message = command("run", "declip", "a.wav", "b.wav", "--jobs", jobs)[2]
    assert all(f"{name}.wav: no sample counts as clipped" in message for name in "ab")

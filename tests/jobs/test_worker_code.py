"""A job runs the code that its record names, and keeps its warnings, on a worker that lives on."""

import hashlib
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import proxsep
from clusters import dask_cluster
from commands import read, record, spawn, write_song
from proxsep import registry
from proxsep.base.threads import parallel
from proxsep.jobs.remote_call import RemoteCall

GAIN = """
import proxsep
{first}

@proxsep.register("estimator")
def gain(*, of: proxsep.Signal):
    return {by} * of
"""
SPEC = {"outputs": {"out": {"gain": {"of": "input"}}}}
BESIDE = "import os, sys; sys.path.insert(0, os.path.dirname(__file__)); import gain_table"
# The two songs warn while both are under way.
CHATTY = """
import threading, time, warnings
import proxsep

both = threading.Barrier(2, timeout=60)

@proxsep.register("estimator")
def gain(total_samples, *, of: proxsep.Signal):
    both.wait()
    warnings.warn(f"I have {total_samples} samples")
    warnings.warn("so do I")
    both.wait()
    return of
"""


@pytest.fixture(autouse=True)
def own_imports(own_registry, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("gain_table", None)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """One worker with two threads, for all the tests here."""
    with dask_cluster(tmp_path_factory.mktemp("cluster"), workers=1, threads=2) as (address, _):
        yield address


@pytest.fixture
def remote(scheduler, tmp_path):
    """Runs a command on the cluster. Gives its warnings."""
    write_song(tmp_path / "song.wav")
    (tmp_path / "spec.yaml").write_text("outputs: {out: {gain: {of: input}}}")

    def run(*words):
        process = spawn("run", *words, "--overwrite", "--scheduler", scheduler, cwd=tmp_path)
        said = process.communicate(timeout=300)[1]
        assert process.returncode == 0, said
        return [line for line in said.splitlines() if "warning" in line]

    return run


def write_plugin(path, by, first=""):
    path.write_text(GAIN.format(by=by, first=first))
    return path


def hashes(*files):
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def outcome(folder):
    """The gain that was applied, and the code that the record names."""
    ratio = read(folder / "separated/song/out.wav").std() / read(folder / "song.wav").std()
    named = record(folder / "separated/song")["plugins"]
    return round(ratio, 3), {name: file["sha256"] for name, file in named.items()}


def applied(_=None):
    return round(float(proxsep.run(SPEC, np.ones(4), 8000)["out"][0]), 3)


@pytest.mark.slow
def test_a_worker_follows_an_edit_and_a_new_name(remote, tmp_path):
    for by in (2, 3):
        file = write_plugin(tmp_path / "mine.py", by)
        os.utime(file, (1, 1))  # the same size and time: Python's bytecode cache would not notice
        remote("spec.yaml", "song.wav", "--plugin", file)
        assert outcome(tmp_path) == (by, hashes(file))
    file = write_plugin(file.rename(tmp_path / "renamed.py"), 4)
    remote("hpss-median", "song.wav")
    assert record(tmp_path / "separated/song")["plugins"] == {}
    assert remote("spec.yaml", "song.wav", "--plugin", file) == []
    assert outcome(tmp_path) == (4, hashes(file))


@pytest.mark.slow
def test_a_worker_follows_an_edit_to_a_module_beside_the_plugin(remote, tmp_path):
    file, table = write_plugin(tmp_path / "mine.py", "gain_table.BY", BESIDE), "gain_table.py"
    for by in (2, 0.25):
        (tmp_path / table).write_text(f"BY = {by}")
        remote("spec.yaml", "song.wav", "--plugin", file)
        assert outcome(tmp_path) == (by, hashes(file, tmp_path / table))


@pytest.mark.slow
def test_warnings_stay_with_their_file_on_a_threaded_worker(remote, tmp_path):
    (tmp_path / "mine.py").write_text(CHATTY)
    write_song(tmp_path / "short.wav", seconds=0.25)
    said = remote("spec.yaml", "song.wav", "short.wav", "--plugin", "mine.py")
    assert sorted(line.rpartition(os.sep)[2] for line in said) == [
        "short.wav: I have 2000 samples",
        "short.wav: so do I",
        "song.wav: I have 4000 samples",
        "song.wav: so do I",
    ]


@pytest.mark.slow
def test_a_file_that_changes_during_a_command_is_run_and_recorded_as_it_was(tmp_path):
    rewrite = "open(__file__, 'w').write('raise SystemExit')"
    expected = hashes(write_plugin(tmp_path / "mine.py", 2, rewrite))
    (tmp_path / "spec.yaml").write_text("outputs: {out: {gain: {of: input}}}")
    songs = [write_song(tmp_path / name) for name in ("song.wav", "other.wav")]
    process = spawn("run", "spec.yaml", *songs, "--plugin", "mine.py", "-j", 2, cwd=tmp_path)
    said = process.communicate(timeout=300)[1]
    assert process.returncode == 0, said
    assert outcome(tmp_path) == (2, expected)


def test_loading_a_changed_file_replaces_all_that_it_registered(tmp_path):
    (tmp_path / "first.yaml").write_text("extends: hpss-median")
    extra = f"proxsep.register_specs({str(tmp_path)!r})"
    proxsep.load_plugin(write_plugin(tmp_path / "mine.py", 2, extra))
    assert (applied(), "first" in registry.named_specs()) == (2, True)
    proxsep.load_plugin(write_plugin(tmp_path / "mine.py", 3))
    assert (applied(), "first" in registry.named_specs()) == (3, False)


def test_two_plugin_files_of_one_name_are_both_recorded(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mine.py").write_text(f"# {folder}")
        proxsep.load_plugin(tmp_path / folder / "mine.py")
    named = {file["path"] for file in registry.describe_plugins().values()}
    assert named >= {str(tmp_path / folder / "mine.py") for folder in "ab"}


def test_two_commands_at_once_each_get_their_own_code(tmp_path):
    both = threading.Barrier(2, timeout=60)

    def work(_):
        both.wait()
        return applied()

    errands = []
    for by in (2, 3):
        proxsep.load_plugin(write_plugin(tmp_path / "mine.py", by))
        errands.append(RemoteCall(work))
    proxsep.load_plugin(write_plugin(tmp_path / "mine.py", 5))
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(lambda call: call(None, 1), errands)) == [(2, []), (3, [])]
    assert applied() == 5


def test_a_helper_that_changed_after_the_command_began_is_refused(tmp_path):
    (tmp_path / "gain_table.py").write_text("BY = 2")
    proxsep.load_plugin(write_plugin(tmp_path / "mine.py", "gain_table.BY", BESIDE))
    call = RemoteCall(applied)
    (tmp_path / "gain_table.py").write_text("BY = 30")
    with pytest.raises(proxsep.UsageError, match=r"gain_table\.py' is not as it was"):
        call(None, 1)


def test_a_copy_of_a_project_gets_its_own_helpers(tmp_path, monkeypatch):
    """Each appends its folder to the path, and has a package without an __init__.py."""
    first = "import os, sys; sys.path.append(os.path.dirname(__file__)); from parts import table"
    errands = []
    for by in (2, 30):
        (tmp_path / f"{by}/parts").mkdir(parents=True)
        (tmp_path / f"{by}/parts/table.py").write_text(f"BY = {by}")
        with monkeypatch.context() as client, registry.using(registry.tables_with([], without=[])):
            client.setattr(sys, "path", list(sys.path))
            proxsep.load_plugin(write_plugin(tmp_path / f"{by}/mine.py", "table.BY", first))
            errands.append(RemoteCall(applied))
        del sys.modules["parts"], sys.modules["parts.table"]
    assert [call(None, 1)[0] for call in errands] == [2, 30]
    del sys.modules["parts"], sys.modules["parts.table"]


def test_a_plugin_file_may_load_another(tmp_path):
    (tmp_path / "first.yaml").write_text("extends: hpss-median")
    inner = write_plugin(tmp_path / "inner.py", 2, f"proxsep.register_specs({str(tmp_path)!r})")
    (tmp_path / "outer.py").write_text(f"import proxsep; proxsep.load_plugin({str(inner)!r})")
    proxsep.load_plugin(tmp_path / "outer.py")
    assert RemoteCall(applied)(None, 1) == (2, [])


def test_a_worker_with_other_installed_code_does_not_run_it():
    def differing(package, spec):
        call = RemoteCall(lambda _: proxsep.load_spec(spec).name)
        return replace(call, installed=call.installed | {package: "edited"})(None, 1)

    assert differing("proxsep_restore", "hpss-median") == ("hpss-median", [])
    error, heard = differing("proxsep_hpss", "hpss-median")
    assert "unknown estimator 'median_hpss'" in str(error)
    assert "installed plugin proxsep_hpss" in heard[0]
    with pytest.raises(proxsep.ProxsepError, match="runs other code as proxsep"):
        differing("proxsep", "hpss-median")


def test_a_task_that_records_its_own_warnings_takes_none_from_another():
    step = threading.Barrier(2, timeout=60)

    def compile_something(_):
        with warnings.catch_warnings(record=True):
            step.wait()
            step.wait()

    def warn_from_the_pool(_):
        step.wait()
        parallel(lambda text: warnings.warn(text, stacklevel=1), ["a", "b"])
        step.wait()

    before = list(warnings.filters), warnings._showwarnmsg
    with ThreadPoolExecutor(2) as threads:
        replies = threads.map(
            lambda f: RemoteCall(f)(None, 2), [compile_something, warn_from_the_pool]
        )
        assert [sorted(heard) for _, heard in replies] == [[], ["a", "b"]]
    assert (warnings.filters, warnings._showwarnmsg) == before

"""A container's quota, the locale, and numba switched off."""

import os
import subprocess

import numpy as np
import pytest
import threadpoolctl

import proxsep
from commands import PROXSEP, read, record, write_song
from proxsep.base import quota, threads
from proxsep.estimators import sliding_median
from proxsep.jobs.workers import run_tasks

V1 = "4:memory:/\n2:cpu,cpuacct:/docker/abc\n0::/"
PERIOD = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixty-four cores, and the control groups that a test describes."""
    monkeypatch.delenv("PROXSEP_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(quota, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(quota, "_GROUPS", tmp_path)

    def describe(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        quota.cpu_quotas.cache_clear()

    yield describe
    quota.cpu_quotas.cache_clear()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"membership": "0::/", "cpu.max": "max 100000\n"}, 64),
        ({"membership": "0::/", "cpu.max": "250000 100000\n"}, 3),
        ({"membership": "0::/", "cpu.max": "5000 100000\n"}, 1),
        ({"membership": "0::/", "cpu.max": "9900000 100000\n"}, 64),
        ({"membership": "0::/", "cpu.max": ""}, 64),
        ({"membership": "0::/a/b", "a/cpu.max": "400 100", "a/b/cpu.max": "800 100"}, 4),
        ({"membership": "0::/a/b", "a/cpu.max": "max 100", "a/b/cpu.max": "800 100"}, 8),
        ({"membership": V1, "cpu/cpu.cfs_quota_us": "200000\n", **PERIOD}, 2),
        ({"membership": V1, "cpu/cpu.cfs_quota_us": "-1\n", **PERIOD}, 64),
    ],
)
def test_the_core_count_respects_a_quota(machine, files, cores):
    machine(files)
    assert threads.thread_count() == cores


def test_a_quota_holds_processes_and_blas_but_not_a_count_that_is_given(machine, monkeypatch):
    machine({"membership": "0::/", "cpu.max": "100000 100000"})

    def look(_):
        return os.getpid(), {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} - {1}

    assert [answer for _, answer in run_tasks(look, [0, 1])] == [(os.getpid(), set())] * 2
    monkeypatch.setenv("PROXSEP_THREADS", "5")
    assert threads.thread_count() == 5


def run(folder, *words, **variables):
    return subprocess.run(
        [*PROXSEP, *words], cwd=folder, env=os.environ | variables, capture_output=True
    )


@pytest.mark.parametrize(
    "variables",
    [
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        {"PYTHONIOENCODING": "cp1252"},
    ],
)
@pytest.mark.slow
def test_redirected_output_is_utf_8(tmp_path, variables):
    (tmp_path / "a.yaml").write_text("extends: hpss-median\ndescription: Maß λ 音", "utf-8")
    (tmp_path / "b.yaml").write_text("extends: Maß λ 音", "utf-8")
    assert "Maß λ 音" in run(tmp_path, "show", "a.yaml", **variables).stdout.decode()
    assert "Maß λ 音" in run(tmp_path, "check", "b.yaml", **variables).stderr.decode()


@pytest.mark.parametrize("spec", ["hpss", "hpss-median"])
def test_without_numba_the_plan_is_literal_and_the_user_is_told(tmp_path, spec):
    song = write_song(tmp_path / "song.wav")
    done = run(tmp_path, "run", spec, song, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(b"NUMBA_DISABLE_JIT") == 1
    assert record(tmp_path / "separated/song")["options"]["plan"] == "literal"
    literal = proxsep.run(spec, read(song).astype(np.float32), 8000, plan="literal")
    found = read(tmp_path / "separated/song/percussive.wav")
    np.testing.assert_allclose(found, literal["percussive"], atol=1e-4)


def test_without_numba_no_kernel_runs_as_python(monkeypatch, rng):
    values = rng.standard_normal((2, 30, 40))
    compiled = sliding_median(values, 8, axis=-2)
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    monkeypatch.delattr("proxsep.kernels.median.slide")
    with pytest.warns(proxsep.ProxsepWarning, match="NUMBA_DISABLE_JIT"):
        assert np.array_equal(sliding_median(values, 8, axis=-2), compiled)
        assert "this is the literal plan" in proxsep.explain("hpss")

"""Whatever goes wrong with the kernels, a run goes on without them and says so once."""

import os
import subprocess
import warnings
from unittest import mock

import numpy as np
import pytest
import scipy.ndimage

import proxsep
from commands import PROXSEP, read, record, write_song
from proxsep.estimators import sliding_median
from proxsep.kernels import compiling, jit, pair, rules
from proxsep.testing import check_prior

SAID = "the kernels cannot be compiled or loaded"
SHORT = "--set", "solver.iterations=3"


@pytest.fixture(autouse=True)
def mended_afterwards(working_kernels):
    yield
    compiling._failure = None


def untypable():
    return compiling.kernel(lambda *arguments: arguments.no_such_thing)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def assert_literal(folder, song, cause, spec="hpss-paper"):
    made = record(folder)
    assert (made["options"]["plan"], cause in made["fallback"]) == ("literal", True)
    audio, params = read(song).astype(np.float32), {"solver.iterations": 3}
    with mock.patch("numba.config.DISABLE_JIT", 1), warnings.catch_warnings(action="ignore"):
        wanted = proxsep.run(spec, audio, 8000, params=params, plan="literal")["percussive"]
    assert np.array_equal(read(folder / "percussive.wav"), wanted)


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (None, "TypingError: Unknown attribute 'no_such_thing'"),
        ("llvmlite.binding.parse_assembly", "RuntimeError: injected"),
        ("numba.core.dispatcher.Dispatcher.add_overload", "RuntimeError: injected"),
    ],
    ids=["typing", "llvm", "loading"],
)
def test_a_kernel_that_fails_on_first_use(command, tmp_path, monkeypatch, broken, cause):
    song = write_song(tmp_path / "song.wav")
    assert command("run", "hpss-paper", song, *SHORT, "-o", "fast")[0] == 0
    assert "fallback" not in record(tmp_path / "fast/song")
    if broken:
        monkeypatch.setattr(broken, raising(RuntimeError("injected")))
    monkeypatch.setattr(pair, "descend", compiling.kernel(lambda *_: 0) if broken else untypable())
    status, _, said = command("run", "hpss-paper", song, *SHORT)
    assert (status, said.count(SAID), said.count(cause)) == (0, 1, 1), said
    assert_literal(tmp_path / "separated/song", song, cause)


def test_a_failure_in_a_later_chunk_leaves_nothing_of_the_fast_plan(command, tmp_path, monkeypatch):
    song, descend, calls = write_song(tmp_path / "song.wav", seconds=9), pair.descend, []
    flags = "run", "hpss-paper", song, *SHORT, "--chunk", 4, "--save", "harmonic"
    monkeypatch.setattr(pair, "descend", lambda *given: calls.append(1) or descend(*given))
    assert command(*flags, "-o", "fast")[0] == 0
    assert record(tmp_path / "fast/song")["chunks"] > 1
    kernels = iter([descend] * (len(calls) - 1))
    monkeypatch.setattr(pair, "descend", lambda *given: next(kernels, untypable())(*given))
    status, _, said = command(*flags)
    assert (status, said.count(SAID)) == (0, 1), said
    assert command(*flags, "--plan", "literal", "-o", "literal")[0] == 0
    found, wanted = (
        read(tmp_path / f"{each}/song/percussive.wav") for each in ("separated", "literal")
    )
    assert np.array_equal(found, wanted)
    assert [path.name for path in (tmp_path / "separated").iterdir()] == ["song"]


def test_a_collection_is_told_once_and_resumes(command, tmp_path, monkeypatch):
    for name in "ab":
        write_song(tmp_path / f"songs/{name}.wav")
    flags = "run", "hpss-paper", "songs", *SHORT, "--jobs", 1
    monkeypatch.setattr(pair, "descend", untypable())
    status, _, said = command(*flags)
    assert (status, said.count(SAID)) == (0, 1), said
    compiling._failure = None  # as in the next process, which has yet to meet the fault
    status, shown, said = command(*flags)
    assert (status, shown.count("skipped")) == (0, 2), said


@pytest.mark.parametrize(
    "name",
    ["kernels.bands.pool", "kernels.bands.spread", "estimators.envelopes.fade"],
)
def test_an_estimators_kernel_takes_the_whole_run_with_it(command, tmp_path, monkeypatch, name):
    song = write_song(tmp_path / "song.wav")
    monkeypatch.setattr(f"proxsep.{name}", untypable())
    status, _, said = command("run", "hpss", song, *SHORT)
    assert (status, said.count(SAID)) == (0, 1), said
    assert_literal(tmp_path / "separated/song", song, "TypingError", "hpss")


def test_an_estimator_that_is_called_alone_falls_back(monkeypatch, rng):
    values = rng.standard_normal((30, 40))
    monkeypatch.setattr("proxsep.kernels.median.slide", untypable())
    with pytest.warns(proxsep.ProxsepWarning, match=SAID):
        found = sliding_median(values, 7, axis=-1)
    assert np.array_equal(found, scipy.ndimage.median_filter(values, (1, 7)))


def test_python_hears_once_and_gets_the_literal_plans_precision(tmp_path, monkeypatch):
    audio = read(write_song(tmp_path / "song.wav"))
    wanted = proxsep.run("hpss-paper", audio, 8000, plan="literal")["percussive"]
    monkeypatch.setattr(pair, "descend", untypable())
    with pytest.warns(proxsep.ProxsepWarning, match=SAID) as heard:
        found = proxsep.run("hpss-paper", audio, 8000)["percussive"]
    assert len(heard) == 1
    np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("word", ["check", "explain"])
def test_the_commands_that_only_look(command, monkeypatch, word):
    monkeypatch.setattr("proxsep.kernels.frames.analyze", untypable())
    status, shown, said = command(word, "hpss-paper", "--rate", 8000)
    assert (status, said.count(SAID)) == (0, 1), said
    assert {"check": "valid", "explain": "this is the literal plan"}[word] in shown


def test_a_report_that_meets_the_failure_after_its_run(tmp_path, monkeypatch):
    audio = read(write_song(tmp_path / "song.wav"))
    result = proxsep.run("hpss-paper", audio, 8000, params={"solver.iterations": 3})
    monkeypatch.setattr("proxsep.kernels.frames.analyze", untypable())
    with pytest.warns(proxsep.ProxsepWarning, match=SAID):
        assert "sparse_hits" in proxsep.report.report_html(result, title="song")


def soft():
    """A class whose rule has not been compiled yet."""

    class Soft(proxsep.Shrinkage):
        convex = True

        def cost(self, size):
            return size

        def shrink(self, size, tau):
            return max(size - tau, 0)

    return Soft


def test_a_rule_that_numba_cannot_read_switches_nothing_off():
    class Importing(soft()):
        def shrink(self, size, tau):
            import math  # numba's error for this is no NumbaError

            return math.fabs(max(size - tau, 0))

    assert Importing(2).prox(np.array([3.0, -0.5]), 1.0).tolist() == [2.0, 0.0]
    with pytest.raises(AssertionError, match="shrink does not compile"):
        check_prior(Importing(8), 8)
    assert compiling.can_compile()


def test_a_compiler_that_takes_no_rule_is_not_blamed_on_the_rule(monkeypatch):
    monkeypatch.setattr(rules, "_compiled_row", rules._compiled_row.__wrapped__)
    monkeypatch.delattr("numba.types.CompileResultWAP")
    with pytest.warns(proxsep.ProxsepWarning, match=f"{SAID}.*CompileResultWAP"):
        check_prior(soft()(8), 8)


def test_a_rule_that_cannot_be_hashed_costs_only_its_cache(monkeypatch):
    obstacles = []
    monkeypatch.setattr(rules, "code_digest", raising(ValueError("injected")))
    monkeypatch.setattr(jit, "cannot_cache", obstacles.append)
    assert isinstance(rules.address_of(soft().shrink, ()), int)
    assert "cannot be hashed" in obstacles[0] and compiling.can_compile()


@pytest.mark.parametrize(
    ("file", "code", "cause"),
    [
        ("llvmlite.py", "raise OSError('no shared library')", "OSError: no shared library"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("numba.py", "raise ImportError('needs another NumPy')", "needs another NumPy"),
                ("sitecustomize.py", "import numba.extending as e; del e.models", "'models'"),
                (
                    "sitecustomize.py",
                    "from numba.core.dispatcher import _DispatcherBase as d\n"
                    "del d._compile_for_args",
                    "_compile_for_args",
                ),
            ]
        ),
    ],
    ids=["llvmlite", "numba", "a name", "a private name"],
)
def test_a_compiler_that_fails_on_import(tmp_path, file, code, cause):
    (tmp_path / file).write_text(code)
    song = write_song(tmp_path / "song.wav")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [*PROXSEP, "run", "hpss", song, *SHORT],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count(SAID)) == (0, 1), done.stderr
    assert_literal(tmp_path / "separated/song", song, cause, "hpss")

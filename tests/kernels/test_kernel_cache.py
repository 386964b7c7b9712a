"""The kernel cache, in fresh processes, on a copy of the package that the tests may edit."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import proxsep
from commands import write_song
from proxsep.kernels.digest import code_digest

PACKAGE = Path(proxsep.__file__).parent
# The smallest kernel that takes something from another file: it clears the pulls to constants.ZERO.
DESCEND = """
import numpy as np
from proxsep.kernels.pair import descend
{}
rows = np.ones((6, 4), np.float32)
descend(*rows, np.float32(1), np.float32(1))
print(rows[2, 0], "cached" if descend.stats.cache_hits else "compiled")
"""
# Two kernels that call a third, in the order given.
TRANSFORMS = """
import hashlib, numpy as np
from proxsep.kernels import frames
tables = frames.frame_tables(np.hanning(64), 16, 0)
scratch = frames.spectra(frames.SCRATCH_SIZE + 1, bins=64)
signal = np.random.default_rng(0).standard_normal((1, 400), np.float32)
outs = dict(analyze=np.zeros((1, 20, 66), np.float32), add_energy=np.zeros((20, 33), np.float32))
for name in {}:
    getattr(frames, name)(0, 20, scratch, tables, signal, outs[name])
    print(name, "cached" if getattr(frames, name).stats.cache_hits else "compiled", end=", ")
energy = np.abs(outs["analyze"].view(np.complex64)[0]) ** 2
assert energy.any() and np.allclose(energy, outs["add_energy"], 1e-5)
print(hashlib.sha256(b"".join(out.tobytes() for out in outs.values())).hexdigest())
"""


class Copy:
    def __init__(self, folder, source=PACKAGE, ignore=("__pycache__",)):
        self.folder, self.kernels = folder, folder / "proxsep/kernels"
        shutil.copytree(source, folder / "proxsep", ignore=shutil.ignore_patterns(*ignore))

    def python(self, code, **variables):
        unset = ("NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {k: v for k, v in os.environ.items() if k not in unset} | variables
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=self.folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        self.said = done.stderr
        return done.stdout.strip()

    def descend(self, first="", **variables):
        return self.python(DESCEND.format(first), **variables)

    def edit_helper(self, zero="np.float32(0.25)"):
        file = self.kernels / "constants.py"
        file.write_text(file.read_text().replace("np.float32(0)", zero))

    def files(self):
        return [p for p in (self.kernels / "__pycache__").iterdir() if p.suffix != ".pyc"]


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    first = Copy(tmp_path_factory.mktemp("compiled"))
    assert first.descend(PYTHONHASHSEED="1") == "0.0 compiled"
    return first.folder / "proxsep"


@pytest.fixture
def warm(tmp_path, compiled_once):
    """With its bytecode, and with the kernel in its cache."""
    return Copy(tmp_path, compiled_once, ignore=())


@pytest.fixture
def copy(tmp_path, compiled_once):
    """With its bytecode alone."""
    return Copy(tmp_path, compiled_once, ignore=["*.kernel"])


@pytest.mark.slow
def test_an_edit_to_a_helper_file_reaches_the_kernel(warm):
    assert (warm.descend(PYTHONHASHSEED="2"), warm.said) == ("0.0 cached", "")
    warm.edit_helper()
    assert warm.descend() == "0.25 compiled"
    assert len(warm.files()) == 1


@pytest.mark.slow
def test_bytecode_that_lags_behind_its_source_does_not_poison_the_cache(copy):
    """Python misses an edit that keeps a file's size and the second of its last change."""
    file = copy.kernels / "constants.py"
    before = file.stat()
    copy.edit_helper("np.float32(7)")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert copy.descend() == "0.0 compiled"
    os.utime(file, (0, 0))
    assert copy.descend() == "7.0 compiled"


@pytest.mark.slow
def test_a_program_that_outlives_an_edit_leaves_no_kernel_under_the_wrong_name(copy):
    original = (copy.kernels / "constants.py").read_text()
    late_import = (
        "import pathlib, proxsep.kernels.cache\n"
        "file = pathlib.Path('proxsep/kernels/constants.py')\n"
        "file.write_text(file.read_text().replace('np.float32(0)', 'np.float32(0.25)'))"
    )
    assert copy.python(late_import + DESCEND.format("")) == "0.25 compiled"
    assert "have changed since this program started" in copy.said
    (copy.kernels / "constants.py").write_text(original)
    assert copy.descend() == "0.0 compiled"


@pytest.mark.slow
def test_the_compilers_settings_and_version_count_and_its_threads_do_not(warm):
    assert warm.descend(NUMBA_NUM_THREADS="1") == "0.0 cached"
    assert warm.descend(NUMBA_OPT="1") == "0.0 compiled"
    assert warm.descend("import llvmlite; llvmlite.__version__ += '.1'") == "0.0 compiled"


@pytest.mark.slow
def test_kernels_that_share_a_callee_give_the_same_bits_whichever_were_on_disk(copy):
    def run(*names):
        return copy.python(TRANSFORMS.format(names)).split(", ")

    *how, bits = run("analyze", "add_energy")
    assert how == ["analyze compiled", "add_energy compiled"]
    for file in copy.files():
        if "analyze" in file.name:
            file.unlink()
    assert run("add_energy", "analyze") == ["add_energy cached", "analyze compiled", bits]
    assert copy.said.count("kept for later runs, but another spec") == 1
    # The two files now come from different processes.
    assert run("analyze", "add_energy") == ["analyze cached", "add_energy cached", bits]
    assert copy.said == ""


@pytest.mark.slow
def test_a_damaged_file_is_rebuilt(warm):
    for damage in (lambda data: data[: len(data) // 2], lambda data: data.replace(b"ELF", b"EL?")):
        for file in warm.files():
            file.write_bytes(damage(file.read_bytes())[:-1] + b"\0")
        assert warm.descend() == "0.0 compiled"
    assert warm.descend() == "0.0 cached"


@pytest.mark.slow
def test_a_full_cache_is_skipped_and_not_blamed_on_the_output(copy):
    pytest.importorskip("resource", reason="needs a limit on the size of files")
    write_song(copy.folder / "song.wav", seconds=0.1)
    status = copy.python(
        "import resource, sys; from proxsep.cli import main\n"
        "sys.dont_write_bytecode = True\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))\n"  # the stems fit, no kernel does
        "print(main(['run', 'hpss-median', 'song.wav']))"
    )
    assert status.endswith("0"), copy.said
    assert copy.said.count("__pycache__' takes no more") == 1
    assert (copy.folder / "separated/song/harmonic.wav").exists()
    assert copy.files() == []


@pytest.mark.slow
def test_a_numba_with_another_cache_compiles_every_time(copy):
    renamed = "import numba.core.caching as c; c.FunctionCache.__init__ = lambda *_: None"
    assert copy.python(renamed + DESCEND.format("")) == "0.0 compiled"
    assert "does not know the cache of numba" in copy.said


def test_a_digest_that_fails_costs_only_the_cache(warm):
    broken = "import proxsep.kernels.digest as d; d.code_digest = lambda *_: 1 / 0"
    assert warm.python(broken + DESCEND.format("")) == "0.0 compiled"
    assert warm.said.count("cannot be hashed (ZeroDivisionError") == 1


def test_the_digest_follows_what_code_does_and_not_where_it_stands():
    def digest(body, above="", name="a.py"):
        return code_digest(compile(f"{above}def f(x, y):\n    return {body}", name, "exec"))

    constants = ["0", "0.0", "-0.0", "False", "'0'", "b'0'", "0j", "(0,)", "((0,),)", "..."]
    bodies = ["x[1:]", "x[2:]", "x[:1]", "x + y", "y + x", "x - y", "x.real", "x.imag"]
    bodies += ["x in {'a', 'b'}", "x in {'a', 'c'}", "lambda: 300", "lambda: 301", *constants]
    assert len({digest(body) for body in bodies}) == len(bodies)
    assert digest("x[1:]") == digest("x[1:]", "# a comment\n", "b.py")
    # These two fall into one slot, so that a set keeps them in the order of their arrival.
    assert code_digest(frozenset([0, 8])) == code_digest(frozenset([8, 0]))
    assert code_digest(slice(1, None)) != code_digest(slice(None, 1))


def test_kernels_take_nothing_from_files_that_the_cache_does_not_follow():
    def imports(path):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        plain = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
        parts = [n for n in nodes if isinstance(n, ast.ImportFrom)]
        return plain | {f"{n.module}.{alias.name}" for n in parts for alias in n.names}

    sources = [*PACKAGE.rglob("*.py"), *(Path(__file__).parents[2] / "plugins").rglob("*.py")]
    makers = {"proxsep.kernels.compiling.kernel", "proxsep.kernels.compiling.inline"}
    compiled = [path for path in sources if imports(path) & makers]
    assert len(compiled) >= 9
    for path in compiled:
        assert path.parent == PACKAGE / "kernels"
        ours = [name for name in imports(path) if name.startswith("proxsep")]
        assert all(name.startswith("proxsep.kernels.") for name in ours), path

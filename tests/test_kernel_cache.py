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


class Copy:
    def __init__(self, folder):
        self.folder, self.kernels = folder, folder / "proxsep/kernels"
        shutil.copytree(PACKAGE, folder / "proxsep", ignore=shutil.ignore_patterns("__pycache__"))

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


@pytest.fixture
def copy(tmp_path):
    return Copy(tmp_path)


def test_an_edit_to_a_helper_file_reaches_the_kernel(copy):
    assert copy.descend() == "0.0 compiled"
    assert (copy.descend(), copy.said) == ("0.0 cached", "")
    copy.edit_helper()
    assert copy.descend() == "0.25 compiled"
    assert len(copy.files()) == 1


def test_bytecode_that_lags_behind_its_source_does_not_poison_the_cache(copy):
    """Python misses an edit that keeps a file's size and the second of its last change."""
    copy.python("import proxsep.kernels.pair")
    file = copy.kernels / "constants.py"
    before = file.stat()
    copy.edit_helper("np.float32(7)")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert copy.descend() == "0.0 compiled"
    os.utime(file, (0, 0))
    assert copy.descend() == "7.0 compiled"


def test_a_program_that_outlives_an_edit_leaves_no_kernel_under_the_wrong_name(copy):
    original = (copy.kernels / "constants.py").read_text()
    late_import = (
        "import pathlib, proxsep.kernels.compiling\n"
        "file = pathlib.Path('proxsep/kernels/constants.py')\n"
        "file.write_text(file.read_text().replace('np.float32(0)', 'np.float32(0.25)'))"
    )
    assert copy.python(late_import + DESCEND.format("")) == "0.25 compiled"
    assert "have changed since this program started" in copy.said
    (copy.kernels / "constants.py").write_text(original)
    assert copy.descend() == "0.0 compiled"


def test_the_compilers_settings_and_version_count_and_its_threads_do_not(copy):
    copy.descend()
    assert copy.descend(NUMBA_NUM_THREADS="1") == "0.0 cached"
    assert copy.descend(NUMBA_OPT="1") == "0.0 compiled"
    assert copy.descend("import llvmlite; llvmlite.__version__ += '.1'") == "0.0 compiled"


def test_a_damaged_file_is_rebuilt(copy):
    copy.descend()
    for damage in (lambda data: data[: len(data) // 2], lambda data: data.replace(b"ELF", b"EL?")):
        for file in copy.files():
            file.write_bytes(damage(file.read_bytes())[:-1] + b"\0")
        assert copy.descend() == "0.0 compiled"
    assert copy.descend() == "0.0 cached"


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


def test_a_numba_with_another_cache_compiles_every_time(copy):
    renamed = "import numba.core.caching as c; c.FunctionCache.__init__ = lambda *_: None"
    assert copy.python(renamed + DESCEND.format("")) == "0.0 compiled"
    assert "does not know the cache of numba" in copy.said


def test_kernels_take_nothing_from_files_that_the_cache_does_not_follow():
    def imports(path):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        plain = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
        parts = [n for n in nodes if isinstance(n, ast.ImportFrom)]
        return plain | {f"{n.module}.{alias.name}" for n in parts for alias in n.names}

    sources = [*PACKAGE.rglob("*.py"), *(Path(__file__).parents[1] / "plugins").rglob("*.py")]
    makers = {"proxsep.kernels.compiling.kernel", "proxsep.kernels.compiling.inline"}
    compiled = [path for path in sources if imports(path) & makers]
    assert len(compiled) >= 9
    for path in compiled:
        assert path.parent == PACKAGE / "kernels"
        ours = [name for name in imports(path) if name.startswith("proxsep")]
        assert all(name.startswith("proxsep.kernels.") for name in ours), path

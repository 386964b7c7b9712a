"""Components from a notebook, a file and an installed package."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import proxsep
from commands import PROXSEP, read, write_song
from proxsep import registry
from proxsep.testing import check_prior

EXAMPLE = Path(__file__).parents[2] / "examples/proxsep-elastic"
CELL = """
import proxsep

@proxsep.register("estimator")
def louder(*, of: proxsep.Signal, by: proxsep.Positive = {}):
    '''Turn it up.'''
    return by * of
"""


pytestmark = pytest.mark.usefixtures("own_registry")


def test_a_cell_that_runs_again_replaces_its_component(command):
    spec = {"outputs": {"loud": {"louder": {"of": "input"}}}}
    for by in (2, 3):
        exec(CELL.format(by), {"__name__": "__main__"})
        assert proxsep.run(spec, [0.1, -0.2], 8000)["loud"] == pytest.approx([0.1 * by, -0.2 * by])
    with pytest.raises(proxsep.SpecError, match=r"louder\.by: must be greater than 0"):
        proxsep.Spec(outputs={"loud": {"louder": {"of": "input", "by": -1}}})
    assert "louder (of: Signal, by: Positive = 3)\n      Turn it up." in command("list")[1]
    assert "Turn it up." in command("schema")[1]


def test_a_users_prior_leaves_the_other_terms_fast(command):
    file = EXAMPLE / "proxsep_elastic/__init__.py"
    status, text, _ = command("explain", "hpss-elastic", "--plugin", file)
    assert status == 0
    assert "fuse_term on steady_tones" in text
    assert "eliminate_variable" in text
    assert "runs literal" in text.partition("→ elastic_net")[2]
    check_prior(registry.components("prior")["elastic_net"].build(ridge=0.5), 6)


def test_a_broken_file_is_named_and_leaves_nothing_behind(command, tmp_path):
    (tmp_path / "mine.py").write_text(CELL.format(2) + "1 / 0\n")
    status, _, message = command("list", "--plugin", "mine.py")
    assert (status, "mine.py failed: ZeroDivisionError" in message) == (2, True)
    assert "louder" not in registry.components("estimator")


def test_a_clash_is_named_and_the_first_stays(command, tmp_path):
    (tmp_path / "mine.py").write_text(CELL.format(2).replace("louder", "peak") + CELL.format(2))
    status, text, message = command("list", "--plugin", "mine.py")
    assert (status, "louder" in text, "peak (of: Array)" in text) == (0, True, True)
    assert "the estimator 'peak' of mine" in message


def test_an_untyped_argument_is_refused():
    with pytest.raises(proxsep.UsageError, match="give 'amount' of <lambda> a type annotation"):
        proxsep.register("estimator", "mine")(lambda amount: amount)


@pytest.mark.slow
def test_the_example_installs_and_runs_beside_a_broken_plugin(tmp_path):
    site = tmp_path / "site"
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "-q", "install", *offline, EXAMPLE], check=True)
    (site / "faulty-1.dist-info").mkdir()
    (site / "faulty-1.dist-info/METADATA").write_text("Name: faulty\nVersion: 1\n")
    (site / "faulty-1.dist-info/entry_points.txt").write_text("[proxsep.plugins]\nawry = gone\n")
    song = write_song(tmp_path / "song.wav")
    done = subprocess.run(
        [*PROXSEP, "run", "hpss-elastic", song],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "plugin 'awry' is left out: ModuleNotFoundError" in done.stderr
    stems = [read(stem) for stem in tmp_path.glob("separated/song/*.wav")]
    assert np.allclose(sum(stems), read(song), atol=1e-6)
    assert min(stem.std() for stem in stems) > 0.001


FAULTY = """
import proxsep

@proxsep.register("prior")
class Forgetful(proxsep.Prior):
    convex = supports_complex = True
    def prox(self, x, tau): x / (1 + tau)

@proxsep.register("operator")
class Shift(proxsep.Operator):
    def __init__(self, shape, dtype): super().__init__(shape, dtype=dtype)
    def apply(self, x): return x[..., ::-1]
    def apply_adjoint(self, y): return y
"""


@pytest.mark.parametrize("words", [["check", "hpss-paper"], ["run", "hpss-paper", "song.wav"]])
@pytest.mark.parametrize(
    ("setting", "fault"),
    [("prior=forgetful", "returned nothing"), ("through=[shift, stft]", "adjoint is wrong")],
)
def test_a_faulty_component_is_refused(command, tmp_path, words, setting, fault):
    (tmp_path / "mine.py").write_text(FAULTY)
    write_song(tmp_path / "song.wav")
    flags = ["--plugin", "mine.py", "--set", f"terms.sparse_hits.{setting}"]
    status, _, message = command(*words, *flags)
    assert (status, fault in message) == (2, True)


def test_the_kit_names_a_prox_that_returns_nothing():
    exec(FAULTY, cell := {"__name__": "__main__"})
    with pytest.raises(AssertionError, match="prox returns None"):
        check_prior(cell["Forgetful"](), 4)


def test_a_repeated_run_notices_a_changed_plugin(command, tmp_path):
    (tmp_path / "mine.py").write_text(CELL.format(2))
    command("run", "hpss-median", write_song(tmp_path / "song.wav"), "--plugin", "mine.py")
    again = ("run", "separated/song/run.json", "--plugin", "mine.py", "-o")
    assert "changed" not in command(*again, "a")[2]
    (tmp_path / "mine.py").write_text(CELL.format(3))
    assert "'mine.py', which has changed" in command(*again, "b")[2]

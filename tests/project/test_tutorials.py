"""Every notebook runs in a real kernel. With PROXSEP_DRAW=1, its main figure is saved too."""

import ast
import base64
import io
import math
import os
import re
import runpy
import shlex
from pathlib import Path

import jupytext
import nbclient
import numpy as np
import pytest
from PIL import Image

from docs.site import notebooks
from docs.site.notebooks import tagged
from proxsep_playground import command as playground
from proxsep_playground import session
from proxsep_playground.attempt import Attempt

TUTORIALS = Path(__file__).resolve().parents[2] / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("[0-9]*.py"))


def keep_figure(name, png):
    if os.environ.get("PROXSEP_DRAW"):
        picture = Image.open(io.BytesIO(png)).convert("RGB")
        picture.thumbnail((1000, 640))
        few_colours = picture.quantize(64, Image.Quantize.FASTOCTREE)
        few_colours.save(TUTORIALS / "figures" / f"{name}.png", optimize=True)


def printed(cells, stream="stdout"):
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    return "".join(output.text for output in outputs if output.get("name") == stream)


def shown(cells, kind):
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_keeps_its_claims_draws_plays_and_marks_its_exercises(path):
    if "proxsep.fitting" in path.read_text("utf-8"):
        pytest.importorskip("jax")
    cells = notebooks.executed(path).cells
    assert "Warning" not in printed(cells, "stderr")
    assert any("<proxsep-player" in html for html in shown(cells, "text/html"))

    attempts, solutions = tagged(cells, "exercise"), tagged(cells, "solution")
    assert len(attempts) == len(solutions) >= 2
    for attempt, solution in zip(attempts, solutions, strict=True):
        assert "Not yet." in printed([attempt]) and "Error" not in printed([attempt])
        assert "Correct." in printed([solution])

    (figure,) = shown(tagged(cells, "figure"), "image/png")
    keep_figure(path.stem, base64.b64decode(figure))


@pytest.mark.slow
@pytest.mark.usefixtures("own_registry")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_playground_opens_and_solves_what_a_notebook_names(path, command, monkeypatch):
    pytest.importorskip("nicegui")
    if "proxsep.fitting" in path.read_text("utf-8"):
        pytest.importorskip("jax")
    lines = printed(tagged(notebooks.executed(path).cells, "playground")).splitlines()
    opened = []
    monkeypatch.setattr(
        playground, "_serve", lambda own, *_, **__: (own.wait(), opened.append(own))
    )
    monkeypatch.setattr(session, "Attempt", lambda setup: Attempt(setup, stop=2))
    monkeypatch.setattr(session, "_SETTLING", 0)
    monkeypatch.chdir(notebooks.KEPT / path.stem)
    assert lines
    for line in lines:
        assert line.startswith("proxsep playground ")
        assert command(*shlex.split(line)[1:])[0] == 0
        attempt = opened.pop().attempt
        assert (attempt.state, attempt.fault) == ("done", None)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_student_sees_no_assertion_and_runs_no_solution(path):
    cells = jupytext.read(path).cells
    assert not any(isinstance(x, ast.Assert) for x in ast.walk(ast.parse(path.read_text("utf-8"))))
    claims = (notebooks.CLAIMS / path.name).read_text("utf-8")
    assert len(notebooks.with_claims(cells, claims)) > len(cells)
    for solution in tagged(cells, "solution"):
        assert solution.cell_type == "markdown" and solution.source.startswith("<details>")
    checkers = tagged(cells, "checker")
    assert len(checkers) == len(tagged(cells, "exercise"))
    assert all(
        cell.metadata.jupyter.source_hidden and "@checker" in cell.source for cell in checkers
    )


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        (lambda x, low: np.maximum(x, low), "Correct."),
        (lambda x, low: max(x, low), "Correct."),
        (lambda x, low: math.fabs(x), "Not yet. A hint."),
        (lambda x, low: x[9], "Not yet. Trying your answer gave this IndexError"),
        (0.5, "may have to be a function"),
    ],
)
def test_any_answer_gets_a_verdict(answer, verdict, capsys):
    course = runpy.run_path(str(TUTORIALS / "course.py"))
    x = np.array([-1.0, 2.0])

    @course["checker"]
    def check(rule):
        course["mark"](list(course["entrywise"](rule, x, 0)) == [0, 2], "A hint.")

    check(answer)
    assert verdict in capsys.readouterr().out
    course["checker"](lambda rule: rule(x))(lambda x: max(x, 0))
    assert "Not yet. Your answer works on one number" in capsys.readouterr().out


@pytest.mark.slow
def test_a_notebook_runs_again_only_after_a_change_or_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(notebooks, "ROOT", tmp_path)
    monkeypatch.setattr(notebooks, "KEPT", tmp_path / "kept")
    monkeypatch.setattr(notebooks, "CLAIMS", tmp_path / "claims")
    notebooks.CLAIMS.mkdir()
    lesson, source = tmp_path / "lesson.py", tmp_path / "proxsep/part.py"
    source.parent.mkdir()
    source.write_text("old")
    lesson.write_text("# %%\nimport uuid\nprint(uuid.uuid4())\n")

    def output():
        notebooks._surroundings.cache_clear()
        return printed(notebooks.executed(lesson).cells)

    first = output()
    assert output() == first != ""
    source.write_text("new")
    assert output() != first
    assert sorted(kept.suffix for kept in notebooks.KEPT.iterdir()) == ["", ".ipynb"]
    (notebooks.CLAIMS / lesson.name).write_text("# after: import uuid\nassert not uuid\n")
    for _ in range(2):
        with pytest.raises(nbclient.exceptions.CellExecutionError, match="assert not uuid"):
            output()
    (notebooks.CLAIMS / lesson.name).unlink()
    output()  # so that there is a kept one for the lesson's own text to outdate
    lesson.write_text("# %%\n1 / 0\n")
    for _ in range(2):
        with pytest.raises(nbclient.exceptions.CellExecutionError, match="ZeroDivisionError"):
            output()


def test_the_index_shows_every_notebook_with_a_small_figure():
    links = set(re.findall(r"\]\((.+?)\)", (TUTORIALS / "README.md").read_text("utf-8")))
    assert len(NOTEBOOKS) == 15
    for path in NOTEBOOKS:
        assert {path.name, f"figures/{path.stem}.png"} <= links
        assert (TUTORIALS / "figures" / f"{path.stem}.png").stat().st_size < 80_000
    assert [link for link in links if not (TUTORIALS / link).exists()] == []

"""What the solver is measured on: the gallery, the paper's, and ill-conditioned ones."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import proxsep
from benchmarks.ill_conditioned import FOLDER, ILL_CONDITIONED
from benchmarks.scenes import GALLERY, SCENES, Scene, stems_of

NEAR = 1e-3
AUTOMATIC = {f"solver.{key}": None for key in ("primal_step", "dual_step", "relaxation")}


class Case(NamedTuple):
    name: str
    spec: str
    audio: np.ndarray
    rate: int
    data: dict[str, np.ndarray]

    def run(self, callback: Any = None, **solver: Any) -> Any:
        """How the solve went. The steps are automatic unless they are given."""
        params = AUTOMATIC | {f"solver.{key}": value for key, value in solver.items()}
        given = {"params": params, "data": self.data, "callback": callback, "chunk": np.inf}
        return proxsep.run(self.spec, self.audio, self.rate, **given).convergence

    def problem(self) -> Any:
        return proxsep.assemble(self.spec, self.audio.astype(float), self.rate, data=self.data)

    def objective_of(self, problem: Any) -> Callable[[Any], float]:
        """For a callback, which gets sounds at the level of the file, and filters as they are."""
        gains = {name: problem.gain ** problem._scope.graph[name].degree for name in problem.start}
        return lambda now: objective(problem, {n: gains[n] * x for n, x in now.variables.items()})


def objective(problem: Any, variables: dict[str, np.ndarray]) -> float:
    """A set counts as met within the rounding of single precision."""
    x = {name: array.ravel().astype(problem.start[name].dtype) for name, array in variables.items()}
    return sum(term.value(x, slack=1e-5) for term in problem.terms.values())


def parser(doc: str | None, *, seconds: float, rate: int) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=doc)
    made.add_argument("--song", type=Path, help="a folder with two stems; default: the demo piece")
    made.add_argument("--seconds", type=float, default=seconds)
    made.add_argument("--rate", type=int, default=rate)
    made.add_argument("--only", nargs="*", help="the names of some problems")
    return made


def cases(options: argparse.Namespace) -> Iterator[Case]:
    stems, rate = stems_of(options.song, options.seconds, options.rate), options.rate
    scenes = {f"{GALLERY / name}.yaml": make for name, make in SCENES.items()}
    scenes["hpss-paper"] = lambda stems, rate: Scene(stems["harmonic"] + stems["percussive"], {})
    scenes |= {f"{FOLDER / name}.yaml": make for name, make in ILL_CONDITIONED.items()}
    for spec, make in scenes.items():
        if not options.only or Path(spec).stem in options.only:
            scene = make(stems, rate)
            yield Case(Path(spec).stem, spec, scene.audio, rate, scene.data)

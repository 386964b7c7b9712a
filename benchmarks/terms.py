"""One iteration of a user's own term, against `l1` with a window of 2048.

python -m benchmarks.terms [SONGS]

It ends with the gallery's other forms, each against itself with the general rewrites switched off.
"""

import argparse
import functools
import statistics
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import proxsep
from benchmarks.material import RATE, music
from benchmarks.speed import alternate

GALLERY = Path(__file__).parents[1] / "examples/gallery"
GENERAL = ["block_convolution", "fuse_primal", "fuse_neighbours", "fuse_prox"]


@proxsep.register("prior")
class DeadZone(proxsep.Shrinkage):
    """The manual's."""

    convex, width = True, 0.1

    def cost(self, size: float) -> float:
        return max(size - self.width, 0)

    def shrink(self, size: float, tau: float) -> float:
        return size if size < self.width else max(size - tau, self.width)


TERMS: dict[str, tuple[Any, int]] = {
    "l1": ("l1", 2048),
    "a user's shrinkage": ("dead_zone", 2048),
    "huber": ("huber", 2048),
    "sparse_group": ({"sparse_group": {"group": "band", "bins": 4}}, 2048),
    "l21 over patches of 4 × 4": ({"l21": {"group": "patch", "frames": 4, "bins": 4}}, 2048),
    "l1, window 1000": ("l1", 1000),
    "l1, window 2205": ("l1", 2205),
    "l1, window 2053, a prime": ("l1", 2053),
}


def denoising(prior: Any, length: int) -> dict[str, Any]:
    """The term, beside one that costs next to nothing."""
    return {
        "stft": {"length": length},
        "variables": {"x": {"start": "input"}},
        "terms": {
            "fit": {"of": "x", "target": "input", "prior": "half_squared_l2", "use": "prox"},
            "tried": {"of": "x", "through": ["stft"], "prior": prior, "weight": 0.1},
        },
    }


def one_iteration(spec: Any, audio: np.ndarray, **options: Any) -> float:
    stamps: list[float] = []
    fixed = {"solver.iterations": 8, "solver.primal_step": 0.5}
    proxsep.run(
        spec,
        audio,
        RATE,
        params=fixed,
        callback=lambda _: stamps.append(time.perf_counter()),
        **options,
    )
    return float(statistics.median(np.diff(stamps)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", nargs="?", type=Path, help="default: the demo piece")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", proxsep.ProxsepWarning)
    audio = music(options.songs, seconds=20).mean(0)
    timers = {n: functools.partial(one_iteration, denoising(*t), audio) for n, t in TERMS.items()}
    seconds = alternate(dict(timers), options.repeats)
    for name, took in seconds.items():
        print(f"{name:28}{took * 1e3:6.1f} ms {took / seconds['l1']:5.2f} times l1")
    response = np.random.default_rng(0).standard_normal(RATE // 2) / RATE**0.5
    for name in ("layers-synthesis", "social-sparsity", "deconvolution"):
        data = {"response": response} if name == "deconvolution" else None
        timer = functools.partial(one_iteration, GALLERY / f"{name}.yaml", audio, data=data)
        pair = {"with": timer, "without": functools.partial(timer, without=GENERAL)}
        fast, slow = alternate(dict(pair), 1).values()
        print(
            f"{name:28}{fast * 1e3:6.1f} ms {slow / fast:5.2f} times as fast as {slow * 1e3:.0f} ms"
        )


if __name__ == "__main__":
    main()

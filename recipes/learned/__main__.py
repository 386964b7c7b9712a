"""Train hpss-learned from nothing: python -m recipes.learned RECORDINGS FOLDER.

The weights go to FOLDER/hpss-learned.npz. After an interruption, the same command goes on.
"""

import argparse
import ctypes
import platform
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from recipes.learned.stages import Stage, run_stage, save
from recipes.learned.start import cost_weights, mask_weights
from recipes.material.rendering import render

MASK = [
    Stage("mask", steps=2500, learning_rates=(4e-3, 4e-3), seed=1),
    Stage("cooling", steps=4000, learning_rates=(3.5e-3, 1e-4), seed=2),
    Stage("again", steps=4400, learning_rates=(2.5e-3, 3e-5), seed=4, solos=0.06, linear=8),
]
ROUNDS = Stage("rounds", steps=1200, learning_rates=(5e-3, 5e-5), seed=3, solos=0.06, linear=8)
CONTROL = ROUNDS._replace(name="control", learning_rates=(8e-4, 1e-5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of free recordings")
    parser.add_argument("folder", type=Path, help="for the stems (2.5 GB) and the checkpoints")
    parser.add_argument("--control", action="store_true", help="also train on as a plain mask")
    options = parser.parse_args()
    folder = options.folder.resolve()
    _keep_freed_memory()
    threadpool_limits(1, "blas")  # its waiting threads would take the processor from JAX
    render(options.recordings, folder / "material")
    network = mask_weights(np.random.default_rng(0))
    for stage in MASK:
        network = run_stage(stage, network, folder)
    costs = run_stage(ROUNDS, cost_weights(np.random.default_rng(1)), folder, mask=network)
    save(folder / "hpss-learned.npz", network | costs, np.float16)
    if options.control:  # as many more steps, without the convex problem
        save(folder / "control.npz", run_stage(CONTROL, network, folder), np.float16)


def _keep_freed_memory() -> None:
    """glibc hands JAX's scratch space back after each step. Fetching it again takes a third."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, arena_max = -1, -4, -8  # the options of mallopt(3)
        for option, value in ((trim_threshold, 2**31 - 1), (mmap_max, 0), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)


if __name__ == "__main__":
    main()

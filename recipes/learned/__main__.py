"""Train hpss-learned: python -m recipes.learned RECORDINGS FOLDER.

A small network learns first, which gives hpss-learned.npz. It then grows and learns on. The result
splits real mixes, and two copies of it learn from those too. Their mean then practises on lone
drums, notes and chords. With the stereo correction, which learns last, that gives
hpss-learned-2.npz. Both files go to FOLDER. After an interruption, the same command goes on.
"""

import argparse
from pathlib import Path

import numpy as np

import proxsep_hpss
from recipes.learned.image import train_image
from recipes.learned.objective import Loss
from recipes.learned.stages import Stage, prepare_process, run_stage, save
from recipes.learned.start import Network, cost_weights, grown, mask_weights
from recipes.learned.teacher import GUESSES, write_guesses
from recipes.material.rendering import render

_GROSS = Loss(linear=8)
MASK = [
    Stage("mask", steps=2500, learning_rates=(4e-3, 4e-3), seed=1),
    Stage("cooling", steps=4000, learning_rates=(3.5e-3, 1e-4), seed=2),
    Stage("again", steps=4400, learning_rates=(2.5e-3, 3e-5), seed=4, solos=0.06, loss=_GROSS),
]
ROUNDS = Stage("rounds", steps=1200, learning_rates=(5e-3, 5e-5), seed=3, solos=0.06, loss=_GROSS)
_LATER = Stage("", 0, (0, 0), seed=0, solos=0.06, loss=_GROSS, varied=True, averaged=True)
GROWN = [
    _LATER._replace(name="grown", steps=3500, learning_rates=(2.5e-3, 2.5e-3), seed=5),
    _LATER._replace(name="settling", steps=3500, learning_rates=(2.5e-3, 1e-4), seed=6),
]
LAST_ROUNDS = _LATER._replace(name="last-rounds", steps=900, learning_rates=(3e-3, 1e-4), seed=7)
_TAUGHT = _LATER._replace(
    loss=Loss(floor=2e-3, relative_floor=0.03, linear=8, entropy=1.5),
    pairs=2,
    banks=("training", GUESSES),
    judged=False,
)
TAUGHT = [  # Both start from the teacher. Their mean separates better than either.
    _TAUGHT._replace(name="taught", steps=4700, learning_rates=(1.6e-3, 5e-5), seed=9, steady=1500),
    _TAUGHT._replace(name="nudged", steps=1300, learning_rates=(5e-4, 2e-5), seed=11),
]
LONE = _TAUGHT._replace(
    name="lone", steps=1500, learning_rates=(5e-4, 2e-5), seed=12, lone=3, halfway=True
)
_HELD = _TAUGHT._replace(lone=1.5)
HELD = [
    _HELD._replace(name="held", steps=600, learning_rates=(2e-4, 2e-5), seed=14),
    _HELD._replace(name="held-again", steps=550, learning_rates=(3e-4, 2e-5), seed=15),
]
TAUGHT_ROUNDS = _TAUGHT._replace(
    name="taught-rounds", steps=600, learning_rates=(2e-3, 1e-4), seed=10, pairs=1
)
SMALL = Path(proxsep_hpss.__file__).parent / "specs/hpss-learned.npz"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of free recordings")
    parser.add_argument("folder", type=Path, help="for the stems (5 GB) and the checkpoints")
    parser.add_argument(
        "--from-nothing", action="store_true", help="train the small network, which is shipped"
    )
    options = parser.parse_args()
    folder = options.folder.resolve()
    prepare_process()
    render(options.recordings, folder / "material")
    if options.from_nothing:
        mask, costs = mask_weights(np.random.default_rng(0)), cost_weights(np.random.default_rng(1))
        _train(MASK, mask, ROUNDS, costs, folder / SMALL.name)
    mask, costs = _parts(folder / SMALL.name if options.from_nothing else SMALL)
    teacher = folder / "teacher.npz"
    _train(GROWN, grown(mask, np.random.default_rng(2)), LAST_ROUNDS, costs, teacher)
    write_guesses(options.recordings / "mixes", teacher, folder / "material")
    mask, costs = _parts(teacher)
    pupils = [run_stage(stage, mask, folder) for stage in TAUGHT]
    mask = {name: np.mean([pupil[name] for pupil in pupils], axis=0) for name in mask}
    _train([LONE, *HELD], mask, TAUGHT_ROUNDS, costs, last := folder / "hpss-learned-2.npz")
    save(last, train_image(dict(np.load(last)), folder), np.float16)


def _parts(file: Path) -> tuple[Network, Network]:
    """The weights of the mask, and those of the rounds."""
    costs = dict(np.load(file))
    mask = {name: costs.pop(name) for name in list(costs) if name.startswith("mask.")}
    return mask, costs


def _train(stages: list[Stage], mask: Network, rounds: Stage, costs: Network, file: Path) -> None:
    for stage in stages:
        mask = run_stage(stage, mask, file.parent)
    save(file, mask | run_stage(rounds, costs, file.parent, mask=mask), np.float16)


if __name__ == "__main__":
    main()

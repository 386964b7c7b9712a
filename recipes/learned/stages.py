"""One stage of training, through `proxsep.fitting.train`."""

import functools
import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optax
import scipy.signal

import proxsep
from proxsep.fitting import train
from recipes.learned import objective
from recipes.learned.start import Network
from recipes.material import RATE, Bank, Mixer

SAMPLES = 245 * 512  # 2.8 s
MIXTURES = 4  # in a step, as the channels of one example
VALIDATION_BATCHES = 24
_WARM_UP = 40


class Stage(NamedTuple):
    name: str
    spec: str
    steps: int
    learning_rates: tuple[float, float]  # after the warm-up, and at the end
    seed: int
    solos: float = 0.0  # the share of single instruments without drums
    linear: float = 0.0  # the weight of gross errors in the loss
    divisor: int = 1  # of the sample rate. The rounds cost half as much at half the rate
    frozen: bool = False  # whether the part that makes the mask stays as it is


def run_stage(stage: Stage, start: Network, folder: Path) -> Network:
    """The weights that validated best. What `folder` already holds of the stage is not redone."""
    place = folder / stage.name
    place.mkdir(parents=True, exist_ok=True)
    save(place / "start.npz", start)
    rise = optax.linear_schedule(0, stage.learning_rates[0], _WARM_UP)
    rest = optax.linear_schedule(*stage.learning_rates, max(1, stage.steps - _WARM_UP))
    spec = proxsep.load_spec(stage.spec).with_params(network=str(place / "start.npz"))
    banks = (Bank(folder / "material", split) for split in ("training", "validation"))
    mixers = [Mixer(bank, SAMPLES) for bank in banks]
    kept_out = _batches(mixers[1], stage._replace(seed=0), 0)
    train(
        spec,
        ["network"],
        functools.partial(_batches, mixers[0], stage),
        rate=RATE // stage.divisor,
        folder=place,
        validation=list(itertools.islice(kept_out, VALIDATION_BATCHES)),
        steps=stage.steps,
        every=min(500, stage.steps // 4),
        loss=functools.partial(objective.loss, linear=stage.linear),
        hold=["stem_features"] * (spec.name == "hpss-learned") + ["drum_network"] * stage.frozen,
        optimizer=objective.optimizer(optax.join_schedules([rise, rest], [_WARM_UP]), stage.frozen),
        about=stage._replace(spec="", steps=0)._asdict(),
        progress=lambda line: print(f"{stage.name}: {line}", flush=True),
    )
    return dict(np.load(place / "network.npz"))


def save(path: Path, network: Network, dtype: type = np.float32) -> None:
    arrays: dict[str, Any] = {name: array.astype(dtype) for name, array in network.items()}
    np.savez(path, **arrays)


def _batches(mixer: Mixer, stage: Stage, done: int) -> Iterator[Any]:
    """A step's mixtures depend on its number alone, so an interruption changes nothing."""

    def batch(step: int) -> Any:
        stems = np.array(mixer.batch(np.random.default_rng([stage.seed, step]), MIXTURES, stage.solos))
        harmonic, percussive = scipy.signal.resample_poly(stems, 1, stage.divisor, axis=-1)
        return [harmonic + percussive], {"percussive": [percussive]}

    with ThreadPoolExecutor(1) as ahead:
        coming = ahead.submit(batch, done)
        for step in itertools.count(done + 1):
            ready, coming = coming, ahead.submit(batch, step)
            yield ready.result()

"""One stage of training, through `proxsep.fitting.train`."""

import ctypes
import functools
import itertools
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optax
import scipy.signal
from threadpoolctl import threadpool_limits

import proxsep
from proxsep.fitting import train
from proxsep_hpss.costs import LOW_ZONES
from recipes.learned import objective
from recipes.learned.start import Network
from recipes.material import RATE, Bank, Mixer

MASK, ROUNDS = (Path(__file__).with_name(f"{name}.yaml") for name in ("mask", "rounds"))
SAMPLES = 245 * 512  # 2.8 s
MIXTURES = 4  # in mono in a step, as the channels of one example. Only two channels are a pair
VALIDATION_BATCHES = 24
_WARM_UP = 40
_DIVISOR = 8  # of the sample rate. The rounds leave the higher bins alone, so they learn without
_MASKED_BATCHES = (
    600  # that the rounds go through again and again; the mask takes as long as a step
)


class Stage(NamedTuple):
    name: str
    steps: int
    learning_rates: tuple[float, float]  # after the warm-up, and at the end
    seed: int
    steady: int = 0  # the steps before the learning rate begins to fall
    solos: float = 0.0  # the share of single instruments without drums
    lone: float = 1.0  # multiplies the share of lone drums and notes
    loss: objective.Loss = objective.Loss()
    varied: bool = False  # whether stereo, short clips and offsets are among the examples
    averaged: bool = False  # whether it ends on the moving average of the weights
    halfway: bool = False  # whether its result is then averaged with its start
    pairs: int = 1  # of the stereo examples in a step, if it is varied
    banks: tuple[str, ...] = ("training",)
    judged: bool = True  # whether it validates on the way, where chance may favour an early step


def run_stage(stage: Stage, start: Network, folder: Path, mask: Network | None = None) -> Network:
    """The weights that validated best: of the mask, or of the rounds that follow a given `mask`.

    What `folder` already holds of the stage is not redone.
    """
    place = folder / stage.name
    place.mkdir(parents=True, exist_ok=True)
    save(place / "start.npz", start)
    rise = optax.linear_schedule(0, stage.learning_rates[0], _WARM_UP)
    falling = max(1, stage.steps - _WARM_UP - stage.steady)
    rest = optax.linear_schedule(*stage.learning_rates, falling, stage.steady)
    spec = proxsep.load_spec(ROUNDS if mask else MASK)
    taught, kept_out = (
        _maker(Mixer(Bank(folder / "material", *banks), SAMPLES, stage.lone), seed, stage, mask)
        for banks, seed in ((stage.banks, stage.seed), (["validation"], 0))
    )
    optimizer = objective.optimizer(optax.join_schedules([rise, rest], [_WARM_UP]))
    if stage.averaged:
        optimizer = optax.chain(optimizer, objective.ending_on_average(stage.steps))

    def loss(outputs: Any, truths: Any, mixture: Any, rate: float) -> Any:
        """Each example counts by its seconds."""
        share = mixture.size / rate / (MIXTURES * SAMPLES / RATE)
        return share * stage.loss(outputs, truths, mixture, rate)

    train(
        spec.with_params(network=str(place / "start.npz")),
        ["network"],
        functools.partial(in_advance, taught),
        rate=RATE / _DIVISOR if mask else RATE,
        folder=place,
        validation=list(map(kept_out, range(VALIDATION_BATCHES))),
        steps=stage.steps,
        every=min(500, stage.steps // 4) if stage.judged else stage.steps,
        loss=loss,
        hold=["stem_features", "ipc_stft"] if mask else [],
        optimizer=optimizer,
        about={"stage": repr(stage._replace(steps=0))},
        progress=lambda line: print(f"{stage.name}: {line}", flush=True),
    )
    end = dict(np.load(place / "network.npz"))
    return {name: (start[name] + end[name]) / 2 for name in end} if stage.halfway else end


def save(path: Path, network: Network, dtype: type = np.float32) -> None:
    arrays: dict[str, Any] = {name: array.astype(dtype) for name, array in network.items()}
    np.savez(path, **arrays)


def prepare_process() -> None:
    """glibc hands JAX's scratch space back after each step. Fetching it again takes a third."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, arena_max = -1, -4, -8  # the options of mallopt(3)
        for option, value in ((trim_threshold, 2**31 - 1), (mmap_max, 0), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)
    threadpool_limits(1, "blas")  # its waiting threads would take the processor from JAX


def _examples(mixer: Mixer, rng: np.random.Generator, stage: Stage, step: int) -> list[np.ndarray]:
    """Each is shaped (stems, channels, samples). Each shape is compiled anew, so there are few."""
    if not stage.varied:
        return [np.array(mixer.batch(rng, MIXTURES, stage.solos))]
    mono = np.array(mixer.batch(rng, MIXTURES, stage.solos))
    if step % 4 == 3:  # clips of 0.9 s
        mono = mono[..., : 3 * (SAMPLES // 3)].reshape(2, MIXTURES, 3, -1)[:, :, ::2]
        mono = mono.reshape(2, 2 * MIXTURES, -1)
    pairs = [np.array(mixer.example(rng, stage.solos, channels=2)) for _ in range(stage.pairs)]
    examples = [mono, *pairs]
    for stems in examples:  # a file may end anywhere within a frame
        stems[..., stems.shape[-1] - rng.integers(1024) :] = 0
    for music, _ in examples:  # what `without_offset` leaves of a DC offset
        music += (music != 0) * rng.choice([0, 0, 0, 0, 0, 0.02, -0.02, 0.005], (len(music), 1))
    return examples


def _maker(mixer: Mixer, seed: int, stage: Stage, mask: Network | None) -> Callable[[int], Any]:
    """A step's mixtures depend on its number alone, so an interruption changes nothing."""

    def batch(step: int) -> Any:
        examples = _examples(mixer, np.random.default_rng([seed, step]), stage, step)
        return [x.sum(axis=0) for x in examples], {"percussive": [x[1] for x in examples]}

    @functools.cache
    def masked(step: int) -> Any:
        mixtures, truths = batch(step)
        names = ["percussive", "first_harmonic", "first_percussive", "tokens"]
        lows, given = [], []
        for mixture, truth in zip(mixtures, truths["percussive"], strict=True):
            keep = ["guess.percussive", "guess.tokens"]
            found = proxsep.run(MASK, mixture, RATE, params={"network": mask}, keep=keep).kept
            first, tokens = (found[name].values for name in keep)
            signals = np.array([mixture, truth, mixture - first, first])
            low, *others = scipy.signal.resample_poly(signals, 1, _DIVISOR, axis=-1)
            lows.append(low)
            given.append([*others, tokens[:LOW_ZONES].copy()])
        return lows, dict(zip(names, zip(*given, strict=True), strict=True))

    return (lambda step: masked(step % _MASKED_BATCHES)) if mask else batch


def in_advance(batch: Callable[[int], Any], done: int) -> Iterator[Any]:
    with ThreadPoolExecutor(1) as ahead:
        coming = ahead.submit(batch, done)
        for step in itertools.count(done + 1):
            ready, coming = coming, ahead.submit(batch, step)
            yield ready.result()

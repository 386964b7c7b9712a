"""Train the weights of `drum_image` alone: python -m recipes.learned.image FOLDER WEIGHTS.

FOLDER is that of `python -m recipes.learned`, which also ends on this stage. The file WEIGHTS has
the rest of the network, and gets the result.
"""

import argparse
import functools
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

import proxsep
from proxsep.fitting import train
from recipes.learned.objective import Loss
from recipes.learned.stages import in_advance, prepare_process, save
from recipes.learned.start import Network, image_weights
from recipes.material import RATE, Bank, Mixer
from recipes.material.effects import between, rms

SPEC = Path(__file__).with_name("image.yaml")
SAMPLES = 429 * 512  # 5 s
STEPS, EXAMPLES, VALIDATION_EXAMPLES = 7000, 1200, 60
KINDS = {"usual": 0.25, "narrow": 0.33, "song": 0.17, "sides": 0.2, "lopsided": 0.05}
_ERROR = Loss(floor=2e-3, relative_floor=0.03)
_WANDERING = 0.15  # what a decibel of it costs
_STRETCH = 2048  # samples


def example(mixer: Mixer, rng: Generator, kind: str) -> np.ndarray:
    """Shaped (stems, channels, samples). Real mixes are often narrower than the mixer's."""
    if kind == "narrow":
        return np.array([_narrowed(rng, stem) for stem in mixer.draw(rng, channels=2)])
    if kind == "song":
        return np.array(mixer.remix(rng, 2))
    if kind == "sides":  # drums in the centre, between two bands
        left, drums = mixer.draw(rng)
        right = mixer.draw(rng, "harmonic")[0] * rms(left)
        return np.array([[left, right], [drums, drums]], np.float32)
    stems = np.array(mixer.example(rng, 0.02, channels=2), np.float32)
    stems[:, 1] *= rng.choice([0, 0.1, 0.4]) if kind == "lopsided" else 1
    return stems


def _narrowed(rng: Generator, pair: np.ndarray) -> np.ndarray:
    mid, side = (pair[0] + pair[1]) / 2, (pair[0] - pair[1]) / 2
    side *= between(rng, 0.05, 1) if rng.random() < 0.7 else 1
    if rng.random() < 0.3:
        side += mid * between(rng, 0.01, 0.3) * rng.choice([-1, 1])
    return np.array([mid + side, mid - side], np.float32)


def loss(outputs: Any, truths: Any, mixture: Any, rate: float) -> Any:
    """The usual error, and how far left − right of the loud hits is from the truth, in dB."""

    def levels(pair: Any) -> Any:
        stretches = pair[:, : pair.shape[1] // _STRETCH * _STRETCH].reshape(2, -1, _STRETCH)
        return (stretches**2).mean(-1) + 1e-4 * jnp.mean(mixture**2) + 1e-12

    true, found = levels(truths["percussive"]), levels(outputs["percussive"])
    wrong = 10 * jnp.log10(found[0] / found[1] * (true[1] / true[0]))
    loud = true.sum(0) > true.sum(0).max() / 16
    wandering = jnp.sqrt(jnp.sum(loud * wrong**2) / loud.sum() + 0.1)
    return _ERROR(outputs, truths, mixture, rate) + _WANDERING * wandering


def train_image(network: Network, folder: Path) -> Network:
    """`network` with new arrays for `drum_image`, trained on the stems that the rest gives."""
    network = {name: array for name, array in network.items() if not name.startswith("image.")}
    spec = proxsep.load_spec("hpss-learned")
    spec = spec.with_params({"network": network, "solver.below": spec.solver.below})
    (place := folder / "image").mkdir(parents=True, exist_ok=True)
    save(place / "start.npz", image_weights(np.random.default_rng(13)))

    @functools.cache
    def batch(mixer: Mixer, number: int) -> Any:
        rng = np.random.default_rng([13, number])
        music, drums = example(mixer, rng, rng.choice(list(KINDS), p=list(KINDS.values())))
        found = proxsep.run(spec, music + drums, RATE)["percussive"]
        return [music + drums], {"percussive": [drums], "found": [found]}

    taught, kept = (
        Mixer(Bank(folder / "material", s), SAMPLES) for s in ("training", "validation")
    )
    schedule = optax.warmup_cosine_decay_schedule(0, 8e-3, STEPS // 100, STEPS, 5e-5)
    train(
        proxsep.load_spec(SPEC).with_params(network=str(place / "start.npz")),
        ["network"],
        functools.partial(in_advance, lambda step: batch(taught, step % EXAMPLES)),
        rate=RATE,
        folder=place,
        validation=[batch(kept, number) for number in range(VALIDATION_EXAMPLES)],
        steps=STEPS,
        every=STEPS // 7,
        loss=loss,
        optimizer=optax.chain(optax.clip_by_global_norm(2), optax.adam(schedule, b2=0.98)),
        progress=lambda line: print(f"image: {line}", flush=True),
    )
    return network | dict(np.load(place / "network.npz"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("weights", type=Path)
    options = parser.parse_args()
    prepare_process()
    network = train_image(dict(np.load(options.weights)), options.folder.resolve())
    save(options.weights, network, np.float16)


if __name__ == "__main__":
    main()

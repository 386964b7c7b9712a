"""Fit the constants of `hpss` on mixtures of free material.

    python -m recipes.hpss MATERIAL FOLDER

MATERIAL is what `python -m recipes.material` has rendered. The result is FOLDER/hpss.yaml.
After an interruption the same command goes on. The installed spec adds two things that are not
fitted: `solver.below`, and the factor of the mask that lets `balance` act above that band.
"""

import argparse
import functools
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
import scipy.fft
import scipy.signal
from jax.flatten_util import ravel_pytree

import proxsep
from proxsep.fitting import Unrolled, train
from recipes.material import RATE, Bank, Mixer

START = Path(__file__).with_name("hpss_start.yaml")
SAMPLES, VALIDATION_SONGS = 4 * RATE, 32

# A spec means the same at every rate, so most steps are taken where they are cheap.
# For each stage: the divisor of the rate, the steps, and the learning rate.
STAGES = {"coarse": (4, 1000, 0.05), "fine": (2, 300, 0.025)}

# The sections that make up each cost, and the mask. In each, the envelopes' powers keep their sum.
PRODUCTS = (
    ("estimates.level", "terms.steady_tones"),
    ("estimates.unlike_a_hit", "terms.sparse_hits"),
    ("estimates.masked",),
)
# A cue with a smaller power is dropped at the end. Its power goes to the first cue in bands.
NEGLIGIBLE = 0.05
# Longer memories would reach beyond the context of a chunk, so these are not fitted.
LONGEST = "400 ms"


def batches(mixer: Mixer, divisor: int, first: int) -> Iterator[Any]:
    for step in itertools.count(first):
        stems = np.array(mixer.draw(np.random.default_rng([divisor, step])))
        music, drums = scipy.signal.resample_poly(stems, 1, divisor, axis=1)[:, None, None]
        yield music + drums, {"harmonic": music, "percussive": drums}


def free_values(spec: proxsep.Spec) -> tuple[list[str], np.ndarray]:
    """The names to fit, and the projection onto the moves that keep each sum of powers."""
    model = Unrolled(spec, [*itertools.chain(*PRODUCTS), "solver.primal_step"], RATE)
    start = model.values_at(model.start)
    moved = model.values_at({name: position + 1 for name, position in model.start.items()})
    names = sorted(name for name in start if start[name] != LONGEST)
    sums = np.array(
        [
            [
                moved[name] - start[name]
                if name.startswith(sections) and name.endswith("envelope.power")
                else 0.0
                for name in names
            ]
            for sections in PRODUCTS
        ]
    )
    return names, np.eye(len(names)) - np.linalg.pinv(sums) @ sums


def whitening(projection: np.ndarray) -> optax.GradientTransformation:
    """Adam with the gradients' whole covariance, since the cues are strongly correlated."""
    size = len(projection)

    def init(_: Any) -> Any:
        return jnp.zeros(size), jnp.zeros((size, size)), jnp.zeros(())

    def update(gradients: Any, state: Any, _: Any = None) -> Any:
        (flat, as_tree), (mean, covariance, count) = ravel_pytree(gradients), state
        slope, count = projection @ flat, count + 1
        slope /= jnp.maximum(1, jnp.linalg.norm(slope) / 8)
        mean += 0.2 * (slope - mean)
        covariance += jnp.maximum(1 / count, 0.005) * (jnp.outer(slope, slope) - covariance)
        variances, axes = jnp.linalg.eigh(covariance)
        move = axes @ (axes.T @ mean / jnp.sqrt(jnp.maximum(variances, 0) + 1e-4 + 1 / count))
        return as_tree(projection @ move), (mean, covariance, count)

    return optax.GradientTransformation(init, update)


def pruned(node: Any) -> Any:
    """A spec's keys, without the envelopes that the fit has switched off."""
    if isinstance(node, dict):
        return {key: pruned(value) for key, value in node.items()}
    if not isinstance(node, list):
        return node
    items = list(map(pruned, node))
    cues: list[Any] = [item.get("envelope", {}) if isinstance(item, dict) else {} for item in items]
    idle = [cue for cue in cues if abs(cue.get("power", 1)) < NEGLIGIBLE]
    if idle:
        heir = next(cue for cue in cues if cue.get("bands") and cue not in idle)
        heir["power"] = round(heir["power"] + sum(cue["power"] for cue in idle), 3)
    return [item for item, cue in zip(items, cues, strict=True) if cue not in idle]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("material", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    taught, kept = (Mixer(Bank(options.material, s), SAMPLES) for s in ("training", "validation"))
    spec = proxsep.load_spec(START)
    for stage, (divisor, steps, learning_rate) in STAGES.items():
        names, projection = free_values(spec)
        schedule = optax.cosine_decay_schedule(learning_rate, steps, alpha=0.02)
        spec = train(
            spec,
            names,
            functools.partial(batches, taught, divisor),
            rate=RATE // divisor,
            folder=options.folder / stage,
            validation=list(itertools.islice(batches(kept, divisor, 0), VALIDATION_SONGS)),
            steps=steps,
            every=steps // 4,
            loss=["snr", "octaves"],
            optimizer=optax.chain(whitening(projection), optax.scale_by_learning_rate(schedule)),
            progress=lambda line: print(line, flush=True),
        )
    final = proxsep.load_spec(pruned(spec.to_dict()))
    (options.folder / "hpss.yaml").write_text(final.to_yaml(), encoding="utf-8")


if __name__ == "__main__":
    main()

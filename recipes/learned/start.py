"""The network's weights before any training."""

import numpy as np
from numpy.random import Generator

from proxsep_hpss.layers import BANDS_PER_ZONE, ZONES
from proxsep_hpss.network import FRAMES_PER_STEP, REACHES

WIDTH, HIDDEN = 96, 128
_CELLS = FRAMES_PER_STEP * BANDS_PER_ZONE

Network = dict[str, np.ndarray]


def mask_weights(rng: Generator) -> Network:
    weights = {
        "mask.embed": _embedding(rng, 12 * _CELLS),
        "mask.out": np.zeros((ZONES, WIDTH, 4 * _CELLS)),
        "mask.bias": np.zeros((ZONES, 4 * _CELLS)),
    }
    for index in range(len(REACHES)):
        weights |= _block(rng, f"mask.{index}")
    return {name: array.astype(np.float32) for name, array in weights.items()}


def cost_weights(rng: Generator) -> Network:
    """The costs start low, and lowest where a stem leads, so the rounds first change little."""
    weights = _block(rng, "review")
    for window, frames, slope in (("long", 1, 2), ("short", 2, -2)):
        cells = frames * BANDS_PER_ZONE
        weights |= {
            f"{window}.embed": 0.4 * _embedding(rng, 4 * cells),
            f"{window}.out": np.zeros((ZONES, WIDTH, 2 * cells)),
            f"{window}.bias": np.tile(np.repeat([-4.5, slope], BANDS_PER_ZONE), (ZONES, frames)),
        }
    return {name: array.astype(np.float32) for name, array in weights.items()}


def _matrix(rng: Generator, rows: int, columns: int) -> np.ndarray:
    return rng.standard_normal((rows, columns)) / np.sqrt(rows)


def _embedding(rng: Generator, inputs: int) -> np.ndarray:
    """All zones start alike, so that what the blocks learn in one holds in the others."""
    return np.tile(_matrix(rng, inputs, WIDTH), (ZONES, 1, 1))


def _block(rng: Generator, name: str) -> Network:
    """One blend of zones starts as the neighbours, the other as a wide average."""
    distance = np.abs(np.arange(ZONES) - np.arange(ZONES)[:, None])
    blends = np.stack([0.7 * (distance == 1), 0.25 * np.exp(-distance / 8)])
    return {
        f"{name}.zones": blends + 0.05 * rng.standard_normal(blends.shape),
        f"{name}.up": _matrix(rng, WIDTH * 5 // 2, HIDDEN),
        f"{name}.bias": np.zeros((ZONES, HIDDEN)),
        f"{name}.down": 0.5 * _matrix(rng, HIDDEN, WIDTH),
    }

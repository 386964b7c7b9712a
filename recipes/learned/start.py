"""The network's weights before any training."""

import numpy as np
from numpy.random import Generator

from proxsep_hpss.costs import LOW_ZONES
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
    """The costs start low, so the rounds first change little. Hits are cheap where they lead."""
    weights = _block(rng, "review", LOW_ZONES)
    for window, frames in (("long", 1), ("short", 2)):
        weights[f"{window}.embed"] = 0.4 * _embedding(rng, 6 * frames * BANDS_PER_ZONE, LOW_ZONES)
    for term, frames, base, slope in (
        ("notes", 1, -4, 0),
        ("tones", 2, -4, 0),
        ("hits", 2, -3, -1),
    ):
        bias = np.tile(np.repeat([base, slope, 0, 0, 0], BANDS_PER_ZONE), (LOW_ZONES, frames))
        weights |= {
            f"{term}.out": np.zeros((LOW_ZONES, WIDTH, bias.shape[1])),
            f"{term}.bias": bias,
        }
    return {name: array.astype(np.float32) for name, array in weights.items()}


def _matrix(rng: Generator, rows: int, columns: int) -> np.ndarray:
    return rng.standard_normal((rows, columns)) / np.sqrt(rows)


def _embedding(rng: Generator, inputs: int, zones: int = ZONES) -> np.ndarray:
    """All zones start alike, so that what the blocks learn in one holds in the others."""
    return np.tile(_matrix(rng, inputs, WIDTH), (zones, 1, 1))


def _block(rng: Generator, name: str, zones: int = ZONES) -> Network:
    """One blend of zones starts as the neighbours, the other as a wide average."""
    distance = np.abs(np.arange(zones) - np.arange(zones)[:, None])
    blends = np.stack([0.7 * (distance == 1), 0.25 * np.exp(-distance / 8)])
    return {
        f"{name}.zones": blends + 0.05 * rng.standard_normal(blends.shape),
        f"{name}.up": _matrix(rng, WIDTH * 5 // 2, HIDDEN),
        f"{name}.bias": np.zeros((zones, HIDDEN)),
        f"{name}.down": 0.5 * _matrix(rng, HIDDEN, WIDTH),
    }

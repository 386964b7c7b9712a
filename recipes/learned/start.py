"""The network's weights before any training, and how a trained one grows."""

import numpy as np
from numpy.random import Generator

from proxsep_hpss.costs import LOW_ZONES
from proxsep_hpss.image import CONTEXTS, FITS, POOLED
from proxsep_hpss.layers import BANDS_PER_ZONE, FRAMES_PER_STEP, ZONES
from proxsep_hpss.network import LEAST_BLOCKS, REACHES

WIDTH, HIDDEN = 96, 128
_GROUPS = 4  # of zones, which get matrices of their own
_HEADS, _KEY, _RECALL = 2, 24, 64  # the last is in steps, and lasts 1.5 s
_CELLS = FRAMES_PER_STEP * BANDS_PER_ZONE

Network = dict[str, np.ndarray]


def mask_weights(rng: Generator) -> Network:
    weights = {
        "mask.embed": _embedding(rng, 12 * _CELLS),
        "mask.out": np.zeros((ZONES, WIDTH, 4 * _CELLS)),
        "mask.bias": np.zeros((ZONES, 4 * _CELLS)),
    }
    for index in range(LEAST_BLOCKS):
        weights |= _block(rng, f"mask.{index}")
    return {name: array.astype(np.float32) for name, array in weights.items()}


def grown(mask: Network, rng: Generator) -> Network:
    """A larger network that starts with all but the same answers as `mask`.

    It has one more block, matrices for each group of zones, attention along time, and stereo.
    """
    weights = dict(mask)
    for index in range(LEAST_BLOCKS, len(REACHES)):
        weights |= _block(rng, f"mask.{index}")
        weights[f"mask.{index}.down"] *= 0
    for name in [name for name in weights if name.endswith((".up", ".down"))]:
        weights[name] = np.tile(weights[name], (_GROUPS, 1, 1))
    distance = np.abs(np.arange(-_RECALL, _RECALL + 1))
    weights |= {
        "mask.4.keys": rng.standard_normal((ZONES, WIDTH, _HEADS * _KEY)) / np.sqrt(WIDTH),
        "mask.4.lags": np.tile(-4 * np.exp(-((distance / 5) ** 2)), (_HEADS, 1)),
        "mask.4.recall": np.zeros((_GROUPS, WIDTH, HIDDEN)),
        "mask.places": np.zeros((ZONES, 3 * _CELLS, WIDTH)),
        **{f"mask.{index}.across": np.zeros((WIDTH, HIDDEN)) for index in (0, 2, 5, 6)},
    }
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


def image_weights(rng: Generator) -> Network:
    """The fits start with little trust. The last column of each matrix is its bias."""
    first, width, fits = 12, 32, len(FITS)
    layers = {
        "first": _matrix(rng, 8, first).T,
        "weights": np.zeros((fits, first)),
        "second": _matrix(rng, first + 8 * fits, width).T,
        "third": _matrix(rng, width + POOLED * len(CONTEXTS), width).T,
        "out": np.zeros((2 * fits + 2, width)),
    }
    weights = {f"image.{name}": np.pad(x, [(0, 0), (0, 1)]) for name, x in layers.items()}
    weights["image.out"][:, -1] = [-3] * fits + [-1] * fits + [1, -3]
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

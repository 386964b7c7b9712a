"""Attention along time. A song's drum hits recur, while the notes around them change."""

import numpy as np

from proxsep_hpss.bands import Tensor

_SHARPNESS = 8.0  # a moment counts e times less for each eighth that its cosine similarity lacks


def recalled(tokens: Tensor, keys: Tensor, lags: Tensor) -> Tensor:
    """For each step, the mean of the tokens around it, weighted by how alike they sound.

    All zones make up one key for each head, through `keys`, and each head averages its share of
    the width. `lags`, shaped (heads, 2·reach + 1), is the logarithm of the weight of each distance.
    Time is cut into runs of `reach` steps, so that a run only meets itself and its two neighbours.
    """
    xp, (zones, channels, steps, width) = tokens.__array_namespace__(), tokens.shape
    heads, reach = len(lags), lags.shape[1] // 2
    runs = -(-steps // reach)

    def in_runs(x: Tensor) -> Tensor:
        """From (channels, heads, steps, n) to (channels, heads, runs + 2, reach, n)."""
        x = xp.pad(x, [(0, 0), (0, 0), (reach, reach + -steps % reach), (0, 0)])
        return x.reshape(*x.shape[:2], runs + 2, reach, -1)

    key = (tokens.reshape(zones, -1, width) @ keys).sum(0).reshape(channels, steps, heads, -1)
    key = in_runs((key * ((key * key).sum(-1, keepdims=True) + 1e-4) ** -0.5).swapaxes(1, 2))
    values = tokens.reshape(zones, channels, steps, heads, -1).transpose(1, 3, 2, 0, 4)
    values = in_runs(values.reshape(channels, heads, steps, -1))
    exists = in_runs(xp.ones((1, 1, steps, 1), tokens.dtype)).swapaxes(-1, -2)
    by_lag = xp.pad(xp.exp(lags), [(0, 0), (reach, reach)])
    within = np.arange(reach) - np.arange(reach)[:, None]
    weights, neighbours = [], [np.s_[:, :, first : first + runs] for first in range(3)]
    for first, run in enumerate(neighbours):
        likeness = key[:, :, 1:-1] @ key[run].swapaxes(-1, -2)
        allowed = by_lag[:, None, within + (first + 1) * reach] * exists[run]
        weights.append(xp.exp(_SHARPNESS * (likeness - 1)) * allowed)
    total = sum(each.sum(-1, keepdims=True) for each in weights) + 1e-12
    mean: Tensor = sum(
        (each / total) @ values[run] for each, run in zip(weights, neighbours, strict=True)
    )
    mean = mean.reshape(channels, heads, runs * reach, zones, -1)[:, :, :steps]
    return mean.transpose(3, 0, 2, 1, 4).reshape(tokens.shape)

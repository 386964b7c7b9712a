"""The network's layers, for NumPy and for jax.numpy alike.

The network works on tokens, shaped (zones, channels, steps, width). A token stands for a zone of
six bands over a step of 23 ms. Every layer is a matrix product, which a processor does fastest.
A part whose arrays a file of weights lacks is left out, so a smaller network is a special case.
"""

import math

from proxsep import UsageError, blockwise
from proxsep_hpss.bands import BANDS, Tensor
from proxsep_hpss.repetition import recalled

ZONES, FRAMES_PER_STEP = 16, 2
BANDS_PER_ZONE = BANDS // ZONES
TOKENS = "zones channels steps width"


def arrays(network: dict[str, Tensor], layer: str, *parts: str) -> list[Tensor]:
    try:
        return [network[f"{layer}.{part}"] for part in parts]
    except KeyError as error:
        raise UsageError(f"these are not the network's weights: no array {error}.") from None


def embed(cells: Tensor, weights: Tensor, per_step: int) -> Tensor:
    """From (channels, frames, bands, features) to tokens, with a matrix for each zone."""
    xp, (channels, frames, _, _) = cells.__array_namespace__(), cells.shape
    if frames % per_step:
        cells = xp.pad(cells, [(0, 0), (0, -frames % per_step), (0, 0), (0, 0)])

    def embedded(steps: Tensor) -> Tensor:
        patches = steps.reshape(channels, -1, per_step, len(weights), weights.shape[1] // per_step)
        return times(
            patches.transpose(3, 0, 1, 2, 4).reshape(len(weights), *steps.shape[:2], -1), weights
        )

    return blockwise(embedded, cells.reshape(channels, cells.shape[1] // per_step, -1))


def read_out(tokens: Tensor, weights: Tensor, bias: Tensor, per_step: int) -> Tensor:
    """From tokens to (answers, channels, frames, bands)."""

    def answers(tokens: Tensor) -> Tensor:
        patches = times(normalized(tokens), weights) + bias[:, None, None]
        patches = patches.reshape(*tokens.shape[:3], per_step, -1, BANDS_PER_ZONE)
        cells = patches.transpose(4, 1, 2, 3, 0, 5)
        return cells.reshape(*cells.shape[:3], -1)

    steps = blockwise(answers, tokens)
    return steps.reshape(*steps.shape[:2], -1, len(tokens) * BANDS_PER_ZONE)


def block(tokens: Tensor, network: dict[str, Tensor], name: str, reach: int) -> Tensor:
    """Each token hears itself, those `reach` steps before and after it, and two blends of zones.

    It may also hear the other channel of a stereo pair, and the moments that sound like its own.
    """
    xp, (_, channels, steps, width) = tokens.__array_namespace__(), tokens.shape
    zones, up, bias, down = arrays(network, name, "zones", "up", "bias", "down")

    def updated(
        tokens: Tensor, own: Tensor, before: Tensor, after: Tensor, *alike: Tensor
    ) -> Tensor:
        blends = [
            (blend @ part.reshape(len(part), -1)).reshape(part.shape)
            for blend, part in zip(zones, xp.split(own[..., width // 2 :], 2, axis=-1), strict=True)
        ]
        hidden = times(xp.concatenate([own, before, after, *blends], axis=-1), up)
        hidden += bias[:, None, None]
        if channels == 2 and f"{name}.across" in network:
            hidden += times(own[:, ::-1] - own, network[f"{name}.across"])
        if alike:
            hidden += times(alike[0] - own, network[f"{name}.recall"])
        return tokens + times(xp.maximum(hidden, 0), down)

    own = blockwise(normalized, tokens)
    passing = xp.pad(own[..., : width // 2], [(0, 0), (0, 0), (reach, reach), (0, 0)])
    heard = [tokens, own, passing[:, :, :steps], passing[:, :, -steps:]]
    if f"{name}.recall" in network:
        heard.append(recalled(own, *arrays(network, name, "keys", "lags")))
    return blockwise(updated, *heard)


def normalized(tokens: Tensor) -> Tensor:
    squares = tokens.__array_namespace__().einsum("...i,...i->...", tokens, tokens)
    return tokens * (squares[..., None] / tokens.shape[-1] + 1e-4) ** -0.5


def times(x: Tensor, matrix: Tensor) -> Tensor:
    """x @ matrix as one product, where NumPy would make one for each leading index.

    Of a stack of matrices, each takes an equal share of the first axis: a group of zones.
    """
    return (x.reshape(*matrix.shape[:-2], -1, x.shape[-1]) @ matrix).reshape(*x.shape[:-1], -1)


def power(spectra: Tensor) -> Tensor:
    return spectra.real**2 + spectra.imag**2


def sigmoid(x: Tensor, decibels: float) -> Tensor:
    """From 0 to 1, at odds of exp(x) that are raised by `decibels`."""
    return 0.5 + 0.5 * x.__array_namespace__().tanh(0.5 * x + decibels * (math.log(10) / 20))

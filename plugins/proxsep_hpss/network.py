"""The network that finds the drums in a mixture."""

import math
from typing import NamedTuple

import proxsep
from proxsep import Array, Decibels, Signal
from proxsep.fitting import Tensors, differentiable
from proxsep.operators import STFT
from proxsep_hpss import layers
from proxsep_hpss.bands import spreading
from proxsep_hpss.layers import FRAMES_PER_STEP, Tensor
from proxsep_hpss.stereo import places

REACHES = (1, 2, 4, 8, 16, 1, 2)  # of each block, in steps of 23 ms
LEAST_BLOCKS = 6


class Guess(NamedTuple):
    harmonic: Tensor
    percussive: Tensor
    tokens: Tensor


@differentiable
@proxsep.register(
    "estimator",
    facts=proxsep.Facts(
        axes={
            "harmonic": "channels samples",
            "percussive": "channels samples",
            "tokens": layers.TOKENS,
        },
        degree={"harmonic": 1, "percussive": 1, "tokens": 0},
        reach=0,
        context=math.inf,
    ),
)
def drum_network(
    stft: STFT,
    *,
    of: Signal,
    cells: Array,
    details: Array,
    network: Tensors,
    balance: Decibels = 0.0,
    masked: Signal | None = None,
) -> Guess:
    """Harmonic and percussive signals by a network's soft mask, and that network's last layer.

    `cells` and `details` come from `drum_features`. `balance` raises the mask's odds, in dB. The
    drums are taken from `masked`, which is `of` by default, and the rest of `of` is harmonic.
    """
    masked = of if masked is None else masked
    embedding, out, bias = layers.arrays(network, "mask", "embed", "out", "bias")
    tokens = layers.embed(cells, embedding, FRAMES_PER_STEP)
    if len(of) == 2 and "mask.places" in network:
        # Beside a silent channel the other is mono, as it would be beside a copy of itself.
        xp, sounds = tokens.__array_namespace__(), (masked != 0).any(axis=-1)
        tokens = xp.where(sounds[:, None, None], tokens, tokens[:, ::-1])
        placed = layers.embed(places(stft, masked), network["mask.places"], FRAMES_PER_STEP)
        tokens += placed * sounds.all()
    for index, reach in enumerate(REACHES):
        if index < LEAST_BLOCKS or f"mask.{index}.up" in network:
            tokens = layers.block(tokens, network, f"mask.{index}", reach)
    answers = layers.read_out(tokens, out, bias, FRAMES_PER_STEP)[:, :, : stft.frames]

    def drums(spectra: Tensor, answers: Tensor, details: Tensor) -> Tensor:
        return spectra * layers.sigmoid(_per_bin(answers, details, spreading(stft.bins)), balance)

    percussive = stft.apply_adjoint(proxsep.blockwise(drums, stft.shared(masked), answers, details))
    return Guess(of - percussive, percussive, tokens)


def _per_bin(answers: Tensor, details: Tensor, spread: Tensor) -> Tensor:
    """The first answer, plus each further one times a detail that only single bins show."""
    xp, fine = answers.__array_namespace__(), details.shape[-1]
    used = int(spread[:, fine - 1].nonzero()[0][-1]) + 1
    slopes = layers.times(answers[1:, ..., :used], spread[:used, :fine])
    extra = sum(slope * detail for slope, detail in zip(slopes, details, strict=True))
    extra = xp.pad(extra, [(0, 0), (0, 0), (0, spread.shape[1] - fine)])
    return layers.times(answers[0], spread) + extra

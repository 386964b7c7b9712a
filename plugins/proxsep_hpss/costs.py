"""The network's second part: it reviews the last round's stems, and sets the next round's costs.

Each term has its own window. `stem_features` and `drum_costs` work in that window, and
`drum_review` joins what the long and the short one show.
"""

from typing import Literal, NamedTuple

import proxsep
from proxsep import Array, Signal
from proxsep.fitting import Tensors, differentiable
from proxsep.operators import STFT
from proxsep_hpss import layers
from proxsep_hpss.bands import pooling, spreading, stretch_of
from proxsep_hpss.layers import Tensor

Window = Literal["long", "short"]

_FRAMING = {"long": (2.0, 4), "short": (0.5, 2)}  # the length over 46 ms, and over the hop
_FRAMES_PER_STEP = {"long": 1, "short": 2}
_FIRST = {"long": 1, "short": -1}  # the frame of each window at which the first step begins


class StemFeatures(NamedTuple):
    cells: Tensor  # (channels, frames, bands, 4)
    lead: Tensor  # (channels, frames, bins): from −1 where all is harmonic, to 1


@differentiable
@proxsep.register("estimator")
def stem_features(stft: STFT, *, harmonic: Signal, percussive: Signal) -> StemFeatures:
    """How two stems share each bin and band, and how their phases relate."""
    xp, pool = harmonic.__array_namespace__(), pooling(stft.bins, stretch_of(stft))
    h, p = stft.apply(harmonic), stft.apply(percussive)
    steady, sudden, cross = h.real**2 + h.imag**2, p.real**2 + p.imag**2, h * p.conj()
    lead = (sudden - steady) / (sudden + steady + 1e-20)
    steady, sudden, along, across = (
        layers.times(part, pool)
        for part in (steady, sudden, xp.copy(cross.real), xp.copy(cross.imag))
    )
    floor = 1e-7 * (steady + sudden).mean(-1, keepdims=True) + 1e-20
    whole = steady + sudden + floor
    odds = xp.log((sudden + floor) / (steady + floor))
    cells = [odds / 4, 3 * along / whole, 6 * across / whole, xp.log(1e-7 * whole / floor) / 4 + 1]
    return StemFeatures(xp.stack(cells, -1), lead)


@differentiable
@proxsep.register("estimator")
def drum_review(*, tokens: Array, long: Array, short: Array, network: Tensors) -> Tensor:
    """The tokens of `drum_network`, once they have heard the `stem_features` of two windows."""
    steps, tokens = tokens.shape[2], layers.normalized(tokens)
    for window, cells in (("long", long), ("short", short)):
        per_step = _FRAMES_PER_STEP[window]
        cells = _frames(cells, _FIRST[window], steps * per_step)
        [embedding] = layers.arrays(network, window, "embed")
        tokens = tokens + layers.embed(cells, embedding, per_step)
    return layers.block(tokens, network, "review", reach=1)


@differentiable
@proxsep.register("estimator")
def drum_costs(
    stft: STFT, *, review: Array, lead: Array, window: Window, network: Tensors, balance: float = 0
) -> Tensor:
    """A cost from 0 to 1 for each bin: of the harmonic stem's long window, or the other's short."""
    stretch, hops = _FRAMING[window]
    if stretch_of(stft) != stretch or stft.length != hops * stft.hop or lead.shape != stft.dimsd:
        raise proxsep.UsageError(
            f"the network's {window} window must last about {46.44 * stretch:.0f} ms and overlap "
            f"by {1 - 1 / hops}, here and in the stem_features that give 'lead'."
        )
    out, bias = layers.arrays(network, window, "out", "bias")
    answers = layers.read_out(review, out, bias, _FRAMES_PER_STEP[window])
    spread = spreading(stft.bins, stretch)
    base, slope = (layers.times(_frames(a, -_FIRST[window], stft.frames), spread) for a in answers)
    return layers.sigmoid(base + slope * lead, balance if window == "long" else -balance)


def _frames(array: Tensor, first: int, count: int) -> Tensor:
    """`count` frames from `first` on. Beyond the ends, the nearest one is repeated."""
    missing = (max(0, -first), max(0, first + count - array.shape[1]))
    widths = [(0, 0), missing] + [(0, 0)] * (array.ndim - 2)
    return array.__array_namespace__().pad(array, widths, "edge")[:, max(0, first) :][:, :count]

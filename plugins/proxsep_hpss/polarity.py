"""Find where one channel of a stereo pair is inverted.

The network has learned on pairs whose hits are in phase. Inverting a channel swaps the mid and the
side signal, so whoever knows of it can swap them back. A pair that is merely wide is left as it is.
"""

from proxsep_hpss.bands import Tensor

_LAG = 2  # steps of 23 ms, over which an onset rises
_HIT, _STEADY = 0.25, 0.05  # the mean rise of a step that counts half; what one without any counts
_WIDE_ONSETS, _WIDE_DRUMS = 0.1, 0.22  # a correlation above minus this passes for mere width
_OWNED = 1.5  # bands that the drums must have to themselves, for a step to count half
_SWITCH, _END = 3.0, 0.25  # the evidence that a change of polarity needs, and an inverted end


def inverted_onsets(mid: Tensor, side: Tensor) -> Tensor:
    """Whether each step of a mixture is inverted, by the sounds at which many bands rise at once.

    `mid` and `side` are powers, shaped (steps, bands).
    """
    xp, whole = mid.__array_namespace__(), mid + side + 1e-20
    rise = xp.maximum(1 - xp.pad(whole, [(_LAG, 0), (0, 0)], "edge")[:-_LAG] / whole, 0)
    correlation, weights = _correlation(mid, side, rise**4 + 1e-3)
    onset = (weights / xp.maximum(_sounds(whole).sum(-1), 1) / _HIT) ** 4
    return _best_path((_STEADY + onset / (1 + onset)) * (-correlation - _WIDE_ONSETS))


def inverted_drums(mid: Tensor, side: Tensor, mixture: Tensor) -> Tensor:
    """The same for a stem of drums, by the cells in which they have most of the mixture's power.

    Between hits, the stem holds traces of the music. Those count a little, if they are narrow.
    """
    xp, whole = mid.__array_namespace__(), mid + side + 1e-20
    correlation, weights = _correlation(mid, side, (whole / xp.maximum(mixture, whole)) ** 4)
    traces, _ = _correlation(mid, side, xp.ones_like(whole))
    narrow = traces - xp.clip(traces, -_WIDE_DRUMS, _WIDE_DRUMS)
    return _best_path(
        weights / (weights + _OWNED) * (-correlation - _WIDE_DRUMS) - _STEADY * narrow
    )


def _correlation(mid: Tensor, side: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """That of the channels in each step, as a weighted mean over the bands, and its weight."""
    weights = weights * _sounds(mid + side)
    total = weights.sum(-1) + 1e-6
    return (weights * (mid - side) / (mid + side + 1e-20)).sum(-1) / total, total


def _sounds(power: Tensor) -> Tensor:
    return power > 1e-10 * power.max(-1, keepdims=True) + 2e-20


def _best_path(evidence: Tensor) -> Tensor:
    """The steps to choose for the largest sum of evidence, less the costs of switches and ends."""
    return _lead(evidence) + evidence + _lead(evidence[::-1])[::-1] > 0


def _lead(evidence: Tensor) -> Tensor:
    """Viterbi's recursion for two states: x[0] = −_END, x[t + 1] = clip(x[t] + e[t], ±_SWITCH).

    Two maps of the form clip(x + shift, low, high) make another, so the steps are joined by
    doubling. That needs no loop over time, which JAX would unroll.
    """
    xp = evidence.__array_namespace__()
    shift = xp.pad(evidence, (1, 0))[:-1]
    bounds = xp.stack([xp.full_like(shift, bound) for bound in (-_SWITCH, _SWITCH)])
    bounds = xp.where(xp.arange(len(shift)) == 0, -_END, bounds)
    for reach in (2**n for n in range((len(shift) - 1).bit_length())):
        joined = xp.clip(bounds[:, :-reach] + shift[reach:], *bounds[:, reach:])
        bounds = xp.concatenate([bounds[:, :reach], joined], axis=1)
        shift = xp.concatenate([shift[:reach], shift[:-reach] + shift[reach:]])
    return bounds[0]

"""A constant-Q transform that is a tight frame, and so has an exact inverse."""

import math
from fractions import Fraction
from typing import Annotated

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike
from pydantic import Field

from proxsep.base.namespace import pad
from proxsep.errors import UsageError
from proxsep.operators.base import Shape, fourier, in_precision_of, precision_of
from proxsep.operators.transform import (
    Inverse,
    Transform,
    analysis,
    check_real_signal,
    inverse_for,
    synthesis,
)
from proxsep.registry import register
from proxsep.registry.arguments import Hertz

_C1 = 32.7032  # hertz
_RINGING = 1.5  # how long a band rings to either side, times the distance to its neighbour in hertz
_LOWEST = 1.0  # hertz

PerOctave = Annotated[int, Field(ge=1, le=192)]


class CQT(Transform):
    """A bank of filters whose squared gains add up to one at every frequency.

    Each band reaches from the centre below it to the centre above. It is cut from the spectrum of
    the whole signal, and brought back to time by an inverse FFT with one entry for each frame.
    There are so many frames that even the widest band does not alias, so nothing is lost. That is
    the "painless" case of a nonstationary Gabor frame.
    """

    hop: int

    def __init__(self, shape: Shape, centres: np.ndarray, rate: float, dtype: DTypeLike) -> None:
        self.centres, self.rate, self.samples, self.bins = centres, rate, shape[-1], len(centres)
        widest = np.max(np.diff(centres, prepend=-centres[1]) + np.diff(centres, append=0).clip(0))
        self.hop = 2 ** math.floor(math.log2(rate / max(widest, rate - 2 * centres[-2])))
        self.reach = math.ceil(_RINGING * rate / np.diff(centres).min())
        # Silence on both sides keeps the two ends apart, which an FFT would join.
        self.lead = math.ceil(min(self.reach, self.samples) / 2 / self.hop)
        self.frames = scipy.fft.next_fast_len(math.ceil(self.samples / self.hop) + 2 * self.lead)
        super().__init__(
            shape, (*shape[:-1], self.frames, self.bins), precision_of(dtype, is_complex=True)
        )
        self.clinear, self.period = False, self.frames * self.hop
        self._lay_out_bands(precision_of(dtype, is_complex=False))

    def _lay_out_bands(self, real: np.dtype) -> None:
        """Each frequency of the FFT belongs to two bands, and has one place in each."""
        signed = np.rint(scipy.fft.fftfreq(self.period, 1 / self.period)).astype(int)
        place = np.interp(abs(signed) * self.rate / self.period, self.centres, range(self.bins))
        lower = np.minimum(place.astype(int), self.bins - 2)
        angle = np.pi / 2 * np.sin(np.pi / 2 * (place - lower)) ** 2
        bands, gains = np.stack([lower, lower + 1]), np.stack([np.cos(angle), np.sin(angle)])
        # The inner bands keep the positive frequencies alone, which then count twice.
        is_inner = (bands > 0) & (bands < self.bins - 1)
        gains *= np.where(is_inner, math.sqrt(2) * (signed > 0), 1) * (gains > 1e-12)
        self.places, self.gains = signed % self.frames * self.bins + bands, gains.astype(real)
        # The same table from the other side: for each place, its frequency and its gain.
        used, size = self.gains > 0, self.frames * self.bins
        self.sources, self.weights = np.zeros(size, np.int32), np.zeros(size, real)
        self.sources[self.places[used]] = np.nonzero(used)[1]
        self.weights[self.places[used]] = self.gains[used]

    @property
    def frequencies(self) -> np.ndarray:
        return self.centres

    @property
    def times(self) -> np.ndarray:
        return (np.arange(self.frames) - self.lead) * self.hop / self.rate

    def for_signal(self, shape: Shape) -> "CQT":
        return self if shape == self.dims else CQT(shape, self.centres, self.rate, self.dtype)

    def apply(self, x: np.ndarray) -> np.ndarray:
        spectrum = fourier("fft", pad(x.real, -1, self.lead * self.hop, 0), self.period)
        bands = (spectrum * self.hop**-0.5).take(self.sources, -1)
        bands *= in_precision_of(x, self.weights)
        return fourier("ifft", bands.reshape(*x.shape[:-1], -1, self.bins), self.frames, -2)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        bands = fourier("fft", y, self.frames, -2).reshape(*y.shape[:-2], -1)
        spectrum = (bands.take(self.places, -1) * in_precision_of(y, self.gains)).sum(-2)
        whole = fourier("ifft", spectrum, self.period).real * self.hop**0.5
        return whole[..., self.lead * self.hop :][..., : self.samples]


def _centres(rate: float, per_octave: int, lowest: float, highest: float) -> np.ndarray:
    """Geometric from `lowest` to `highest`, and evenly spaced from there to 0 and to Nyquist."""
    ratio, nyquist = 2 ** (1 / per_octave), rate / 2
    top = min(highest, nyquist / math.sqrt(ratio))
    notes = lowest * ratio ** np.arange(max(0, math.floor(math.log(top / lowest, ratio))) + 1)
    below = np.linspace(0, lowest, max(1, math.floor(1 / (ratio - 1))), endpoint=False)
    steps = max(1, round((nyquist - notes[-1]) / (notes[-1] * (ratio - 1))))
    return np.concatenate([below, notes, np.linspace(notes[-1], nyquist, steps + 1)[1:]])


@register("operator", formula=r"\mathrm{CQT}(#)", facts=analysis(traceable=False))
def cqt(
    shape: Shape,
    dtype: DTypeLike,
    rate: float,
    *,
    bins_per_octave: PerOctave = 12,
    lowest: Hertz = _C1,
    highest: Hertz | None = None,
) -> CQT:
    """The constant-Q transform, as a tight frame: it keeps a signal's energy, and loses nothing.

    Bands are centred on `lowest`, by default the note C1, and on its multiples by 2^(1 /
    `bins_per_octave`) up to `highest`. Below and above that range they keep their width, down to
    0 Hz and up to half the sample rate. All share the frames that the widest needs, which takes
    about ten complex numbers for each sample. A lower `highest` takes fewer.
    """
    check_real_signal(shape, dtype)
    highest = rate / 2 if highest is None else min(highest, rate / 2)
    if not _LOWEST <= lowest < highest:
        raise UsageError(
            f"it needs {_LOWEST:g} Hz ≤ lowest < highest, and lowest < {rate / 2:g} Hz."
        )
    return CQT(shape, _centres(rate, bins_per_octave, lowest, highest), rate, dtype)


@register("operator", formula=r"\mathrm{CQT}^{*}(#)", facts=synthesis(cqt, traceable=False))
def icqt(
    shape: Shape,
    dtype: DTypeLike,
    rate: float,
    _duration: Fraction,
    *,
    bins_per_octave: PerOctave = 12,
    lowest: Hertz = _C1,
    highest: Hertz | None = None,
) -> Inverse:
    """The signal that constant-Q coefficients add up to: the adjoint of `cqt`, and its inverse.

    A variable that goes through it is an array of such coefficients.
    """
    real = precision_of(dtype, is_complex=False)
    bands = cqt(
        (1, math.ceil(_duration * Fraction(rate))),
        real,
        rate,
        bins_per_octave=bins_per_octave,
        lowest=lowest,
        highest=highest,
    )
    return inverse_for(bands, shape)

"""STFTs whose phase is turned so that a tone is flat along time, or a click along frequency."""

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from proxsep.base.threads import blockwise, parallel
from proxsep.errors import UsageError
from proxsep.operators.base import Operator, Shape, check_fits, in_precision_of
from proxsep.operators.stft import STFT, check_signal
from proxsep.registry import register
from proxsep.registry.arguments import Frames, Signal


def instantaneous_frequency(stft: STFT, signal: np.ndarray) -> np.ndarray:
    """ω[t, k] = 2πk/N − Im(STFT with g′ / STFT with g), in radians per sample.

    This is Eq. (11) of Masuyama, Yatabe and Oikawa (2019) in one set of units. A silent bin gets
    its own centre frequency.

    Parameters
    ----------
    stft : STFT
        Whose frames and bins to use.
    signal : array
        Shaped (..., samples), as `stft` takes it.

    Returns
    -------
    array
        Shaped (..., frames, bins).

    Examples
    --------
    >>> tone = np.sin(0.3 * np.arange(8000))
    >>> instantaneous_frequency(STFT(8000, length=512), tone)[20, 23:26].round(3).tolist()
    [0.3, 0.3, 0.3]
    """
    # g′ by central differences. A window that ends on a step (Hamming) has a slope just outside
    # its frame too, which moves to the nearest sample inside.
    slope = np.gradient(np.pad(stft.window, 2))[1:-1]
    slope[[1, -2]] += slope[[0, -1]]
    centres = in_precision_of(signal, 2 * np.pi * np.arange(stft.bins) / stft.length)

    def frequency(sloped: np.ndarray, plain: np.ndarray) -> np.ndarray:
        cross = sloped.imag * plain.real - sloped.real * plain.imag
        return centres - np.clip(cross / _power(plain), -np.pi, np.pi)

    return blockwise(frequency, stft.with_window(slope[1:-1]).apply(signal), stft.shared(signal))


def measured_advance(stft: STFT, signal: np.ndarray, frames: int = 1) -> np.ndarray:
    """The direction of X[t + 1, k]·conj(X[t, k]), summed over the `frames` around t.

    It is 1 in silence and in the last frame.
    """
    spectra, reach, last = stft.shared(signal), frames // 2, stft.frames - 1
    out, count = np.empty_like(spectra), max(4 * reach, 32768 * stft.frames // spectra.size, 1)

    def fill(first: int) -> None:
        stop = min(first + count, last)
        low, high = max(0, first - reach), min(stop + reach, last)
        total = spectra[..., low + 1 : high + 1, :] * spectra[..., low:high, :].conj()
        if reach:
            margins = (reach - (first - low), reach - (high - stop))
            padded = np.pad(total, [(0, 0)] * (total.ndim - 2) + [margins, (0, 0)])
            total = np.sum([padded[..., n : n + stop - first, :] for n in range(frames)], axis=0)
        size = np.abs(total)
        if (silent := size < np.finfo(size.dtype).tiny).any():
            total[silent] = size[silent] = 1
        np.multiply(total, np.reciprocal(size, out=size), out=out[..., first:stop, :])

    parallel(fill, range(0, last, count))
    out[..., last, :] = 1
    return out


def group_delay(stft: STFT, signal: np.ndarray) -> np.ndarray:
    """d[t, k] = Re(STFT with n·g / STFT with g): where a bin's energy lies in its frame.

    It is in samples from the start of the frame. A silent bin gets the middle.

    Parameters
    ----------
    stft : STFT
        Whose frames and bins to use.
    signal : array
        Shaped (..., samples), as `stft` takes it.

    Returns
    -------
    array
        Shaped (..., frames, bins).

    Examples
    --------
    >>> click = np.eye(1, 1024, 520)[0]
    >>> round(float(group_delay(STFT(1024, length=128), click)[17, 10]))
    72
    """
    middle = stft.length / 2
    ramp = (np.arange(stft.length) - middle) * stft.window

    def delay(ramped: np.ndarray, plain: np.ndarray) -> np.ndarray:
        cross = ramped.real * plain.real + ramped.imag * plain.imag
        return middle + np.clip(cross / _power(plain), -middle, middle)

    return blockwise(delay, stft.with_window(ramp).apply(signal), stft.shared(signal))


def _power(spectra: np.ndarray) -> np.ndarray:
    """|X|², kept just above zero so that it can divide."""
    return spectra.real**2 + spectra.imag**2 + np.finfo(spectra.dtype).tiny ** 0.8


class PhaseCorrectedSTFT(Operator):
    """E ⊙ STFT(x), with E[0] = 1 and E[i + 1] = E[i]·exp(−j·advance[i]) along `axis`.

    A complex `advance` stands for its angle, and has modulus 1. That spares the fast plan an
    arctangent which it would only undo.
    """

    norm_bound = 1.0

    def __init__(self, stft: STFT, advance: np.ndarray, axis: int) -> None:
        super().__init__(stft.dims, stft.dimsd, stft.dtype)
        self.clinear = False
        self.stft, self.advance, self.axis = stft, advance, axis

    @cached_property
    def correction(self) -> np.ndarray:
        """E. The running sum is in double precision, or it would drift over a song."""
        angle = np.angle(self.advance) if np.iscomplexobj(self.advance) else self.advance
        phase = np.cumsum(angle, self.axis, np.float64) - angle
        return np.exp(-1j * phase).astype(np.result_type(self.advance, self.dtype))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return in_precision_of(x, self.correction) * self.stft.apply(x)

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.stft.apply_adjoint(in_precision_of(y, self.correction).conj() * y)


class IPCSTFT(PhaseCorrectedSTFT):
    """The instantaneous-phase-corrected STFT, in which a steady tone is constant along time.

    Parameters
    ----------
    stft : STFT
        The transform to correct.
    frequency : array
        Shaped like the spectrogram, in radians per sample.
    advance : {"first", "mean"}
        From one frame to the next, the phase advances by the hop times the frequency of the first
        of the two, as in Eq. (9) of Masuyama, Yatabe and Oikawa (2019), or by their mean, which
        also follows a glide.

    Examples
    --------
    >>> x = np.sin(0.3 * np.arange(8000))
    >>> F = STFT(x.shape, length=512)
    >>> X = IPCSTFT(F, instantaneous_frequency(F, x)) @ x
    >>> np.allclose(X[20, 24], X[30, 24], rtol=0.01)
    True
    """

    def __init__(
        self, stft: STFT, frequency: np.ndarray, *, advance: Literal["first", "mean"] = "first"
    ) -> None:
        super().__init__(stft, _advance(stft, frequency, stft.hop, -2, advance), axis=-2)


class GDCSTFT(PhaseCorrectedSTFT):
    """The group-delay-corrected STFT, in which a click is constant along frequency.

    The bins at DC and Nyquist stay √2 smaller than the rest, as in every tight one-sided STFT.

    Parameters
    ----------
    stft : STFT
        The transform to correct.
    delay : array
        Shaped like the spectrogram, in samples from the start of each frame.
    advance : {"first", "mean"}
        Which delay of two neighbouring bins turns the phase between them.

    Examples
    --------
    >>> click = np.eye(1, 1024, 520)[0]
    >>> F = STFT(click.shape, length=128)
    >>> X = GDCSTFT(F, group_delay(F, click)) @ click
    >>> np.allclose(X[17, 10], X[17, 40])
    True
    """

    def __init__(
        self, stft: STFT, delay: np.ndarray, *, advance: Literal["first", "mean"] = "mean"
    ) -> None:
        turn = -2 * np.pi / stft.length
        super().__init__(stft, _advance(stft, delay, turn, -1, advance), axis=-1)


def _advance(stft: STFT, slope: np.ndarray, step: float, axis: int, rule: str) -> np.ndarray:
    """The change of phase from each entry to the next along `axis`."""
    if rule not in ("first", "mean"):
        raise UsageError(f"advance must be 'first' or 'mean', not {rule!r}.")
    check_fits("frequency" if axis == -2 else "delay", slope, stft.dimsd)
    slope = np.broadcast_to(slope, stft.dimsd)
    if rule == "first":
        return slope * step
    advance = np.zeros(slope.shape, np.result_type(slope, np.float32))
    along, out = slope.swapaxes(axis, 0), advance.swapaxes(axis, 0)
    np.add(along[:-1], along[1:], out=out[:-1])
    advance *= step / 2
    return advance


@register("operator", formula=r"\mathcal{F}_{\mathrm{iPC}}(#)")
def ipc_stft(
    stft: STFT,
    shape: Shape,
    dtype: DTypeLike,
    *,
    frequency_from: Signal,
    advance: Literal["first", "mean", "measured"] = "first",
    frames: Frames = 1,
) -> PhaseCorrectedSTFT:
    """The STFT, turned by the instantaneous frequency of a signal so that its tones are flat
    along time.

    `advance` takes the frequency of the first of each two frames, or their mean, or is "measured"
    as the difference of their phases. Then only that signal's changes of amplitude remain.
    Measured as the mean over an odd number of `frames`, it is hardly disturbed by a hit.
    """
    check_signal(stft, shape, dtype)
    if frames > 1 and (advance != "measured" or frames % 2 == 0):
        raise UsageError("'frames' must be odd, and needs `advance: measured`.")
    if advance == "measured":
        return PhaseCorrectedSTFT(stft, measured_advance(stft, frequency_from, frames), axis=-2)
    return IPCSTFT(stft, instantaneous_frequency(stft, frequency_from), advance=advance)


@register("operator", formula=r"\mathcal{F}_{\mathrm{GDC}}(#)")
def gdc_stft(
    stft: STFT,
    shape: Shape,
    dtype: DTypeLike,
    *,
    delay_from: Signal,
    advance: Literal["first", "mean"] = "mean",
) -> GDCSTFT:
    """The STFT, turned by the group delay of a signal so that its clicks are flat along
    frequency.

    `advance` takes the delay of the first of each two bins, or their mean.
    """
    check_signal(stft, shape, dtype)
    return GDCSTFT(stft, group_delay(stft, delay_from), advance=advance)

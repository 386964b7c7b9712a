"""STFTs whose phase is turned so that a tone is flat along time, or a click along frequency."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from proxsep.base.namespace import along, is_traced, modulus, namespace, pad, spread, tiny, widest
from proxsep.base.threads import blockwise, in_frame_blocks
from proxsep.errors import UsageError
from proxsep.kernels.compiling import can_compile, falling_back
from proxsep.kernels.turning import turn
from proxsep.operators.base import Operator, Shape, check_fits, in_precision_of
from proxsep.operators.stft import STFT, check_signal
from proxsep.operators.transform import analysis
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
        return centres - namespace(cross).clip(cross / _power(plain), -np.pi, np.pi)

    return blockwise(frequency, stft.with_window(slope[1:-1]).apply(signal), stft.shared(signal))


@falling_back
def measured_advance(stft: STFT, signal: np.ndarray, frames: int = 1) -> np.ndarray:
    """The direction of X[t + 1, k]·conj(X[t, k]), summed over the `frames` around t.

    It is 1 in silence and in the last frame.
    """
    xp, reach = namespace(signal), frames // 2

    def directions(spectra: np.ndarray) -> np.ndarray:
        total = spectra[..., 1:, :] * spectra[..., :-1, :].conj()
        if reach:
            padded, count = pad(total, -2, reach, reach), total.shape[-2]
            total = sum(
                (padded[..., n : n + count, :] for n in range(1, frames)), padded[..., :count, :]
            )
        total = pad(total, -2, 0, 1)
        size = modulus(total)
        silent = size <= 2 * tiny(size)
        return xp.where(silent, 1, total * (1 / xp.where(silent, 1, size)))

    def compiled(spectra: np.ndarray) -> np.ndarray:
        out = np.empty(spectra.shape, spectra.dtype)
        for channel in np.ndindex(spectra.shape[:-2]):
            rows = np.ascontiguousarray(spectra[channel]).view(np.float32)
            rows.flags.writeable = False  # as a shared array is, so that one kernel serves both
            turn(rows, reach, 2 * float(tiny(rows)), out[channel].view(np.float32))
        return out

    spectra = stft.shared(signal)
    is_compiled = xp is np and spectra.dtype == np.complex64 and can_compile()
    return in_frame_blocks(compiled if is_compiled else directions, [spectra], reach + 1)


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
        return middle + namespace(cross).clip(cross / _power(plain), -middle, middle)

    return blockwise(delay, stft.with_window(ramp).apply(signal), stft.shared(signal))


def _power(spectra: np.ndarray) -> np.ndarray:
    """|X|², kept just above zero so that it can divide."""
    return spectra.real**2 + spectra.imag**2 + tiny(spectra, 0.8)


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
        if is_traced(advance):  # now, or it would be traced inside the loop that first needs it
            self.correction  # noqa: B018

    @cached_property
    def correction(self) -> np.ndarray:
        """E. The running sum is in double precision, or it would drift over a song."""
        xp = namespace(self.advance)
        angle = xp.angle(self.advance) if np.iscomplexobj(self.advance) else self.advance
        angle = angle.astype(widest(angle))
        angle -= 2 * np.pi * xp.round(angle / (2 * np.pi))  # a fit may have only single precision
        phase = xp.cumsum(angle, self.axis) - angle
        turned = xp.cos(phase) - 1j * xp.sin(phase)
        return turned.astype(np.result_type(self.advance.dtype, self.dtype))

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
        step = -2 * np.pi / stft.length
        super().__init__(stft, _advance(stft, delay, step, -1, advance), axis=-1)


def _advance(stft: STFT, slope: np.ndarray, step: float, axis: int, rule: str) -> np.ndarray:
    """The change of phase from each entry to the next along `axis`."""
    if rule not in ("first", "mean"):
        raise UsageError(f"advance must be 'first' or 'mean', not {rule!r}.")
    check_fits("frequency" if axis == -2 else "delay", slope, stft.dimsd)
    slope = spread(slope, stft.dimsd)
    if rule == "first":
        return slope * step
    return pad(
        (slope[along(axis, None, -1)] + slope[along(axis, 1, None)]) * (step / 2), axis, 0, 1
    )


@register(
    "operator",
    formula=r"\mathcal{F}_{\mathrm{iPC}}(#)",
    facts=replace(analysis(), context=lambda given: (given["frames"] + 1) // 2),
)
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


@register("operator", formula=r"\mathcal{F}_{\mathrm{GDC}}(#)", facts=analysis())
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

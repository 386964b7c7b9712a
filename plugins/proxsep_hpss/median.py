"""Separation by median filtering (D. FitzGerald, DAFx 2010)."""

from typing import NamedTuple

import numpy as np

import proxsep
from proxsep import Bins, Frames, Positive, Signal
from proxsep.estimators import sliding_median
from proxsep.operators import STFT


class Stems(NamedTuple):
    harmonic: np.ndarray
    percussive: np.ndarray


def medians(stft: STFT, spectrogram: np.ndarray, frames: int, bins: int) -> Stems:
    """The magnitude, median-filtered along time and along frequency."""
    # A tight STFT scales DC and Nyquist differently, which would bias the medians near them.
    flatten = (stft.bin_scale.max() / stft.bin_scale).astype(spectrogram.real.dtype)
    magnitude = proxsep.blockwise(lambda spectra: np.abs(spectra) * flatten, spectrogram)
    return Stems(
        sliding_median(magnitude, frames, axis=-2), sliding_median(magnitude, bins, axis=-1)
    )


def soft_mask(own: np.ndarray, other: np.ndarray, power: float) -> np.ndarray:
    """ownᵖ / (ownᵖ + otherᵖ), and a half where both are zero."""
    tiny = np.finfo(own.dtype).tiny
    with np.errstate(over="ignore"):
        return 1 / (1 + ((other + tiny) / (own + tiny)) ** power)


@proxsep.register("estimator")
def median_hpss(
    stft: STFT, *, of: Signal, frames: Frames = 17, bins: Bins = 17, power: Positive = 2.0
) -> Stems:
    """Harmonic and percussive signals, by a soft mask of the medians along time and frequency."""
    spectrogram = stft.apply(of)
    masked = proxsep.blockwise(
        lambda spectra, steady, broad: spectra * soft_mask(steady, broad, power),
        spectrogram,
        *medians(stft, spectrogram, frames, bins),
    )
    harmonic = stft.apply_adjoint(masked)
    return Stems(harmonic, of - harmonic)

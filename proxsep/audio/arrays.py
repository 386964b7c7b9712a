"""Accepting audio as the arrays and lists that people have."""

import math
import numbers
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxsep.errors import AudioError, ProxsepWarning, UsageError

# Up to this many rows are channels even in a clip with fewer samples than that.
_USUAL_CHANNELS = 8
_MOST_CHANNELS = 64  # that recordings commonly have

_SUSPICIOUS_RATE = 400  # below this, kilohertz were probably meant


def as_audio(audio: ArrayLike, *, name: str = "audio") -> np.ndarray:
    """Audio as a finite float32 or float64 array of shape (samples,) or (channels, samples).

    Integer PCM of 8, 16 or 32 bits is scaled to [-1, 1). Python integers and int64 have no full
    scale, so they pass only as -1, 0 and 1, unscaled. The caller's array is never changed, but
    it may be the one returned. `name` is what messages call it.
    """
    array = _numeric_array(audio, name)
    _refuse_spectrogram(array, name)
    _require_audio_shape(array.shape, name)
    if array.dtype.kind in "iu":
        return _from_pcm(array, name)
    with np.errstate(over="ignore"):
        array = array.astype(np.float64 if array.itemsize == 8 else np.float32, copy=False)
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):
        sample = np.argmin(np.isfinite(np.atleast_2d(array)).all(axis=0))
        raise AudioError(
            f"{name} holds NaN or infinity, first at sample {sample}. "
            "Find where it comes from, or replace it with numpy.nan_to_num."
        )
    return array


def _numeric_array(audio: ArrayLike, name: str) -> np.ndarray:
    if np.ma.is_masked(audio):
        raise AudioError(f"{name} has masked samples. Give them values, as with .filled(0).")
    try:
        array = np.asarray(audio)
    except ValueError:
        raise AudioError(
            f"{name} is ragged. Give samples alone, with the same number in every channel."
        ) from None
    if array.dtype.kind == "c":
        raise AudioError(f"{name} is complex. Give the real waveform, not its spectrogram.")
    if array.dtype.kind not in "iuf":
        what = {"b": "booleans", "U": "text", "S": "bytes"}.get(array.dtype.kind, "other objects")
        raise AudioError(
            f"{name} holds {what}, not samples. Give an array of numbers; read a file first."
        )
    return array


def _refuse_spectrogram(array: np.ndarray, name: str) -> None:
    """Sound swings both ways, and magnitudes do not. In decibels, only the shape can tell."""
    if array.ndim not in (2, 3) or min(array.shape[-2:]) <= _USUAL_CHANNELS or not array.size:
        return
    rows, columns = array.shape[-2:]
    one_sided = array.dtype.kind == "f" and (array.min() < 0) != (array.max() > 0)
    like_bins = any(size > 128 and (size - 1).bit_count() == 1 for size in (rows, columns))
    message = f"{name} has shape {array.shape}, and looks like a spectrogram"
    advice = "Give the waveform, as (samples,) or (channels, samples): the spec takes its own STFT."
    if one_sided or (rows > columns and (like_bins or columns > _MOST_CHANNELS)):
        raise AudioError(f"{message}. {advice}")
    if like_bins and rows > _MOST_CHANNELS and array.ndim == 2:
        message += f", but is taken as {rows} channels."
        warnings.warn(f"{message} {advice}", ProxsepWarning, stacklevel=4)


def _require_audio_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) not in (1, 2):
        raise AudioError(
            f"{name} has shape {shape}. Give one recording, as (samples,) or (channels, samples)."
        )
    if 0 in shape:
        raise AudioError(f"{name} is empty: its shape is {shape}. Give at least one sample.")
    if len(shape) == 2 and shape[0] > max(shape[1], _USUAL_CHANNELS):
        raise AudioError(
            f"{name} has shape {shape}, which looks like (samples, channels), as soundfile and "
            f"scipy.io.wavfile return it. Time must be the last axis: pass {name}.T instead."
        )


def _from_pcm(array: np.ndarray, name: str) -> np.ndarray:
    if array.itemsize == 8:
        if array.min() < -1 or array.max() > 1:
            raise AudioError(
                f"{name} holds Python or 64-bit integers, whose full scale is unknown. Give PCM "
                f"its real type, as in numpy.asarray({name}, dtype='int16'), or give floats."
            )
        return array.astype(np.float32)
    full_scale = 2.0 ** (8 * array.itemsize - 1)
    centred = array - full_scale if array.dtype.kind == "u" else array
    scaled = centred.astype(np.float32) / np.float32(full_scale)
    return np.minimum(scaled, 1 - 2.0**-24, out=scaled)  # The top of 32 bits would round to 1.


def checked_rate(rate: Any) -> float:
    if (
        isinstance(rate, bool)
        or not isinstance(rate, numbers.Real)
        or not 0 < float(rate) < math.inf
    ):
        raise UsageError(f"the sample rate must be a number of hertz above 0, not {rate!r:.40}.")
    if float(rate) < _SUSPICIOUS_RATE:
        message = f"a sample rate of {rate} Hz is very low. It is given in hertz, as in 44100."
        warnings.warn(message, ProxsepWarning, stacklevel=3)
    return int(float(rate)) if float(rate).is_integer() else float(rate)

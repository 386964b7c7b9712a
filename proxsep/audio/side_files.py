"""Side data as people give it: an array, an audio file, or a NumPy file that is no pickle."""

import os
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np

from proxsep.audio.decoders import looks_like_audio
from proxsep.audio.reading import read_audio
from proxsep.audio.resampling import resample_response, resample_sound
from proxsep.base.archives import map_array, read_arrays
from proxsep.base.records import Kept
from proxsep.errors import AudioError, ProxsepWarning, UsageError

SAVED_VERSION = 1

_BLOCK = 2**20  # entries, so that a mapped file is never all in memory
_WIDEST_RATIO = 64  # between two rates. More is a wrong header, or a rate given in kilohertz

Kind = Literal["sound", "response"]


def load_data(name: str, given: Any, rate: float, kind: Kind | None = None) -> np.ndarray:
    """Finite numbers. A .npy file is mapped, not read. Audio is shaped (channels, samples).

    Audio at another rate is converted as its `kind` requires, and refused if it has none.
    """
    is_file = isinstance(given, str | os.PathLike)
    label = f"the data '{name}'" + f" in '{given}'" * is_file
    try:
        array = _read(Path(given), rate, kind, label) if is_file else np.array(given)
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(
            f"{label} is no array of numbers: it holds something else ({error})."
        ) from None
    if array.dtype.kind not in "biufc" or not array.size:
        raise UsageError(f"{label} must hold numbers, not {array.dtype} of shape {array.shape}.")
    flat = array.ravel("K")
    if not all(np.isfinite(flat[n : n + _BLOCK]).all() for n in range(0, flat.size, _BLOCK)):
        raise UsageError(f"{label} holds NaN or infinity.")
    return array


def is_audio_file(given: Any) -> bool:
    """Only that has a sample rate of its own."""
    return isinstance(given, str | os.PathLike) and looks_like_audio(Path(given))


def _read(path: Path, rate: float, kind: Kind | None, label: str) -> np.ndarray:
    head = b""
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            head = file.read(6)
    if head == b"\x93NUMPY":
        return map_array(path, label)
    if head.startswith(b"PK\x03\x04"):
        return _from_archive(path, label)
    if head[:1] == b"\x80" or (head and path.suffix.lower() in (".npy", ".npz", ".csv", ".txt")):
        raise UsageError(
            f"{label} is neither audio nor a NumPy array, and a pickle is never opened. "
            "Write it with numpy.save."
        )
    audio, own = read_audio(path)
    return audio if own == rate else _converted(audio, own, rate, kind, label)


def _converted(
    audio: np.ndarray, own: int, rate: float, kind: Kind | None, label: str
) -> np.ndarray:
    rates = f"{label} is at {own} Hz, and the input at {rate:g} Hz."
    if kind is None or not 1 / _WIDEST_RATIO <= own / rate <= _WIDEST_RATIO:
        raise AudioError(f"{rates} Resample it.")
    notes = []
    if kind == "response":
        notes.append(
            "It was converted as an impulse response, which keeps its gain as a filter. A sound "
            "keeps its amplitude instead, if the spec declares it with `scaled: true`."
        )
    if own < rate:
        notes.append(
            f"It holds nothing above {own / 2:g} Hz, so it says nothing of the input there."
        )
    if notes:
        warnings.warn(" ".join([rates, *notes]), ProxsepWarning, stacklevel=1)
    return (resample_sound if kind == "sound" else resample_response)(audio, own, rate)


def _from_archive(path: Path, label: str) -> np.ndarray:
    """The values that `save_kept` wrote, or the only array of any other archive."""

    def choose(names: list[str]) -> list[str]:
        if "values" not in names and len(names) != 1:
            raise UsageError(f"{label} holds {', '.join(names)}. Call the right one 'values'.")
        return [name for name in ("values", "version") if name in names] or names

    arrays = read_arrays(path, label, choose)
    if "values" in arrays and not np.array_equal(arrays.get("version", 1), SAVED_VERSION):
        raise UsageError(f"{label} is not of version {SAVED_VERSION}. A newer proxsep may do.")
    return next(iter(arrays.values()))


def save_kept(path: Path, kept: Kept) -> None:
    """An archive of `version`, `values`, `gain`, and the axes that it has."""
    parts: dict[str, Any] = {key: value for key, value in vars(kept).items() if value is not None}
    np.savez(path, version=SAVED_VERSION, **parts)

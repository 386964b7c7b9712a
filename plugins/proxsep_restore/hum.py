"""Find mains hum, and go between a signal and the slowly changing amplitudes of its harmonics."""

from typing import Annotated, NamedTuple

import numpy as np
import scipy.fft
from pydantic import Field

import proxsep
from proxsep import Array, Hertz, Signal
from proxsep_restore import mains
from proxsep_restore.hum_evidence import is_hum, present_harmonics
from proxsep_restore.hum_remains import wavering, whine_beside
from proxsep_restore.hum_tracking import Track, refined, tracks
from proxsep_restore.mains import Spectra

_STANDARDS = (50.0, 60.0)
_FEWEST = 24  # harmonics in the arrays, unless a count is given
_HARMONICS = "channels moments harmonics"


class Hum(NamedTuple):
    phase: np.ndarray
    observed: np.ndarray
    steady: np.ndarray
    on: np.ndarray


_HUM = proxsep.Facts(
    axes={"phase": "samples", "observed": _HARMONICS, "steady": _HARMONICS, "on": "samples"},
    complex={"phase": False, "observed": True, "steady": True, "on": False},
    degree={"phase": 0, "observed": 1, "steady": 1, "on": 0},
    reach=0,
    context=np.inf,
)


@proxsep.register("estimator", facts=_HUM)
def mains_hum(
    rate: float,
    *,
    of: Signal,
    frequency: Hertz | None = None,
    harmonics: Annotated[int, Field(ge=1, le=20000)] | None = None,
    cautious: bool = False,
) -> Hum:
    """The hum within 3 % of 50 or 60 Hz, or of `frequency`, which may drift, start and stop.

    `phase` is that of its fundamental at each sample, and `on` is 1 where it sounds. `observed` is
    what the signal has at each harmonic, 20 times a second, shaped (channels, frames, harmonics),
    as if the hum never rested. `steady` is its constant part. Both are 0 for a harmonic that is not
    there. `harmonics` limits their number. If `cautious`, what may be a held note is no hum.
    """
    if frequency is not None and not 20 <= frequency < rate / 2:
        raise proxsep.UsageError(f"the frequency must lie from 20 Hz to below {rate / 2:g} Hz.")
    spectra = Spectra(of, rate)
    found = [
        track
        for nominal in (_STANDARDS if frequency is None else (frequency,))
        for track in tracks(spectra, nominal)
        if is_hum(spectra, track, nominal, given=frequency is not None, cautious=cautious)
    ]
    nothing = np.zeros((len(of), spectra.frames, harmonics or _FEWEST), spectra.values.dtype)
    hum = Hum(np.zeros_like(of[0]), nothing, nothing, np.zeros_like(of[0]))
    hertz, whine, left = np.nan, np.nan, np.zeros(len(of))
    for track in sorted(found, key=lambda track: -track.likelihood):
        measured, unremoved = _measured(spectra, track, harmonics)
        if measured.steady.any() or unremoved.any():
            hum, left, hertz = measured, unremoved, track.hertz(spectra)
            whine = whine_beside(spectra, hertz)
            break
    advice = "no hum was found. If there is one, give its frequency, as in --set frequency=50."
    advice = advice if frequency is None else f"no hum was found near {frequency:g} Hz."
    proxsep.report_finding("hum", hertz, unit="Hz", if_none=advice)
    proxsep.report_finding("harmonics", hum.steady.any(axis=1).sum(axis=1), combine="max")
    proxsep.report_finding("humming", np.broadcast_to(hum.on, of.shape), unit="%")
    remedy = "they waver too much to be followed. `denoise` may lower them."
    remedy = remedy if harmonics is None else f"only {harmonics} were asked for. Raise `harmonics`."
    warning = "{} harmonics of the hum were left: " + remedy
    proxsep.report_finding("harmonics left", left, combine="max", if_any=warning)
    warning = "a steady tone at {} is no harmonic of the hum, and was left. If it is unwanted, run "
    warning += "dehum again with that as its `frequency`."
    proxsep.report_finding("tone left", whine / 1000, unit="kHz", combine="max", if_any=warning)
    return hum


def _measured(spectra: Spectra, track: Track, harmonics: int | None) -> tuple[Hum, np.ndarray]:
    """All the harmonics along a track, and how many of each channel will be left."""
    numbers = np.arange(1, spectra.count(track.hertz(spectra)) + 1)
    phase, on, frames = refined(spectra, track, numbers), track.on, np.arange(spectra.frames)
    observed = spectra.demodulated(phase, numbers)
    level, precision = mains.steady_part(observed, on)
    present = present_harmonics(mains.steadiness(observed[:, on], level, precision[:, on]))
    removed = present & (numbers <= (harmonics or numbers[-1]))
    steady = level * removed[:, None]
    left = np.sum(present & ~removed, axis=1) + wavering(spectra, phase, on, observed, present)
    followed = track.numbers[track.numbers <= numbers[-1]] - 1
    times = mains.switches(observed[..., followed], level[..., followed], on)
    observed += (1 - mains.share_on(times, on[0], frames))[:, None] * steady
    count = harmonics or max(_FEWEST, numbers[removed.any(axis=0)].max(initial=0))
    moments = np.arange(spectra.samples) / spectra.hop
    hum = Hum(
        np.mod(np.interp(moments, frames, phase), 2 * np.pi),
        (observed * removed[:, None])[..., :count],
        steady[..., :count].repeat(frames.size, axis=1),
        (np.searchsorted(times, moments) + on[0]) % 2.0,
    )
    return hum, left


@proxsep.register(
    "estimator", facts=proxsep.Facts(axes="same", complex=False, degree=0, reach=0, context=np.inf)
)
def quietness(*, of: Array) -> np.ndarray:
    """Weights that favour the frames in which `of` is small: 1 / power, with a mean of 1."""
    weights = 1 / mains.local_power(of)
    return weights / weights.mean(axis=1, keepdims=True)


@proxsep.register("estimator", facts=proxsep.Facts(axes="channels samples", degree=1, reach=0))
def harmonic_sum(
    rate: float, *, amplitudes: Array, phase: Array, on: Array | None = None
) -> np.ndarray:
    """The signal on·Σ Re(aₖ·exp(j·k·phase)), for amplitudes laid out as `mains_hum` does.

    Each frame's period is read from a wavetable, and fades into the next.
    """
    hop, total = mains.hop_at(rate), np.zeros((len(amplitudes), phase.size))
    size = scipy.fft.next_fast_len(max(2048, 32 * amplitudes.shape[2]), real=True)
    places, parts = np.divmod(phase.astype(float) * size / (2 * np.pi), 1)
    places = places.astype(int)
    for frame in np.flatnonzero(amplitudes.any(axis=(0, 2))):
        table = scipy.fft.irfft(np.pad(amplitudes[:, frame], ((0, 0), (1, 0))), size) * size / 2
        near = np.s_[max(0, (frame - 1) * hop) : (frame + 1) * hop]
        below, above = (table.take(places[near] + step, axis=1, mode="wrap") for step in (0, 1))
        fade = 1 - np.abs((near.start + np.arange(below.shape[1])) / hop - frame)
        total[:, near] += fade * (below + parts[near] * (above - below))
    return total if on is None else total * on

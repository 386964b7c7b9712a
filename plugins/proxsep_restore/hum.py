"""Follow mains hum, and go between a signal and the slowly changing amplitudes of its harmonics."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

import proxsep
from proxsep import Array, Hertz, Signal
from proxsep_restore.mains import FRAME_RATE, demodulated, follow, quiet, steadiness, steady_part

_STANDARDS = (50.0, 60.0)
_FOUND, _PRESENT = 60.0, 12.0  # the steadiness of all harmonics together, and of one


class Hum(NamedTuple):
    phase: np.ndarray
    observed: np.ndarray
    steady: np.ndarray


@proxsep.register("estimator")
def mains_hum(
    rate: float,
    *,
    of: Signal,
    frequency: Hertz | None = None,
    harmonics: Annotated[int, Field(ge=1, le=100)] = 24,
) -> Hum:
    """The hum near 50 or 60 Hz, or near `frequency`, which may drift.

    `phase` is that of its fundamental at each sample. `observed` is what the signal has at each
    harmonic, 20 times a second, shaped (channels, frames, harmonics). `steady` is its constant
    part. Both are 0 for a harmonic that is not there.
    """
    if frequency is not None and not 20 <= frequency <= rate / 4:
        raise proxsep.UsageError(f"the frequency must lie from 20 Hz to {rate / 4:g} Hz.")
    candidates = []
    for nominal in _STANDARDS if frequency is None else (frequency,):
        count = max(1, min(harmonics, int(0.45 * rate / nominal)))
        phase = follow(of, rate, nominal, count)
        observed = demodulated(of, rate, phase, count)
        steady = steadiness(observed)
        candidates.append((_evidence(steady.max(axis=0)), phase, observed, steady))
    evidence, phase, observed, steady = max(candidates, key=lambda candidate: candidate[0])
    present = (steady[:, None] > _PRESENT) & (evidence > (_FOUND if frequency is None else 0))
    hertz = phase[-1] * rate / (2 * np.pi * max(1, phase.size - 1)) if present.any() else np.nan
    advice = "no hum was found. If there is one, give its frequency, as in --set frequency=50."
    advice = advice if frequency is None else f"no hum was found near {frequency:g} Hz."
    proxsep.report_finding("hum", hertz, unit="Hz", if_none=advice)
    proxsep.report_finding("harmonics", present.sum(axis=(1, 2)), combine="max")
    return Hum(
        np.mod(phase, 2 * np.pi),
        observed * present,
        steady_part(observed)[0] * np.ones(observed.shape) * present,
    )


def _evidence(steady: np.ndarray) -> float:
    """One or two high harmonics alone are a held note."""
    there = steady > _PRESENT
    return float(steady[there].sum()) if there[:3].any() or there.sum() > 3 else 0.0


@proxsep.register("estimator")
def quietness(*, of: Array) -> np.ndarray:
    """Weights that favour the frames in which `of` is small: 1 / power, with a mean of 1."""
    return quiet(of)


@proxsep.register("estimator")
def harmonic_sum(rate: float, *, amplitudes: Array, phase: Array) -> np.ndarray:
    """The signal Σ Re(aₖ·exp(j·k·phase)), for amplitudes that are laid out as `mains_hum` does."""
    frames = np.arange(phase.size) * FRAME_RATE / rate
    total = np.zeros((len(amplitudes), phase.size))
    for channel, number in np.argwhere(amplitudes.any(axis=1)):
        smooth = np.interp(frames, np.arange(amplitudes.shape[1]), amplitudes[channel, :, number])
        total[channel] += (smooth * np.exp(1j * (number + 1) * phase)).real
    return total

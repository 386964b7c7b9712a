"""One spec on one song, scored."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from proxsep.api import run
from proxsep.errors import UsageError
from proxsep.evaluation.metrics import SilenceError, bss_eval, mid_range, snr
from proxsep.evaluation.songs import Song
from proxsep.result import Result
from proxsep.spec.spec import Spec, blueprint

STEMS = ("harmonic", "percussive")
METRICS = ("SDR", "SIR", "SAR", "SNR", "MID")
ORACLE = "hpss-paper-oracle"

Scores = dict[str, dict[str, float | None]]
"""By stem and metric, in dB. None where a score is undefined."""


@dataclass(frozen=True)
class Conditions:
    stereo: bool = False
    drums_gain: float = 0.0
    start: float = 0.0
    duration: float | None = None

    def __post_init__(self) -> None:
        if not abs(self.drums_gain) <= 100:
            raise UsageError(f"--drums-gain takes -100 to 100 dB, not {self.drums_gain}.")

    def load(self, song: Song) -> tuple[dict[str, np.ndarray], int]:
        """The true stems, as they go into the mixture, and the rate."""
        stems, rate = song.load(start=self.start, duration=self.duration)
        stems["percussive"] *= 10 ** (self.drums_gain / 20)
        if not self.stereo:
            stems = {name: stem.mean(axis=0, keepdims=True) for name, stem in stems.items()}
        return stems, rate


@dataclass(frozen=True)
class Method:
    """A spec under test. Only the installed oracle, asked for by its name, gets a true stem."""

    label: str
    spec: Spec
    is_oracle: bool = False

    def __post_init__(self) -> None:
        if self.spec.inputs and not self.is_oracle:
            raise UsageError(f"{self.label} needs extra inputs, but only {ORACLE} sees the truth.")
        if not set(STEMS) <= set(blueprint(self.spec).output_names):
            raise UsageError(f"{self.label} cannot be scored: it must give {' and '.join(STEMS)}.")


@dataclass(frozen=True)
class Outcome:
    scores: Scores = field(default_factory=lambda: {s: dict.fromkeys(METRICS) for s in STEMS})
    seconds: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Trial:
    song: Song
    method: Method
    conditions: Conditions

    def load(self) -> tuple[dict[str, np.ndarray], int]:
        return self.conditions.load(self.song)

    def separate(
        self, stems: dict[str, np.ndarray], rate: int, part: slice = slice(None)
    ) -> Result:
        harmonic, percussive = (stems[name][:, part] for name in STEMS)
        truth = {"true_harmonic": harmonic} if self.method.is_oracle else {}
        return run(self.method.spec, harmonic + percussive, rate, inputs=truth)


def run_trial(trial: Trial) -> Outcome:
    stems, rate = trial.load()
    truth = np.array([stems[name].mean(axis=0) for name in STEMS])
    if silent := [name for name, stem in zip(STEMS, truth, strict=True) if not stem.any()]:
        return Outcome(note=f"the true {silent[0]} stem is silent, so the song is not scored")
    trial.separate(stems, rate, slice(rate // 4))  # so that loading the kernels is not timed
    start = time.perf_counter()
    result = trial.separate(stems, rate)
    seconds = time.perf_counter() - start
    try:
        estimates = np.array([result[stem].mean(axis=0) for stem in STEMS])
        return Outcome(score(truth, estimates, rate), seconds)
    except SilenceError:
        return Outcome(seconds=seconds, note="an output is silent, so the song is not scored")


def score(truth: np.ndarray, estimates: np.ndarray, rate: float) -> Scores:
    """Every metric, for two arrays shaped (stems, samples)."""

    def mid(reference: np.ndarray, estimate: np.ndarray) -> float:
        try:
            return mid_range(reference, estimate, rate)
        except SilenceError:
            return math.nan

    plain = [list(map(metric, truth, estimates)) for metric in (snr, mid)]
    table = np.array([*bss_eval(truth, estimates), *plain]).T
    return {
        stem: {m: float(v) if math.isfinite(v) else None for m, v in zip(METRICS, row, strict=True)}
        for stem, row in zip(STEMS, table, strict=True)
    }

"""Find the gaps in a recording."""

import numpy as np

import proxsep
from proxsep import Seconds, Signal

_DROPOUT_SECONDS = (0.0005, 0.1)  # shorter runs of zeros are chance, and longer ones are rests


@proxsep.register("estimator")
def outside_gaps(
    rate: float, offset: int, total_samples: int, *, of: Signal, gaps: list[tuple[Seconds, Seconds]]
) -> np.ndarray:
    """0 in the gaps, each a [start, end] from the beginning of the file, and 1 elsewhere.

    With an empty list, the gaps are the dropouts: runs of exact zeros, 0.5 to 100 ms long.
    """
    known = np.ones_like(of)
    for start, end in gaps:
        first, stop = round(start * rate), round(end * rate)
        if not first < stop <= total_samples:
            raise proxsep.UsageError(
                f"the gap [{start:g} s, {end:g} s] must be at least a sample long, and end after "
                "its start and within the audio."
            )
        known[:, max(0, first - offset) : max(0, stop - offset)] = 0
    known = known if gaps else _outside_dropouts(of, rate)
    advice = "there is no dropout to fill. Name the gaps, as in --set 'gaps=[[1.2, 1.205]]'."
    advice = "none of the gaps lies in this excerpt." if gaps else advice
    proxsep.report_finding("gaps", beginnings(known == 0), combine="sum", if_none=advice)
    proxsep.report_finding("filled", known == 0, unit="%")
    return known


def beginnings(marked: np.ndarray) -> np.ndarray:
    """True at the first sample of each marked run."""
    return np.diff(marked, prepend=False) & marked


def runs_of(marked: np.ndarray) -> np.ndarray:
    """A row for each marked run: its first sample, and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _outside_dropouts(signal: np.ndarray, rate: float) -> np.ndarray:
    known = np.ones_like(signal)
    shortest, longest = (seconds * rate for seconds in _DROPOUT_SECONDS)
    for channel, row in zip(signal, known, strict=True):
        runs = runs_of(channel == 0)
        for first, stop in runs[np.diff(runs)[:, 0] >= shortest]:
            if stop - first <= longest and first > 0 and stop < channel.size:
                row[first:stop] = 0
    return known

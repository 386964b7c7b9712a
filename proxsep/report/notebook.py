"""Displays for Jupyter."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from proxsep.audio.arrays import as_audio, checked_rate
from proxsep.base import display
from proxsep.errors import UsageError
from proxsep.report.convergence import convergence_plots
from proxsep.report.excerpts import MAX_SECONDS, describe_excerpt, middle
from proxsep.report.markup import fragment, note, tag
from proxsep.report.mathematics import headline, objective, source
from proxsep.report.player import Group, player
from proxsep.report.single import findings, result_player
from proxsep.running.result import Result
from proxsep.spec.spec import Spec


@display.html.register
def spec_html(spec: Spec) -> str:
    """A spec as its formula, with its YAML folded away."""
    folded = tag("details", tag("summary", "YAML"), source(spec))
    return fragment(headline(spec), objective(spec), folded, plays=False)


@display.html.register
def result_html(result: Result) -> str:
    """A result as a player, spectrograms and convergence plots."""
    return fragment(result_player(result), findings(result), convergence_plots(result.convergence))


@dataclass(frozen=True)
class AudioDisplay:
    """What `show_audio` returns. Jupyter shows it as a player."""

    names: tuple[str, ...]
    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return self.html


def show_audio(signals: Mapping[str, ArrayLike], rate: float) -> AudioDisplay:
    """A player that switches between signals, with their spectrograms, to show in Jupyter.

    Each is (samples,) or (channels, samples). All share one gain and one colour scale, so their
    levels can be compared. Shorter ones end in silence; past 30 s, the middle is shown.

    >>> tone = np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> show_audio({"clean": tone, "clipped": tone.clip(-0.3, 0.3)}, 8000)
    AudioDisplay(names=('clean', 'clipped'))
    """
    if not isinstance(signals, Mapping) or not signals:
        raise UsageError("show_audio takes signals by name, as in {'mixture': audio}.")
    rate = checked_rate(rate)
    arrays = {str(n): np.atleast_2d(as_audio(x, name=str(n))) for n, x in signals.items()}
    samples = max(x.shape[1] for x in arrays.values())
    kept = middle(samples, rate, MAX_SECONDS)
    groups = [
        Group({name: np.pad(x, ((0, 0), (0, samples - x.shape[1])))[:, kept]})
        for name, x in arrays.items()
    ]
    start = kept.start / rate
    where = describe_excerpt(start, (kept.stop - kept.start) / rate, samples / rate)
    html = fragment(where and note(where), player(groups, rate, start=start))
    return AudioDisplay(tuple(arrays), html)

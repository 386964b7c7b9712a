"""Scores as tables: for the terminal, CSV and JSON."""

import csv
import io
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from proxsep.evaluation.trials import METRICS, STEMS, Conditions, Method, Outcome, Scores

_PAPER_NAMES = {"harmonic": "Har.", "percussive": "Per.", "average": "Ave."}
_BEFORE_NOTE = [f"{stem} {metric}" for stem in _PAPER_NAMES for metric in METRICS[:4]]
COLUMNS = [*_BEFORE_NOTE, "seconds", "note", *(f"{stem} MID" for stem in _PAPER_NAMES)]
"""Of a CSV file. New ones go last, so that each keeps its position."""


@dataclass(frozen=True)
class Scoreboard:
    methods: list[Method]
    conditions: Conditions
    outcomes: dict[str, dict[str, Outcome]]  # by song, then by the method's label

    def mean(self, label: str) -> Outcome:
        """Over the songs that have a score."""
        songs = [outcomes[label] for outcomes in self.outcomes.values()]
        # A score that was stored without some metric leaves that mean undefined, not partial.
        known = [m for m in METRICS if all(m in o.scores[STEMS[0]] for o in songs if not o.note)]
        scores = {
            s: {
                m: _mean(o.scores[s].get(m) for o in songs) if m in known else None for m in METRICS
            }
            for s in STEMS
        }
        note = f"{self.scored(label)} of {len(songs)} songs"
        return Outcome(scores, _mean(song.seconds for song in songs), note)

    def scored(self, label: str) -> int:
        return sum(not outcomes[label].note for outcomes in self.outcomes.values())

    def as_text(self) -> str:
        labels = [method.label for method in self.methods]
        blocks = []
        for label in labels:
            rows = [["song", *(f"{_PAPER_NAMES[s]} {m}" for s in STEMS for m in METRICS), "time/s"]]
            for song, outcomes in self.outcomes.items():
                found = [outcomes[label].scores[s].get(m) for s in STEMS for m in METRICS]
                rows.append([song, *map(cell, found), cell(outcomes[label].seconds)])
            blocks.append(f"{label}\n{aligned(rows)}")
        means = [self.mean(label) for label in labels]
        names = [f"{name} {metric}" for name in _PAPER_NAMES.values() for metric in METRICS]
        columns = [["", *names, "time/s", "scored"]] + [
            [label, *map(cell, _by_column(mean).values()), cell(mean.seconds), mean.note]
            for label, mean in zip(labels, means, strict=True)
        ]
        return "\n\n".join([*blocks, "Means, in dB\n" + aligned(list(zip(*columns, strict=True)))])

    def as_csv(self) -> str:
        """A row for each song and spec, then the means, which have no song."""
        means = {method.label: self.mean(method.label) for method in self.methods}
        rows = [
            [song, label, *values(outcome)]
            for song, outcomes in [*self.outcomes.items(), ("", means)]
            for label, outcome in outcomes.items()
        ]
        return as_csv([["song", "spec", *COLUMNS], *rows])

    def as_data(self) -> dict[str, Any]:
        def entry(outcome: Outcome) -> dict[str, Any]:
            return asdict(outcome) | {"scores": with_average(outcome.scores)}

        return {
            "conditions": asdict(self.conditions),
            "specs": {method.label: method.spec.to_yaml() for method in self.methods},
            "songs": {
                song: {label: entry(outcome) for label, outcome in outcomes.items()}
                for song, outcomes in self.outcomes.items()
            },
            "mean": {method.label: entry(self.mean(method.label)) for method in self.methods},
        }


def with_average(scores: Scores) -> Scores:
    both = {metric: [scores[stem].get(metric) for stem in STEMS] for metric in METRICS}
    return scores | {"average": {m: None if None in v else _mean(v) for m, v in both.items()}}


def values(outcome: Outcome) -> list[Any]:
    """In the order of COLUMNS."""
    found = _by_column(outcome) | {"seconds": outcome.seconds, "note": outcome.note}
    return [found[column] for column in COLUMNS]


def _by_column(outcome: Outcome) -> dict[str, float | None]:
    rows = with_average(outcome.scores).items()
    return {f"{stem} {metric}": row.get(metric) for stem, row in rows for metric in METRICS}


def cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    for row in rows:
        csv.writer(text).writerow(
            f"'{v}" if isinstance(v, str) and v.lstrip().startswith(tuple("=+-@")) else v
            for v in row
        )
    return text.getvalue()


def _mean(numbers: Iterable[float | None]) -> float | None:
    known = [number for number in numbers if number is not None]
    return statistics.fmean(known) if known else None

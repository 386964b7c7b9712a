"""Scores as tables: for the terminal, CSV and JSON."""

import csv
import io
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from proxsep.evaluation.tasks import task_for
from proxsep.evaluation.trials import Conditions, Method, Outcome, Scores

_AFTER_NOTE = ("MID", "GAIN")  # in a CSV file, so that the other columns keep their places


@dataclass(frozen=True)
class Scoreboard:
    methods: list[Method]
    conditions: Conditions
    stems: list[str]
    metrics: list[str]
    outcomes: dict[str, dict[str, Outcome]]  # by song, then by the method's label

    def mean(self, label: str) -> Outcome:
        """Over the songs that have a score. If some of those lack a metric, it has no mean."""
        songs = [outcomes[label] for outcomes in self.outcomes.values()]

        def over_songs(stem: str, metric: str) -> float | None:
            rows = [song.scores[stem] for song in songs if not song.note]
            return _mean(row[metric] for row in rows) if all(metric in r for r in rows) else None

        scores = {stem: {m: over_songs(stem, m) for m in self.metrics} for stem in self.stems}
        note = f"{self.scored(label)} of {len(songs)} songs"
        return Outcome(scores, _mean(song.seconds for song in songs), note)

    def scored(self, label: str) -> int:
        return sum(not outcomes[label].note for outcomes in self.outcomes.values())

    def filled(self, outcome: Outcome) -> Scores:
        """Every stem and metric, with None where there is no score."""
        return {s: {m: outcome.scores.get(s, {}).get(m) for m in self.metrics} for s in self.stems}

    def average(self, outcome: Outcome) -> dict[str, float | None]:
        """Over the stems."""
        each = {m: [row[m] for row in self.filled(outcome).values()] for m in self.metrics}
        return {metric: None if None in found else _mean(found) for metric, found in each.items()}

    def columns(self, outcome: Outcome) -> dict[str, Any]:
        """One row of a CSV file."""
        rows = [*self.filled(outcome).items(), ("average", self.average(outcome))]
        first, last = (
            {f"{s} {m}": row[m] for s, row in rows for m in row if (m in _AFTER_NOTE) == late}
            for late in (False, True)
        )
        return first | {"seconds": outcome.seconds, "note": outcome.note} | last

    def as_text(self) -> str:
        labels, short = [method.label for method in self.methods], task_for(self.stems).stems

        def cells(outcome: Outcome, *, averaged: bool = False) -> dict[str, str]:
            rows = [(short.get(stem, stem), row) for stem, row in self.filled(outcome).items()]
            rows += [("Ave.", self.average(outcome))] * (averaged and len(rows) > 1)
            found = {f"{name} {m}": cell(value) for name, row in rows for m, value in row.items()}
            return found | {"time/s": cell(outcome.seconds)}

        blocks = []
        for label in labels:
            rows = [[song, *cells(found[label]).values()] for song, found in self.outcomes.items()]
            blocks.append(f"{label}\n{aligned([['song', *cells(Outcome())], *rows])}")
        means = {label: self.mean(label) for label in labels}
        columns = [["", *cells(Outcome(), averaged=True), "scored"]] + [
            [label, *cells(mean, averaged=True).values(), mean.note]
            for label, mean in means.items()
        ]
        return "\n\n".join([*blocks, "Means, in dB\n" + aligned(list(zip(*columns, strict=True)))])

    def as_csv(self) -> str:
        """A row for each song and spec, then the means, which have no song."""
        means = {method.label: self.mean(method.label) for method in self.methods}
        rows = [
            [song, label, *self.columns(outcome).values()]
            for song, outcomes in [*self.outcomes.items(), ("", means)]
            for label, outcome in outcomes.items()
        ]
        return as_csv([["song", "spec", *self.columns(Outcome())], *rows])

    def as_data(self) -> dict[str, Any]:
        def entry(outcome: Outcome) -> dict[str, Any]:
            scores = self.filled(outcome) | {"average": self.average(outcome)}
            return asdict(outcome) | {"scores": scores}

        return {
            "conditions": asdict(self.conditions),
            "specs": {method.label: method.spec.to_yaml() for method in self.methods},
            "songs": {
                song: {label: entry(outcome) for label, outcome in outcomes.items()}
                for song, outcomes in self.outcomes.items()
            },
            "mean": {method.label: entry(self.mean(method.label)) for method in self.methods},
        }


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

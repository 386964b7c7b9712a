"""The page about one result."""

import numpy as np

from proxsep.report.convergence import convergence_plots
from proxsep.report.excerpts import MAX_SECONDS, describe_excerpt, excerpt, middle
from proxsep.report.markup import Html, join, note, page, section, tag
from proxsep.report.mathematics import headline, objective, source
from proxsep.report.player import Group, player
from proxsep.report.scores import Table, score_key, score_table
from proxsep.running.result import Result


def report_html(
    result: Result,
    *,
    title: str,
    start: float = 0.0,
    total_seconds: float | None = None,
    scores: Table | None = None,
) -> str:
    """A self-contained page: player, spectrograms, objective, convergence and spec.

    Of a result longer than 30 s, the middle is shown. If the result is itself part of a longer
    file, `start` and `total_seconds` say where it lies. `scores[stem][metric]` are in dB.
    """
    spec, channels = result.spec, len(np.atleast_2d(result.input))
    layout = {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels")
    subtitle = [
        headline(spec),
        tag("p", f"{result.rate / 1000:g} kHz, {layout}"),
    ]
    return page(
        title,
        subtitle,
        section("Listen", result_player(result, start, total_seconds)),
        section("Findings", findings(result)),
        section("Scores", [score_table(scores, corner="stem"), score_key()] if scores else None),
        section("Objective", objective(spec)),
        section("Convergence", convergence_plots(result.convergence)),
        section("Spec", source(spec)),
    )


def findings(result: Result) -> Html | None:
    rows = [tag("tr", tag("th", name), tag("td", str(f))) for name, f in result.findings.items()]
    return tag("table", rows) if rows else None


def result_player(result: Result, start: float = 0.0, total_seconds: float | None = None) -> Html:
    """The input and outputs, cut to `MAX_SECONDS`, with a line that says so."""
    samples, rate = result.input.shape[-1], result.rate
    total = start + samples / rate if total_seconds is None else total_seconds
    start += middle(samples, rate, MAX_SECONDS).start / rate
    result = excerpt(result, MAX_SECONDS)
    where = describe_excerpt(start, result.input.shape[-1] / rate, total)
    groups = [Group({"input": result.input}), Group(result.outputs)]
    if len(result) == 1 and "removed" not in result:
        groups.append(Group({"removed": result.input - next(iter(result.values()))}))
    return join([where and note(where), player(groups, rate, start=start)])

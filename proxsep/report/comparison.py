"""The page that compares specs, song by song."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from proxsep.errors import UsageError
from proxsep.report.excerpts import excerpt
from proxsep.report.markup import Html, join, note, page, section, tag
from proxsep.report.mathematics import headline, objective, source
from proxsep.report.player import Group, player
from proxsep.report.scores import Table, score_key, tables_by_stem
from proxsep.report.sound import fits_lossless
from proxsep.running.result import Result

# These bound the page, whatever the number of songs and specs.
_MOST_SONGS = 200
_MOST_TRACKS = 180  # inputs and outputs, over all players
_MOST_TRACKS_IN_A_PLAYER = 40
_TOTAL_SECONDS = 1000.0  # over all tracks
_LONGEST_SECONDS = 12.0


@dataclass(frozen=True)
class Comparison:
    """One song: `results[spec]`, which may be empty, and `scores[spec][stem][metric]` in dB."""

    name: str
    results: Mapping[str, Result]
    scores: Mapping[str, Table]


def comparison_html(songs: Sequence[Comparison], summary: Mapping[str, Table]) -> str:
    """A self-contained page of scores, with a player for each song that switches between specs.

    `summary` is shaped like a song's scores. The more there is to hear, the shorter the excerpts
    are; past a limit, later songs show only their scores.
    """
    listed = songs[:_MOST_SONGS]
    heard = _results_that_fit(listed)
    seconds = min(_LONGEST_SECONDS, _TOTAL_SECONDS / max(1, sum(map(_tracks, heard))))
    heard = [{spec: excerpt(r, seconds) for spec, r in results.items()} for results in heard]
    kept = [result for results in heard for result in results.values()]
    lossless = fits_lossless((x, r.rate) for r in kept for x in (r.input, *r.values()))
    specs = dict.fromkeys([*summary, *(s for song in songs for s in (*song.scores, *song.results))])
    left_out = f"Only the first {len(listed)} songs follow." if len(songs) > len(listed) else ""
    return page(
        f"{_counted(len(specs), 'spec')} on {_counted(len(songs), 'song')}",
        tag("p", ", ".join(specs)),
        section("All songs", tables_by_stem(summary), score_key("The best is bold.", left_out)),
        (
            _song(song, results, lossless=lossless)
            for song, results in zip(listed, heard, strict=True)
        ),
        section("Specs", _specs(heard)),
    )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _tracks(results: Mapping[str, Result]) -> int:
    return 1 + sum(map(len, results.values())) if results else 0


def _results_that_fit(songs: Sequence[Comparison]) -> list[dict[str, Result]]:
    room, fitting = _MOST_TRACKS, []
    for song in songs:
        if len({(r.input.shape, r.rate) for r in song.results.values()}) > 1:
            raise UsageError(f"the results for {song.name} differ in length, channels or rate.")
        results = dict(song.results)
        while _tracks(results) > _MOST_TRACKS_IN_A_PLAYER:
            results.popitem()
        fitting.append(results if _tracks(results) <= room else {})
        room -= _tracks(fitting[-1])
    return fitting


def _song(song: Comparison, results: Mapping[str, Result], *, lossless: bool) -> Html | None:
    parts = [tables_by_stem(song.scores)]
    if missing := [spec for spec in song.results if spec not in results]:
        parts.append(note(f"To keep the page small, it has no sound for {', '.join(missing)}."))
    if results:
        first = next(iter(results.values()))
        groups = [Group({"input": first.input}), *(Group(r, s) for s, r in results.items())]
        seconds = first.input.shape[-1] / first.rate
        parts.append(note(f"The player holds {seconds:.3g} s of the song."))
        parts.append(player(groups, first.rate, side_by_side=True, lossless=lossless))
    return section(song.name, parts)


def _specs(heard: Sequence[Mapping[str, Result]]) -> Html:
    specs = {name: result.spec for results in heard for name, result in results.items()}
    return join(
        tag("details", tag("summary", name), headline(spec), objective(spec), source(spec))
        for name, spec in specs.items()
    )

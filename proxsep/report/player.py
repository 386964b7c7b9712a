"""The markup of a player: spectrograms with their axes, controls and sound.

The axes are HTML and not part of the pictures, so that they stay readable at any width.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from proxsep.report import sound, spectrograms
from proxsep.report.excerpts import clock
from proxsep.report.markup import Html, image, note, tag


@dataclass(frozen=True)
class Group:
    """Signals of one length that can be mixed. Only one group sounds at a time."""

    signals: Mapping[str, np.ndarray]
    title: str = ""


def player(
    groups: Sequence[Group],
    rate: float,
    *,
    start: float = 0.0,
    side_by_side: bool = False,
    lossless: bool | None = None,
) -> Html:
    """One player for all the groups. By default the sound is lossless if it is small enough."""
    signals = [[np.atleast_2d(x) for x in group.signals.values()] for group in groups]
    flat = [x for group in signals for x in group]
    seconds = flat[0].shape[1] / rate
    if lossless is None:
        lossless = sound.fits_lossless((x, rate) for x in flat)
    sounds = iter(_sounds(signals, rate, lossless))
    levels = iter(spectrograms.levels(flat, rate, columns=500 if side_by_side else 1000))
    axes = _frequency_axis(rate), _time_axis(start, seconds)
    blocks = [
        tag(
            "div",
            tag("h3", group.title) if group.title else None,
            (_track(name, group, next(sounds), next(levels), axes) for name in group.signals),
            class_="ps-group ps-columns" if side_by_side else "ps-group",
        )
        for group in groups
    ]
    return tag(
        "proxsep-player",
        _transport(start, seconds),
        blocks,
        tag("div", _help(groups, flat, lossless), _colour_bar(), class_="ps-caption"),
        data_start=start,
        data_seconds=seconds,
        data_lm_suppress_shortcuts="true",  # keeps JupyterLab from acting on the player's keys
    )


def _sounds(groups: list[list[np.ndarray]], rate: float, lossless: bool) -> list[str]:
    """Every signal at one gain, at which no mix within a group clips."""
    ready = [[sound.playable(signal, rate) for signal in group] for group in groups]
    peak = max(sound.loudest_mix([signal for signal, _ in group]) for group in ready)
    return [sound.encode(*pair, peak=peak, lossless=lossless) for group in ready for pair in group]


def _transport(start: float, seconds: float) -> Html:
    return tag(
        "div",
        tag("button", "Play", type="button", class_="ps-play"),
        tag("span", clock(start), class_="ps-clock"),
        _slider("ps-seek", "Position", top=seconds, step="any"),
        tag("label", tag("input", type="checkbox", class_="ps-loop"), "Loop"),
        tag("span", class_="ps-status", role="status"),
        class_="ps-transport",
    )


def _slider(kind: str, label: str, *, top: float, step: float | str) -> Html:
    return tag(
        "input", type="range", min=0, max=top, step=step, value=0, class_=kind, aria_label=label
    )


def _track(
    name: str, group: Group, encoded: str, level: np.ndarray, axes: tuple[Html, Html]
) -> Html:
    label = f"{group.title} {name}".strip()
    fader = _slider("ps-fader", f"Level of {label}", top=1, step=0.05)
    picture = image(spectrograms.jpeg(level), "jpeg", alt=f"Spectrogram of {label}")
    return tag(
        "div",
        tag(
            "div",
            tag("button", name, type="button", class_="ps-solo", aria_label=label),
            fader if len(group.signals) > 1 else None,
            class_="ps-controls",
        ),
        axes[0],
        tag("div", picture, tag("div", class_="ps-playhead"), class_="ps-picture"),
        axes[1],
        class_="ps-track",
        data_sound=encoded,
    )


def _axis(kind: str, edge: str, ticks: Mapping[str, float]) -> Html:
    labels = (tag("span", text, style=f"{edge}:{place:.2%}") for text, place in ticks.items())
    return tag("div", labels, class_=kind, aria_hidden="true")


def _frequency_axis(rate: float) -> Html:
    return _axis("ps-up", "bottom", spectrograms.frequency_ticks(rate))


def _time_axis(start: float, seconds: float) -> Html:
    times = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(start, start + seconds)
    unit, scale = ("ms", 1000) if start + seconds < 0.5 else ("s", 1)
    ticks = {f"{time * scale:g} {unit}": (time - start) / seconds for time in times}
    return _axis("ps-along", "left", {text: x for text, x in ticks.items() if 0 <= x < 0.96})


def _colour_bar() -> Html:
    stops = ",".join(map(to_hex, colormaps[spectrograms.COLOURS](np.linspace(0, 1, 17))))
    ticks = {
        f"−{db}": 1 - db / spectrograms.RANGE_DB for db in range(spectrograms.RANGE_DB, 0, -20)
    }
    return tag(
        "div",
        tag("div", class_="ps-colours", style=f"background:linear-gradient(to right,{stops})"),
        _axis("ps-along", "left", {**ticks, "0 dB": 1}),
        class_="ps-scale",
        role="img",
        aria_label=f"Colour scale, from {spectrograms.RANGE_DB} dB below the loudest point to it",
    )


def _help(groups: Sequence[Group], signals: list[np.ndarray], lossless: bool) -> Html:
    return note(
        "Press a name to hear it alone, and a picture to move there.",
        "The sliders mix." if any(len(group.signals) > 1 for group in groups) else None,
        "All share one gain and one colour scale.",
        "The channels are folded to stereo." if max(map(len, signals)) > 2 else None,
        None if lossless else "The sound is MP3, to keep the page small.",
    )

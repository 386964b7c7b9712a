"""A picture along time, with its axes and its scale of colours.

The axes are HTML and not part of the picture, so that they stay readable at any width.
"""

import io
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.image import imsave

from proxsep.report.markup import Html, axis, image, join, tag
from proxsep.report.spectrograms import RANGE_DB, frequency_ticks


class Scale(NamedTuple):
    """The colours from `low` to `high`. Decibels are read out as such, or as the `plain` factor."""

    colours: str
    low: float
    high: float
    plain: bool = False

    @property
    def stops(self) -> str:
        return ",".join(map(to_hex, colormaps[self.colours](np.linspace(0, 1, 17))))

    def label(self, level: float) -> str:
        return (
            f"{float(f'{10 ** (level / 20):.2g}'):g}"
            if self.plain
            else f"{level:.0f}".replace("-", "−")
        )


LEVELS = Scale("magma", -RANGE_DB, 0)


def picture(levels: np.ndarray, scale: Scale, rate: float, *, alt: str) -> Html:
    """`levels` are (rows, columns) in dB. With one row, it has no frequencies."""
    file, is_strip = io.BytesIO(), len(levels) == 1
    imsave(
        file,
        levels,
        vmin=scale.low,
        vmax=scale.high,
        cmap=scale.colours,
        origin="lower",
        format="jpeg",
        pil_kwargs={"quality": 80, "subsampling": 0},
    )
    frame = tag(
        "div",
        image(file.getvalue(), "jpeg", alt=alt),
        class_="ps-picture ps-timed" + " ps-strip" * is_strip,
        data_colours=scale.stops,
        data_range=f"{scale.low:.2f},{scale.high:.2f}",
        data_plain="" if scale.plain else None,
    )
    return join([None if is_strip else axis("ps-up", "bottom", frequency_ticks(rate)), frame])


def time_axis() -> Html:
    """The player's script labels it, for the stretch that is in view."""
    return tag("div", class_="ps-along ps-time", aria_hidden="true")


def colour_bar(scale: Scale) -> Html:
    places = np.linspace(0, 1, 3 if scale.plain else 5)
    labels = [scale.label(scale.low + place * (scale.high - scale.low)) for place in places]
    labels[-1] += "" if scale.plain else " dB"
    return tag(
        "div",
        tag(
            "div", class_="ps-colours", style=f"background:linear-gradient(to right,{scale.stops})"
        ),
        axis("ps-along", "left", dict(zip(labels, places, strict=True))),
        class_="ps-scale",
        role="img",
        aria_label=f"Colour scale, from {labels[0]} to {labels[-1]}",
    )

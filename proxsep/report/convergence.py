"""Plots of how the solver did.

The legends are HTML, so a term's name never meets matplotlib's fonts or its markup.
"""

import io
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from proxsep.report.markup import Html, image, join, note, tag
from proxsep.solver.convergence import Convergence

# These read on both light and dark backgrounds.
_INK = "#7d828c"
_COLOURS = ("#3d8bd9", "#e8772e", "#2fa37c", "#c561b5", "#b89b1e", "#dc4c5a", "#7f72e0", "#26a9bd")
_MOST_POINTS = 2000
_MOST_BOUNDARIES = 50
_ENDINGS = {"tolerance": ", until the residuals were within the tolerance",
            "gap": ", until the gap was proven",
            "inexact": ", until it stuck on an inexact prox",
            "callback": ", until the callback stopped it"}  # fmt: skip


def convergence_plots(convergence: Convergence | None) -> Html | None:
    if convergence is None:
        return None
    history, rounds = convergence.history, convergence.rounds
    if not history.primal_residual:
        return note("No iterations were run.")
    residuals = {"primal": history.primal_residual, "dual": history.dual_residual}
    iterations = range(1, len(history.primal_residual) + 1)
    boundaries = np.cumsum(rounds[:-1]) + 0.5 if len(rounds) <= _MOST_BOUNDARIES else np.empty(0)
    charts = [_chart("Residuals, relative to their largest", iterations, residuals, boundaries)]
    if history.recorded:
        charts.insert(
            0, _chart("Value of each term", history.recorded, history.objective, boundaries)
        )
    count = f"{convergence.iterations} iteration{'s' * (convergence.iterations != 1)}"
    in_rounds = f" in {len(rounds)} rounds" if len(rounds) > 1 else ""
    caption = note(
        f"{count}{in_rounds}{_ENDINGS.get(convergence.stopped, '')}.",
        "A dashed line starts a round, which renews what depends on the unknowns."
        if boundaries.size
        else None,
        "The residuals are zero at a minimiser.",
        f"The objective is at most {100 * proof.gap:.2g} % above the optimum."
        if (proof := convergence._proof.known) and proof.gap is not None
        else None,
        None if history.recorded else "Run with record=1 to see the value of each term too.",
    )
    return join([tag("div", charts, class_="ps-columns"), caption])


def _chart(
    title: str,
    iterations: Sequence[int],
    curves: Mapping[str, Sequence[float]],
    boundaries: np.ndarray,
) -> Html:
    figure = Figure(figsize=(4.6, 2.7), layout="constrained")
    axes = figure.subplots()
    axes.set_yscale("log")
    kept = np.unique(np.linspace(0, len(iterations) - 1, _MOST_POINTS).astype(int))
    legend = []
    for (name, values), colour in zip(curves.items(), itertools.cycle(_COLOURS)):
        y = np.asarray(values, dtype=float)
        shown = np.where(np.isfinite(y) & (y > 0), y, np.nan)[kept]
        if drawn := np.isfinite(shown).sum():
            dots = "." if drawn < 15 else ""
            axes.plot(np.asarray(iterations)[kept], shown, color=colour, lw=1.8, marker=dots)
        legend.append(_key(name, colour if drawn else None, y[-1]))
    picture = tag("p", "Every value is zero or infinite.", class_="ps-note")
    if axes.lines:
        for boundary in boundaries:
            axes.axvline(boundary, color=_INK, lw=0.8, ls="--")
        _style(axes)
        file = io.BytesIO()
        figure.savefig(file, format="svg", transparent=True, metadata={"Date": None})
        picture = image(file.getvalue(), "svg+xml", alt=f"{title}, by iteration")
    return tag("div", tag("h3", title), picture, tag("div", legend, class_="ps-legend"))


def _key(name: str, colour: str | None, last: float) -> Html:
    """An entry of a legend. A curve that a logarithmic axis cannot show has no colour."""
    swatch = colour and tag("i", style=f"background:{colour}")
    value = f"ends at {last:.4g}".replace("inf", "∞")
    return tag("span", swatch, tag("bdi", name), " ", tag("small", value))


def _style(axes: Axes) -> None:
    low, high = axes.get_ylim()
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    if high < 10 * low:  # Less than a decade may hold no power of ten to label.
        axes.yaxis.set_major_locator(MaxNLocator(5))
    elif high < 300 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(plain)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlim(left=0)
    axes.set_xlabel("iteration", color=_INK)
    axes.tick_params(which="both", colors=_INK)
    axes.grid(axis="y", color=_INK, alpha=0.2)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_INK)

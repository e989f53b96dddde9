"""How every figure looks, and how it becomes the bytes of a file."""

import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Floats
from .output import SIGNATURE

FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = BLUE, VERMILION, GREEN, *_ = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"
MEAN_MAP, SPREAD_MAP, ERROR_MAP, NO_FINDING_MAP = "viridis", "magma", "Oranges", "Greys"
GREY = "#8a8a8a"
BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.25, "linewidth": 0}

_PANEL_INCHES = 4.2, 2.7
_NARROWEST, _WIDEST = 5.6, 9.6
LONGEST_LABEL, _INCHES_FOR_A_LETTER = 40, 0.075
_MOST_MARKERS = 30
_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.offset_threshold": 6,
    "figure.titlesize": "large",
    "font.size": 9,
    "legend.frameon": False,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


def render(draw: Callable[[], Figure], kind: str = "png", dpi: int = 150) -> bytes:
    """The bytes of the figure from `draw`. The user's matplotlibrc is ignored, as LaTeX would run labels as code."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        buffer, author = io.BytesIO(), "Software" if kind == "png" else "Creator"
        draw().savefig(buffer, format=kind, dpi=dpi, metadata={author: SIGNATURE})
    return buffer.getvalue()


def blank(width: float, height: float) -> Figure:
    """An empty figure that belongs to no window, with its size measured in panels."""
    inches = min(max(_PANEL_INCHES[0] * width, _NARROWEST), _WIDEST), _PANEL_INCHES[1] * height + 0.4
    return Figure(inches, layout="constrained")


def panels(count: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, columns)
    rows = math.ceil(count / columns)
    figure = blank(columns, rows)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def shared_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    inches = 0.6 + _INCHES_FOR_A_LETTER * sum(map(len, entries)) / len(entries)
    columns = max(1, int(figure.get_figwidth() / inches))
    figure.legend(entries.values(), list(entries), loc="outside lower center", ncols=columns)


def plain(text: object, longest: int = LONGEST_LABEL) -> str:
    """A user's text as one short line, in which matplotlib sees no formula and no request to hide it."""
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in str(text)).split())
    if len(line) > longest:
        line = line[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return ("\N{ZERO WIDTH SPACE}" if line.startswith("_") else "") + line.replace("$", r"\$")


def time_axis(axes: Axes, t: Floats) -> None:
    """Scale the axis of time: logarithmically after the first output, if the outputs cluster at the start."""
    axes.set_xlabel("$t$")
    if 2 < len(t) <= _MOST_MARKERS and t[-1] > 4 * len(t) * t[1]:
        axes.set_xscale("symlog", linthresh=t[1], linscale=0.4)
        ticks = t[evenly(len(t), 9)]
        axes.set_xticks(ticks, [f"{time:g}" for time in ticks])
        axes.set_xticks([], minor=True)
        axes.autoscale(axis="x")


def marker_for(t: Floats) -> str:
    """The marker for a line through the outputs `t`, if they are so few that the line only guides the eye."""
    return "o" if len(t) <= _MOST_MARKERS else ""


def bars_for(t: Floats) -> dict[str, Any]:
    """Where to put error bars: at so few of the outputs `t` that they do not merge."""
    return {"fmt": "none", "errorevery": evenly(len(t), _MOST_MARKERS)}


def draw_total_error(axes: Axes, across: Floats, mean: Floats, error: Floats) -> None:
    """Draw the total `error` of `mean` as bars, or as a band where those would merge. Cross out where it is unknown."""
    known, label = np.where(np.isfinite(error), error, np.nan), "total error of the mean, 95%"
    if marker_for(across):
        axes.errorbar(across, mean, known, fmt="none", color=VERMILION, linewidth=1.2, capsize=2, label=label, zorder=3)
    else:
        axes.fill_between(across, mean - known, mean + known, color=VERMILION, alpha=0.5, linewidth=0, label=label)
    if (is_unknown := np.isinf(error)).any():
        axes.plot(across[is_unknown], mean[is_unknown], "x", color=VERMILION, markersize=7, label="error unknown")


def evenly(count: int, most: int) -> list[int]:
    """Up to `most` indices out of `count`, with the first and the last."""
    return [int(index) for index in np.linspace(0, count - 1, min(count, most)).round()]


def colour_map(
    axes: Axes, across: Floats, up: Floats, values: Floats, colours: str, label: str, noise: float = 0.0
) -> None:
    """Draw `values` [across, up] over evenly spaced centres. Differences within the `noise` are not magnified."""
    (left, right), (bottom, top) = (_ends(centres) for centres in (across, up))
    extent = left, right, bottom, top
    image = axes.imshow(values.T, colours, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
    known = values[np.isfinite(values)]
    if known.size and np.ptp(known) <= noise:
        image.set_clim(known.min(), known.min() + (1e8 * noise or abs(known.min()) or 1.0))
    axes.figure.colorbar(image, ax=axes, label=label)


def _ends(centres: Floats) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half

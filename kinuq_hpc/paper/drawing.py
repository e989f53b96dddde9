"""The kinds of panel that the paper's figures are made of."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..report.style import panels

_LEAST_ERROR = 1e-17  # where a logarithmic axis puts zero
_MARKERS = "osD^v<"
L1_ERROR = "relative $L^1$ error"


def titled(title: str, count: int = 2) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(count)
    figure.suptitle(title)
    return figure, axes


def errors(axes: Axes, along: ArrayLike, lines: Mapping[str, ArrayLike], xlabel: str, ylabel: str = L1_ERROR) -> None:
    """Draw `lines` of errors on a logarithmic scale. The markers are hollow and differ, as lines often coincide."""
    every = max(1, np.size(along) // 15)
    for (label, values), marker in zip(lines.items(), _MARKERS, strict=False):
        shown = np.maximum(values, _LEAST_ERROR)
        axes.semilogy(along, shown, marker=marker, markevery=every, markersize=5, fillstyle="none", label=label)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if np.asarray(along).dtype.kind == "i":
        axes.locator_params("x", integer=True)
    _legend_above(axes)


def against_exact(axes: Axes, w: ArrayLike, exact: ArrayLike, found: Mapping[str, ArrayLike]) -> None:
    axes.plot(w, exact, color="0.2", linewidth=1, label="exact")
    for (label, values), marker in zip(found.items(), "ox", strict=False):
        axes.plot(w, values, marker, markersize=5, fillstyle="none", label=label)
    axes.set(xlabel="$w$", ylabel="mean of the steady state")
    _legend_above(axes)


def _legend_above(axes: Axes) -> None:
    layout: dict[str, Any] = {"columnspacing": 0.8, "handlelength": 1.4, "handletextpad": 0.4, "borderaxespad": 0.0}
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, fontsize="small", **layout)

"""An observable over the keys of a collected sweep."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..arrays import Floats, Ints
from ..storage.collected import Collected
from .style import BAND, BLUE, MEAN_MAP, SPREAD_MAP, colour_map, deviation, marker_for, panels, plain
from .swept import SEED, Places, length_of, over, shortened, texts_of, varying
from .vocabulary import ROUND_OFF

_MOST_NUMBERS, _MOST_TEXTS = 8, 24  # of ticks


class _Scale(NamedTuple):
    title: str
    order: Ints
    ticks: list[str]  # in that order, as are the numbers
    numbers: Floats | None


def _scale(keys: Mapping[str, list[Any]]) -> _Scale:
    """By the first of the keys that change together, if that is a number which tells the points apart."""
    (first, values), *others = keys.items()
    if not isinstance(values[0], str) and len(set(values)) == len(values):
        order, texts = np.argsort(values), texts_of(values)
        title = plain(first) + (f"\nwith {plain(', '.join(key for key, _ in others))}" if others else "")
        return _Scale(title, order, [texts[at] for at in order], np.array(values, float)[order])
    ticks = [
        plain(", ".join(parts)) for parts in zip(*(shortened(texts_of(own)) for own in keys.values()), strict=True)
    ]
    return _Scale(",\n".join(map(plain, keys)), np.arange(len(values)), ticks, None)


def draw_phase(sweep: Collected, name: str, output: int | None, held: Mapping[str, int]) -> Figure:
    """Over the first two dimensions that are not `held` at an index. Any others are at their first values."""
    free = [dimension for dimension in varying(sweep) if dimension not in held]
    axes, held, field = free[:2], dict.fromkeys(free[2:], 0) | dict(held), sweep.observables[name]
    scales = [_scale(sweep.dimensions[axis]) for axis in axes] or [_scale({"": ["one point"]})]
    ordered = np.ix_(*(scale.order for scale in scales))
    mean, variance = (
        np.atleast_1d(over(sweep, of, axes, held, output))[ordered] for of in (field.mean, field.variance)
    )
    figure = (_as_maps if len(axes) == 2 else _as_line)(scales, plain(name), mean, deviation(variance))
    facts = ["at the final time" if output is None else f"$t$ = {sweep.t[output]:g}"]
    facts += [plain(Places(sweep)([index]), longest=80) for index in held.items()]
    if SEED in sweep.dimensions and SEED not in (*axes, *held):
        facts.append(f"averaged over {length_of(sweep, SEED)} seeds")
    if np.isnan(mean).all():
        facts.append("but no point is done" if output is None else "but no finished point has that output")
    figure.suptitle(", ".join(facts), wrap=True)
    return figure


def _as_maps(scales: list[_Scale], name: str, mean: Floats, spread: Floats) -> Figure:
    figure, (left, right) = panels(2)
    across, up = (np.arange(count, dtype=float) for count in mean.shape)
    noise = ROUND_OFF * float(np.abs(np.nan_to_num(mean)).max())
    colour_map(left, across, up, mean, MEAN_MAP, f"mean of {name}", noise)
    colour_map(right, across, up, spread, SPREAD_MAP, f"standard deviation of {name}", noise)
    for panel in (left, right):
        panel.patch.set(hatch="xx", edgecolor="0.8")  # shows through where a point is not done
        for axis, scale in zip((panel.xaxis, panel.yaxis), scales, strict=True):
            _label_cells(axis, scale)
        _slant_long_labels(panel)
    right.tick_params(labelleft=scales[1].numbers is not None)
    return figure


def _as_line(scales: list[_Scale], name: str, mean: Floats, spread: Floats) -> Figure:
    figure, (panel,) = panels(1)
    x = scales[0].numbers
    if x is None:
        panel.errorbar(range(len(mean)), mean, spread, fmt="o", color=BLUE)
        _label_cells(panel.xaxis, scales[0])
        _slant_long_labels(panel)
    else:
        panel.plot(x, mean, color=BLUE, marker=marker_for(x))
        if marker_for(x):
            panel.errorbar(x, mean, spread, fmt="none", color=BLUE)
        else:
            panel.fill_between(x, mean - spread, mean + spread, **BAND)
        panel.update_datalim(np.column_stack([x, x]), updatey=False)  # a point that is not done may be at an end
        panel.set(xlabel=scales[0].title, xscale="log" if x[0] > 0 and x[-1] > 4 * len(x) * x[1] else "linear")
    panel.set_ylabel(f"{name}:\n" + r"mean $\pm$ standard deviation")
    return figure


def _label_cells(axis: Axis, scale: _Scale) -> None:
    """A cell for each value, whatever their spacing."""
    every = math.ceil(len(scale.ticks) / (_MOST_TEXTS if scale.numbers is None else _MOST_NUMBERS))
    axis.set_ticks(range(0, len(scale.ticks), every), scale.ticks[::every])
    axis.set_label_text(scale.title)


def _slant_long_labels(panel: Axes) -> None:
    labels = panel.get_xticklabels()
    if len(labels) * max(len(label.get_text()) + 1 for label in labels) > 42:
        panel.get_figure(root=True).set_figheight(4.5)  # type: ignore[union-attr]
        for label in labels:
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor", fontsize="small")

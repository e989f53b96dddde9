"""An observable over the keys of a collected sweep."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..arrays import Floats
from ..storage.collected import Collected
from .style import BAND, BLUE, MEAN_MAP, SPREAD_MAP, colour_map, deviation, evenly, marker_for, panels, plain

# The repeats of a point are averaged.
SEED = "method.seed"
_MOST_TICKS = 8


def swept_keys(sweep: Collected) -> list[str]:
    """Those that can be a diagram's axes. The seed is one only if nothing else varies."""
    varying = [key for key, labels in sweep.keys.items() if len(labels) > 1]
    return [key for key in varying if key != SEED] or varying


def label_text(label: Any) -> str:
    return f"{label:.6g}" if isinstance(label, float) else str(label)


def at_output(sweep: Collected, values: Floats, output: int | None) -> Floats:
    """By default at each point's own end, since `time.end` may be swept."""
    if output is not None:
        return values[..., output]
    last = len(sweep.t) - 1 - np.isfinite(sweep.mass_error[..., ::-1]).argmax(axis=-1)
    return np.take_along_axis(values, np.expand_dims(last, -1), axis=-1)[..., 0]


def draw_phase(sweep: Collected, name: str, output: int | None, held: Mapping[str, int]) -> Figure:
    """Over the first two keys that are not `held` at an index. Any others are at their first values."""
    free = [key for key in swept_keys(sweep) if key not in held]
    axes, held = free[:2], dict.fromkeys(free[2:], 0) | dict(held)
    field = sweep.observables[name]
    mean, variance = (_over(sweep, at_output(sweep, part, output), axes, held) for part in (field.mean, field.variance))
    figure = (_as_maps if len(axes) == 2 else _as_line)(sweep, axes, plain(name), mean, deviation(variance))
    facts = ["at the final time" if output is None else f"$t$ = {sweep.t[output]:g}"]
    facts += [f"{plain(key)} = {plain(label_text(sweep.keys[key][index]))}" for key, index in held.items()]
    if SEED in sweep.keys and SEED not in (*axes, *held):
        facts.append(f"averaged over {len(sweep.keys[SEED])} seeds")
    figure.suptitle(", ".join(facts), wrap=True)
    return figure


def _over(sweep: Collected, values: Floats, axes: list[str], held: Mapping[str, int]) -> Floats:
    """Averaged over whatever is neither an axis nor held, as far as it is done."""
    values = np.asarray(values[tuple(held.get(key, slice(None)) for key in sweep.keys)])
    others = tuple(at for at, key in enumerate(key for key in sweep.keys if key not in held) if key not in axes)
    count = np.isfinite(values).sum(axis=others)
    return np.where(count > 0, np.nansum(values, axis=others) / np.maximum(count, 1), np.nan)


def _as_maps(sweep: Collected, keys: list[str], name: str, mean: Floats, spread: Floats) -> Figure:
    figure, (left, right) = panels(2)
    across, up = (np.arange(count, dtype=float) for count in mean.shape)
    colour_map(left, across, up, mean, MEAN_MAP, f"mean of {name}")
    colour_map(right, across, up, spread, SPREAD_MAP, f"standard deviation of {name}")
    for panel in (left, right):
        panel.patch.set(hatch="xx", edgecolor="0.8")  # shows through where a point is not done
        for axis, key in zip((panel.xaxis, panel.yaxis), keys, strict=True):
            _label_cells(axis, key, sweep.keys[key])
        _slant_long_labels(panel)
    return figure


def _as_line(sweep: Collected, keys: list[str], name: str, mean: Floats, spread: Floats) -> Figure:
    figure, (panel,) = panels(1)
    key, labels = (keys[0], sweep.keys[keys[0]]) if keys else ("", ["one point"])
    is_number = not isinstance(labels[0], str)
    places = np.array(labels if is_number else range(len(labels)), float)
    order = places.argsort()
    x, y, margin = places[order], mean.ravel()[order], spread.ravel()[order]
    if is_number:
        panel.plot(x, y, color=BLUE, marker=marker_for(x))
        panel.fill_between(x, y - margin, y + margin, **BAND)
        panel.set(xlabel=plain(key), xscale="log" if x[0] > 0 and x[-1] > 4 * len(x) * x[1] else "linear")
    else:
        panel.errorbar(x, y, margin, fmt="o", color=BLUE)
        _label_cells(panel.xaxis, key, labels)
        _slant_long_labels(panel)
    panel.set_ylabel(rf"{name}: mean $\pm$ standard deviation")
    return figure


def _label_cells(axis: Axis, key: str, labels: list[Any]) -> None:
    """A cell for each value, whatever their spacing."""
    is_text = isinstance(labels[0], str)
    ticks = evenly(len(labels), 24) if is_text else list(range(0, len(labels), math.ceil(len(labels) / _MOST_TICKS)))
    axis.set_ticks(ticks, [plain(labels[at]) if is_text else f"{labels[at]:.4g}" for at in ticks])
    axis.set_label_text(plain(key))


def _slant_long_labels(panel: Axes) -> None:
    labels = panel.get_xticklabels()
    if sum(len(label.get_text()) + 1 for label in labels) > 42:
        for label in labels:
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor", fontsize="small")

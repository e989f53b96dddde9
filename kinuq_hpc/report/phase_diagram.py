"""An observable over the keys of a collected sweep: its values, its labels and its diagram."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..arrays import Floats, Ints
from ..storage.collection import Collected
from .certainty import deviation
from .style import BAND, BLUE, LONGEST_LABEL, MEAN_MAP, SPREAD_MAP, colour_map, marker_for, panels, plain
from .vocabulary import ROUND_OFF, Vocabulary

# The repeats of a point are averaged.
SEED = "method.seed"
_SHORT_LABEL = 16
_MOST_NUMBERS, _MOST_TEXTS = 8, 24  # of ticks


def words_of(sweep: Collected) -> Vocabulary:
    return Vocabulary(sweep.case, [key for keys in sweep.dimensions.values() for key in keys])


def length_of(sweep: Collected, dimension: str) -> int:
    return len(sweep.dimensions[dimension][dimension])


def varying(sweep: Collected) -> list[str]:
    """The dimensions that can be a diagram's axes. The seed is one only if nothing else varies."""
    names = [name for name in sweep.dimensions if length_of(sweep, name) > 1]
    return [name for name in names if name != SEED] or names


def texts_of(values: Sequence[Any]) -> list[str]:
    """The values as labels, in which numbers get as many digits as tell them apart."""
    if isinstance(values[0], float):
        for digits in range(4, 18):
            if len(set(texts := [f"{value:.{digits}g}" for value in values])) == len(set(values)):
                return texts
    return list(map(str, values))


def shortened(texts: list[str]) -> list[str]:
    """Labels without the words, or failing that the letters, with which they all begin and end, if long."""
    if max(map(len, texts)) <= _SHORT_LABEL or len(set(texts)) < 2:
        return texts
    by_words = _differing([text.split() for text in texts], 2, " ")  # keeps the "key =" before a value that differs
    if max(map(len, by_words)) <= LONGEST_LABEL:
        return by_words
    return _differing(list(map(list, texts)), _SHORT_LABEL // 2, "")


def _differing(lists: list[list[str]], context: int, between: str) -> list[str]:
    first = max(_alike(lists) - context, 0)
    last = _alike([own[:first:-1] for own in lists])
    return [between.join(["..."] * bool(first) + own[first : len(own) - last] + ["..."] * bool(last)) for own in lists]


def _alike(lists: list[list[str]]) -> int:
    """The length of the start that they share."""
    return len(list(takewhile(lambda column: len(set(column)) == 1, zip(*lists, strict=False))))


class Places:
    """Names a point, or a part of the sweep, by its indices along some dimensions."""

    def __init__(self, sweep: Collected) -> None:
        self._texts = {
            name: {key: texts_of(values) for key, values in keys.items()} for name, keys in sweep.dimensions.items()
        }

    def __call__(self, indices: Iterable[tuple[str, int | np.intp]]) -> str:
        return ", ".join(f"{key} = {texts[at]}" for name, at in indices for key, texts in self._texts[name].items())


def over(sweep: Collected, values: Floats, axes: Sequence[str], held: Mapping[str, int], output: int | None) -> Floats:
    """Average `values` [*dimensions, t] over the finished points, along all dimensions but `axes` and those `held`.

    Without an `output`, each point is taken at its own end, since `time.end` may be swept.
    """
    if output is None:
        last = len(sweep.t) - 1 - np.isfinite(sweep.mass_error[..., ::-1]).argmax(axis=-1)
        values, output = np.take_along_axis(values, np.expand_dims(last, -1), axis=-1), 0
    values = np.asarray(values[*(held.get(name, slice(None)) for name in sweep.dimensions), output])
    free = [name for name in sweep.dimensions if name not in held]
    others = tuple(at for at, name in enumerate(free) if name not in axes)
    count = np.isfinite(values).sum(axis=others)
    return np.where(count > 0, np.nansum(values, axis=others) / np.maximum(count, 1), np.nan)


class _Scale(NamedTuple):
    title: str
    order: Ints
    ticks: list[str]  # in that order, as are the numbers
    numbers: Floats | None


def _scale(keys: Mapping[str, list[Any]]) -> _Scale:
    """An axis for keys that change together, ordered by the first if that is a number that tells points apart."""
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
    """Draw observable `name` over the first two dimensions not `held` at an index; others take their first values."""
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
    """Label a cell for each value, whatever their spacing."""
    every = math.ceil(len(scale.ticks) / (_MOST_TEXTS if scale.numbers is None else _MOST_NUMBERS))
    axis.set_ticks(range(0, len(scale.ticks), every), scale.ticks[::every])
    axis.set_label_text(scale.title)


def _slant_long_labels(panel: Axes) -> None:
    labels = panel.get_xticklabels()
    if len(labels) * max(len(label.get_text()) + 1 for label in labels) > 42:
        panel.get_figure(root=True).set_figheight(4.5)  # type: ignore[union-attr]
        for label in labels:
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor", fontsize="small")

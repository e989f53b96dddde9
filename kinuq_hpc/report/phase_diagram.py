"""An observable over the keys of a collected sweep: its values, its labels and its diagram."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..arrays import Flags, Floats, Ints
from ..digits import bound
from ..storage.budget import GRID, MORE_CELLS, is_within
from ..storage.collection import Collected
from .certainty import deviation
from .style import (
    BAND,
    BLUE,
    ERROR_MAP,
    LONGEST_LABEL,
    MEAN_MAP,
    SPREAD_MAP,
    colour_map,
    draw_total_error,
    marker_for,
    panels,
    plain,
    shared_legend,
)
from .vocabulary import NO_GRID_ERROR, ROUND_OFF, Vocabulary

# The repeats of a point are averaged.
SEED = "method.seed"
_SHORT_LABEL = 16
_MOST_NUMBERS, _MOST_TEXTS = 8, 24  # of ticks
_LETTERS_ACROSS = 42  # a panel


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
    count = (~np.isnan(values)).sum(axis=others)  # an unknown error is infinite, and counts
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
    stated = (np.full_like(field.mean, np.nan) if of is None else of for of in (field.total_error, field.grid_error))
    mean, variance, error, grid = (
        np.atleast_1d(over(sweep, of, axes, held, output))[ordered] for of in (field.mean, field.variance, *stated)
    )
    noise = words_of(sweep).round_off(name, field.mean)
    spread = np.where(is_within(variance, error), np.nan, deviation(variance))
    figure = (_as_maps if len(axes) == 2 else _as_line)(scales, plain(name), mean, spread, error)
    facts = ["at the final time" if output is None else f"$t$ = {sweep.t[output]:g}"]
    facts += [plain(Places(sweep)([index]), longest=80) for index in held.items()]
    if SEED in sweep.dimensions and SEED not in (*axes, *held):
        facts.append(f"averaged over {length_of(sweep, SEED)} seeds")
    if np.isnan(mean).all():
        facts.append("but no point is done" if output is None else "but no finished point has that output")
    lines = [", ".join(facts), _about_errors(sweep, mean, error, grid, noise)]
    if np.isnan(spread).all() and (variance > noise**2).any():
        lines.append("No point's standard deviation is above its error.")
    elif len(axes) < 2 and (np.isnan(spread) & (variance > noise**2)).any():
        lines.append("A standard deviation that is not above its error is left out.")
    figure.suptitle("\n".join(lines), fontsize="medium", wrap=True)
    return figure


def _about_errors(sweep: Collected, mean: Floats, error: Floats, grid: Floats, noise: float) -> str:
    if np.isnan(error).all():
        return NO_GRID_ERROR
    worst = np.unravel_index(np.nanargmax(error), error.shape)
    if error[worst] <= noise:
        text = "The total error is round-off."
    else:
        is_grid = bool(2 * grid[worst] >= error[worst])
        whose = "the grid's" if is_grid else "the method's"
        size = f"at worst {bound(error[worst])}" if np.isfinite(error[worst]) else "unknown at some points"
        text = f"The total error is {size}, mostly {whose}: {_remedy(sweep, is_grid)}."
    return text + " Some points do not state it." * bool((np.isnan(error) & np.isfinite(mean)).any())


def _remedy(sweep: Collected, is_grid: bool) -> str:
    """What lowers the grid's error or the method's. Only the former is put alike at different points."""
    if not is_grid:
        return "use more solves or modes"
    given = Counter([] if sweep.advice is None else sweep.advice[sweep.largest_part == GRID].tolist())
    return plain(max(given, key=given.__getitem__, default=MORE_CELLS), longest=80)


def _as_maps(scales: list[_Scale], name: str, mean: Floats, spread: Floats, error: Floats) -> Figure:
    is_hidden = np.isnan(spread) & np.isfinite(mean)
    maps = [("mean", mean, MEAN_MAP, np.zeros_like(is_hidden), "")]
    if not np.isnan(error).all():
        maps.append(("total error", error, ERROR_MAP, np.isinf(error), "unknown"))
    if np.isfinite(spread).any() or not is_hidden.any():
        maps.append(("standard deviation", spread, SPREAD_MAP, is_hidden, "not above the error"))
    figure, axes = panels(len(maps))
    across, up = (np.arange(count, dtype=float) for count in mean.shape)
    noise = ROUND_OFF * float(np.abs(np.nan_to_num(mean)).max())
    for panel, (statistic, values, colours, blanks, meaning) in zip(axes, maps, strict=True):
        colour_map(panel, across, up, values, colours, f"{statistic} of {name}", noise)
        _grey_out(panel, blanks, meaning)
        panel.patch.set(hatch="xx", edgecolor="0.8")  # shows through where a point is not done
        _label_cells(panel.xaxis, scales[0], _MOST_NUMBERS if len(maps) < 3 else _MOST_NUMBERS // 2 + 1)
        _label_cells(panel.yaxis, scales[1])
        _slant_long_labels(panel, _LETTERS_ACROSS if len(maps) < 3 else 2 * _LETTERS_ACROSS // 3)
        panel.tick_params(labelleft=panel is axes[0] or scales[1].numbers is not None)
    return figure


def _grey_out(panel: Axes, cells: Flags, meaning: str) -> None:
    if cells.any():
        drawn = panel.images[0]
        shade = np.where(cells.T, 0.25, np.nan)
        panel.imshow(
            shade,
            "Greys",
            vmin=0,
            vmax=1,
            origin="lower",
            aspect="auto",
            extent=drawn.get_extent(),
            interpolation="nearest",
        )
        panel.set_title(f"grey: {meaning}")
        if not np.ma.count(drawn.get_array()) and drawn.colorbar:
            drawn.colorbar.set_ticks([])


def _as_line(scales: list[_Scale], name: str, mean: Floats, spread: Floats, error: Floats) -> Figure:
    figure, (panel,) = panels(1)
    (scale,), label = scales, r"$\pm$ one standard deviation"
    x = np.arange(len(mean), dtype=float) if scale.numbers is None else scale.numbers
    if scale.numbers is None:
        panel.plot(x, mean, "o", color=BLUE, label="mean")
        _label_cells(panel.xaxis, scale)
        _slant_long_labels(panel)
    else:
        panel.plot(x, mean, color=BLUE, marker=marker_for(x), label="mean")
        panel.update_datalim(np.column_stack([x, x]), updatey=False)  # a point that is not done may be at an end
        panel.set(xlabel=scale.title, xscale="log" if x[0] > 0 and x[-1] > 4 * len(x) * x[1] else "linear")
    if (spread > 0).any():
        if scale.numbers is None or marker_for(x):
            panel.errorbar(x, mean, spread, fmt="none", label=label, **BAND | {"linewidth": 6})
        else:
            panel.fill_between(x, mean - spread, mean + spread, label=label, **BAND)
    if not np.isnan(error).all():
        draw_total_error(panel, x, mean, error)
    panel.set_ylabel(name)
    shared_legend(figure)
    return figure


def _label_cells(axis: Axis, scale: _Scale, most_numbers: int = _MOST_NUMBERS) -> None:
    """Label a cell for each value, whatever their spacing."""
    every = math.ceil(len(scale.ticks) / (_MOST_TEXTS if scale.numbers is None else most_numbers))
    axis.set_ticks(range(0, len(scale.ticks), every), scale.ticks[::every])
    axis.set_label_text(scale.title)


def _slant_long_labels(panel: Axes, room: int = _LETTERS_ACROSS) -> None:
    labels = panel.get_xticklabels()
    if len(labels) * max(len(label.get_text()) + 1 for label in labels) > room:
        panel.get_figure(root=True).set_figheight(4.5)  # type: ignore[union-attr]
        for label in labels:
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor", fontsize="small")

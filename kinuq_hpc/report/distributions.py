"""The mean and variance of f, or of its moments where f has too many axes to draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Flags, Floats
from ..digits import percentage
from ..storage.budget import budget_of, remedy
from ..storage.result import SPACE_AXES, VELOCITY_AXES, Field, Result, grid_of
from .certainty import confidence, deviation
from .style import (
    BAND,
    BLUE,
    GREY,
    MEAN_MAP,
    NO_FINDING_MAP,
    SPREAD_MAP,
    VERMILION,
    blank,
    colour_map,
    evenly,
    panels,
    plain,
    shared_legend,
)
from .vocabulary import NO_GRID_ERROR, ROUND_OFF, Vocabulary, symbol


@dataclass(frozen=True)
class Distribution:
    """The statistics of f or of one of its moments, indexed by t and then by one or two axes."""

    name: str
    axes: dict[str, Floats]
    field: Field


def distributions_of(result: Result) -> list[Distribution]:
    grid = grid_of(result)
    if result.density and result.marginal:
        space, velocity = ({name: grid[name] for name in grid if name in kind} for kind in (SPACE_AXES, VELOCITY_AXES))
        return [Distribution("marginal", velocity, result.marginal), Distribution("density", space, result.density)]
    assert result.mean is not None
    assert result.variance is not None
    return [Distribution("f", grid, Field(result.mean, result.variance, result.stderr, result.error))]


def _is_only_the_grids(result: Result, field: Field) -> Flags:
    """At each output, whether the standard deviation is within the grid's error, in the norm of that error."""
    if result.grid_error is None or not result.input:
        return np.zeros(len(result.t), bool)
    norms = [
        (deviation(variance).sum(), np.abs(mean).sum())
        for variance, mean in zip(field.variance, field.mean, strict=True)
    ]
    spread, size = np.transpose(norms)
    return np.asarray(spread / np.where(size > 0, size, 1) <= result.grid_error)


def _title(figure: Figure, result: Result, output: int) -> None:
    """Head the figure with the time, the total error, its largest part and what to change."""
    when = f"$t$ = {result.t[output]:g}"
    if budget := budget_of(result, None, output):
        change = plain(remedy(result, budget.largest), longest=200)
        title = f"{when}: the mean's total error is {percentage(budget.total)}\nMostly {budget.largest} error: {change}"
    else:
        title = f"{when}\n{NO_GRID_ERROR}"
    figure.suptitle(title, fontsize="medium", wrap=True)


def draw_mean(result: Result, output: int, at: Mapping[str, float]) -> Figure:
    """Draw the mean and its band at an output, cut along each axis through its peak or through `at`.

    These are cuts rather than integrals, whose variance does not follow from that of each cell.
    """
    cuts = [(shown, axis) for shown in distributions_of(result) for axis in shown.axes]
    figure, words = blank(len(cuts), 1.4), Vocabulary(result.case)
    above, below = figure.subplots(2, len(cuts), sharex="col", squeeze=False, height_ratios=(2, 1))
    for (shown, axis), top, bottom in zip(cuts, above, below, strict=True):
        through = _cells_through(shown, output, at)
        cut = (output, *(slice(None) if name == axis else cell for name, cell in through.items()))
        _draw_cut(top, bottom, shown.axes[axis], shown.field, cut, result)
        held = [f"at {symbol(name)} = {shown.axes[name][cell]:.4g}" for name, cell in through.items() if name != axis]
        top.set(title="".join(held), ylabel=shown.name)
        bottom.set(xlabel=words.axis(axis), ylabel="standard deviation")
    _title(figure, result, output)
    shared_legend(figure)
    return figure


def _cells_through(shown: Distribution, output: int, at: Mapping[str, float]) -> dict[str, int]:
    mean = shown.field.mean[output]
    peak = np.unravel_index(mean.argmax(), mean.shape)
    return {
        name: int(np.abs(centres - at[name]).argmin() if name in at else cell)
        for (name, centres), cell in zip(shown.axes.items(), peak, strict=True)
    }


def _draw_cut(
    top: Axes, bottom: Axes, centres: Floats, field: Field, cut: tuple[int | slice, ...], result: Result
) -> None:
    output, mean, spread = cut[0], field.mean[cut], deviation(field.variance[cut])
    top.plot(centres, mean, color=BLUE, linewidth=1.2, label="mean")
    top.update_datalim([(centres[0], 0)])  # or a flat f would show only its round-off
    if _is_only_the_grids(result, field)[output]:
        bottom.plot(centres, spread, ":", color=GREY, label="a spread within the grid's error")
    else:
        top.fill_between(centres, mean - spread, mean + spread, label=r"$\pm$ one standard deviation", **BAND)
        bottom.fill_between(centres, spread, **BAND)
    if field.stderr is not None:
        margin = confidence(result)[output] * field.stderr[cut]
        bottom.plot(centres, margin, color=VERMILION, linewidth=1, label="sampling error of the mean, 95%")
    bottom.set_ylim(bottom=0)


def paired_axes(result: Result) -> dict[str, Floats]:
    """The axes that make a map with another. A lone axis is drawn whole, and mapped against t."""
    pairs = (shown.axes for shown in distributions_of(result) if len(shown.axes) == 2)
    return {name: centres for pair in pairs for name, centres in pair.items()}


def draw_maps(result: Result, output: int) -> Figure:
    """Draw colour maps of the mean and the variance, at the output of this index or against t."""
    distributions, words = distributions_of(result), Vocabulary(result.case)
    figure, axes = panels(2 * len(distributions), columns=2)
    for shown, left, right in zip(distributions, axes[::2], axes[1::2], strict=True):
        field, noise = shown.field, ROUND_OFF * float(np.abs(shown.field.mean[output]).max())
        is_hidden = _is_only_the_grids(result, field)[output if len(shown.axes) == 2 else slice(None)].all()
        shades = NO_FINDING_MAP if is_hidden else SPREAD_MAP
        maps = (left, "mean", field.mean, MEAN_MAP, noise), (right, "variance", field.variance, shades, noise**2)
        for panel, statistic, values, colours, least in maps:
            (*across, up), label = shown.axes, f"{statistic} of {'f' if shown.name == 'f' else f'the {shown.name}'}"
            if across:
                colour_map(panel, shown.axes[across[0]], shown.axes[up], values[output], colours, label, least)
                panel.set(xlabel=words.axis(across[0]))
            else:
                colour_map(panel, np.arange(len(result.t), dtype=float), shown.axes[up], values, colours, label, least)
                ticks = evenly(len(result.t), 9 if len(result.t) < 10 else 6)
                panel.set_xticks(ticks, [f"{time:g}" for time in result.t[ticks]])
                panel.set_xlabel("$t$, a column for each output")
            panel.set_ylabel(words.axis(up))
        if is_hidden:
            right.set_title("a spread within the grid's error")
    _title(figure, result, output)
    return figure

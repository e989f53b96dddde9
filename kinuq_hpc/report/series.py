"""Figures over time: observables, their Sobol indices, the count of samples, and the checks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..storage.result import Observable, Result
from .certainty import confidence, deviation
from .style import BLUE, COLOURS, VERMILION, bars_for, marker_for, panels, plain, shared_legend, time_axis
from .vocabulary import Vocabulary

_BANDS = (0.025, 0.975, 0.15), (0.25, 0.75, 0.3)  # two probabilities and a shade
_LEAST_MASS_ERROR = 1e-17  # where a logarithmic axis puts zero


def draw_observables(result: Result, names: Sequence[str]) -> Figure:
    (figure, axes), words = panels(len(names)), Vocabulary(result.case)
    for name, panel in zip(names, axes, strict=True):
        observable = result.observables[name]
        panel.plot(result.t, observable.mean, color=BLUE, marker=marker_for(result.t), label="mean")
        if result.input:
            _draw_bands(panel, result, observable)
        panel.set_ylabel(plain(name))
        time_axis(panel, result.t)
        (low, high), noise = panel.get_ylim(), words.round_off(name, observable.mean)
        if high - low < noise:  # do not magnify it
            panel.set_ylim(observable.mean[0] - 1e8 * noise, observable.mean[0] + 1e8 * noise)
    shared_legend(figure)
    return figure


def _draw_bands(panel: Axes, result: Result, observable: Observable) -> None:
    t, mean = result.t, observable.mean
    if observable.quantiles is None or result.quantile is None:
        spread = deviation(observable.variance)
        bands = [(mean - spread, mean + spread, 0.25, r"$\pm$ one standard deviation")]
    else:
        at = dict(zip(result.quantile, observable.quantiles.T, strict=True))
        bands = [(at[low], at[high], shade, f"middle {high - low:.0%} of outcomes") for low, high, shade in _BANDS]
    for below, above, shade, label in bands:
        panel.fill_between(t, below, above, color=BLUE, alpha=shade, linewidth=0, label=label)
    if observable.stderr is not None:
        margin, label = confidence(result) * np.abs(observable.stderr), "sampling error of the mean, 95%"
        panel.errorbar(t, mean, margin, color=VERMILION, linewidth=1, label=label, zorder=3, **bars_for(t))


def with_indices(result: Result, names: Sequence[str]) -> list[str]:
    """Those of the observables `names` that have Sobol indices at some time."""
    totals = {name: result.observables[name].sobol_total for name in names}
    return [name for name, total in totals.items() if total is not None and np.isfinite(total).any()]


def why_no_indices(result: Result) -> str:
    return str(result.attrs.get("no_sobol_indices", "the inputs change none of these observables"))


def draw_sobol(result: Result, names: Sequence[str]) -> Figure:
    """Draw the indices of the observables `names` over time, for as many leading inputs as there are colours."""
    if not (names := with_indices(result, names)):
        raise InputError(f"there are no Sobol indices: {why_no_indices(result)}")
    totals = np.array([result.observables[name].sobol_total for name in names])
    inputs = np.sort(np.argsort(-np.nan_to_num(totals).max(axis=(0, 1)), kind="stable")[: len(COLOURS)])
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        found = result.observables[name]
        kinds = (found.sobol_total, found.sobol_total_stderr, "-"), (found.sobol_first, found.sobol_first_stderr, "--")
        for at, colour in zip(inputs, COLOURS, strict=False):
            for indices, stderr, line in kinds:
                assert indices is not None
                label = plain(result.input[at]) if line == "-" else None
                panel.plot(result.t, indices[:, at], line + marker_for(result.t), color=colour, label=label)
                if stderr is not None and line == "-":
                    panel.errorbar(
                        result.t, indices[:, at], np.abs(stderr[:, at]), color=colour, alpha=0.5, **bars_for(result.t)
                    )
        panel.update_datalim([(0, 0), (result.t[-1], 1)])
        panel.autoscale()
        panel.set(title=plain(name), ylabel="share of the variance")
        time_axis(panel, result.t)
    which = f", of the {len(inputs)} inputs that matter most" if len(inputs) < len(result.input) else ""
    figure.suptitle(f"Total (solid) and first-order (dashed) indices{which}", fontsize="medium")
    shared_legend(figure)
    return figure


def draw_samples(result: Result) -> Figure:
    figure, (panel,) = panels(1)
    if result.levels:
        bars = panel.bar([f"{cells:,}" for cells in result.levels.cells], result.levels.samples, color=BLUE, log=True)
        panel.bar_label(bars, fmt="{:,.0f}")
        panel.set(xlabel="cells of the level's grid", ylabel="samples")
        return figure
    history = result.sample_history
    times, counts = (history.time, history.count) if history else (result.t, result.samples)
    panel.step(np.append(times, result.t[-1]), np.append(counts, counts[-1]), where="post")
    panel.set(xlabel="$t$", ylabel="solves that are followed")
    if counts[0] > 30 * counts[-1]:
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
    return figure


def draw_checks(result: Result) -> Figure:
    figure, (mass, sign) = panels(2)
    mass.semilogy(result.t, np.maximum(result.mass_error, _LEAST_MASS_ERROR), marker=marker_for(result.t))
    mass.set(ylabel="worst error in a solve's mass", ylim=(_LEAST_MASS_ERROR / 2, max(mass.get_ylim()[1], 1e-13)))
    sign.plot(result.t, result.f_min, marker=marker_for(result.t))
    sign.set(ylabel="least f of any solve", yscale="log" if result.f_min.min() > 0 else "linear")
    for panel in (mass, sign):
        time_axis(panel, result.t)
    return figure

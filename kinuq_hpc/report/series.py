"""Figures over time: observables, their errors, their Sobol indices, the count of samples, and the checks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Floats
from ..errors import InputError
from ..storage.budget import is_within, method_part
from ..storage.result import Observable, Result
from .certainty import Final, advice, confidence, deviation
from .style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    VERMILION,
    bars_for,
    draw_total_error,
    marker_for,
    panels,
    plain,
    shared_legend,
    time_axis,
)
from .vocabulary import NO_GRID_ERROR, ROUND_OFF, Vocabulary, sentence

_BANDS = (0.025, 0.975, 0.15), (0.25, 0.75, 0.3)  # two probabilities and a shade
_LEAST_MASS_ERROR = 1e-17  # where a logarithmic axis puts zero


def draw_observables(result: Result, names: Sequence[str]) -> Figure:
    (figure, axes), words = panels(len(names)), Vocabulary(result.case)
    for name, panel in zip(names, axes, strict=True):
        observable = result.observables[name]
        panel.plot(result.t, observable.mean, color=BLUE, marker=marker_for(result.t), label="mean")
        if result.input:
            _draw_bands(panel, result, observable)
        if observable.total_error is not None:
            draw_total_error(panel, result.t, observable.mean, observable.total_error)
            panel.set_title(_at_the_end(result, Final(result, name, words)))
        elif observable.stderr is not None and result.input:
            margin, label = confidence(result) * np.abs(observable.stderr), "sampling error of the mean, 95%"
            bars = bars_for(result.t)
            panel.errorbar(
                result.t, observable.mean, margin, color=VERMILION, linewidth=1, label=label, zorder=3, **bars
            )
        panel.set_ylabel(plain(name))
        time_axis(panel, result.t)
        (low, high), noise = panel.get_ylim(), words.round_off(name, observable.mean)
        if high - low < noise:  # do not magnify it
            panel.set_ylim(observable.mean[0] - 1e8 * noise, observable.mean[0] + 1e8 * noise)
    _advise(figure, result, names)
    shared_legend(figure)
    return figure


def _at_the_end(result: Result, final: Final) -> str:
    error, part = final.error_texts
    if error == "unknown":
        return f"ends at {final.interval_text}\nerror unknown"
    limit = f", std {final.deviation_text}" if result.input and final.spread_limit is not None else ""
    return f"ends at {final.interval_text}\n" + (f"mostly {part} error{limit}" if part else "to round-off")


def _advise(figure: Figure, result: Result, names: Sequence[str]) -> None:
    lines = [NO_GRID_ERROR] if result.total_error is None else map(sentence, advice(result, names))
    figure.suptitle("\n".join(plain(line, longest=200) for line in lines), fontsize="medium", wrap=True)


def _draw_bands(panel: Axes, result: Result, observable: Observable) -> None:
    """Draw how far the inputs spread the observable. The bands close where that is no finding."""
    t, mean, is_hidden = result.t, observable.mean, is_within(observable.variance, observable.total_error)
    if is_hidden.all():
        return
    quantiles, bands = observable.quantiles, []
    if quantiles is not None and result.quantile is not None:
        at = dict(zip(result.quantile, quantiles.T, strict=True))
        bands = [(at[low], at[high], shade, f"middle {high - low:.0%} of outcomes") for low, high, shade in _BANDS]
    if not bands or any(np.isnan(below + above)[~is_hidden].any() for below, above, *_ in bands):
        spread = np.where(is_hidden, 0, deviation(observable.variance))
        label = r"$\pm$ one standard deviation"
        panel.plot(t, mean - spread, "--", t, mean + spread, "--", color=BLUE, linewidth=0.8, label=label)
    for below, above, shade, label in bands:
        if np.isfinite(below + above)[~is_hidden].any():
            low, high = np.where(is_hidden, mean, (below, above))
            panel.fill_between(t, low, high, color=BLUE, alpha=shade, linewidth=0, label=label)


def draw_errors(result: Result, names: Sequence[str]) -> Figure:
    """Draw the total error and its parts over time, for f and for the observables `names`, unless it is round-off."""
    if result.total_error is None:
        raise InputError("this result has no total error; run its case again with accuracy.estimate = true")
    words = Vocabulary(result.case)
    shown: list[tuple[str, Result | Observable, float]] = [("f, relative to its mean", result, ROUND_OFF)]
    for name in names:
        found = result.observables[name]
        if np.any(np.asarray(found.total_error) > (noise := words.round_off(name, found.mean))):
            shown.append((plain(name), found, noise))
    figure, axes = panels(len(shown))
    for (title, owner, noise), panel in zip(shown, axes, strict=True):
        _draw_parts(panel, result, owner, noise)
        panel.set(title=title, ylabel="error")
        time_axis(panel, result.t)
    _advise(figure, result, names)
    shared_legend(figure)
    return figure


def _draw_parts(panel: Axes, result: Result, owner: Result | Observable, noise: float) -> None:
    t, total, grid = result.t, np.asarray(owner.total_error), np.asarray(owner.grid_error)
    curves = [(total, "total error", VERMILION, "-")]
    if result.input:
        rest = total - np.where(np.isfinite(grid), grid, np.nan)
        curves += [(grid, "grid and step", "black", "--"), (rest, method_part(result), GREEN, "--")]
        if isinstance(owner, Observable):
            spread = np.where(np.isinf(total), np.nan, deviation(owner.variance))
            curves.append((spread, "standard deviation, for scale", GREY, ":"))
    panel.set_yscale("log")
    panel.update_datalim([(0, 1), (t[-1], 1)], updatey=False)
    for values, label, colour, line in curves:
        drawn, width = np.where((noise < values) & (values < np.inf), values, np.nan), 2.5 if line == "-" else 1
        if np.isfinite(drawn).any():
            panel.plot(t, drawn, line + marker_for(t), color=colour, linewidth=width, markersize=2 * width, label=label)
    if not panel.lines:
        panel.tick_params(which="both", left=False, labelleft=False)
    if (is_unknown := np.isinf(total)).any():
        top = np.full(is_unknown.sum(), 0.95)
        panel.plot(
            t[is_unknown], top, "x", color=VERMILION, label="error unknown", transform=panel.get_xaxis_transform()
        )


def with_indices(result: Result, names: Sequence[str]) -> list[str]:
    """Those of the observables `names` that have Sobol indices at some time."""
    found = {name: result.observables[name] for name in names}
    return [
        name
        for name, of in found.items()
        if of.sobol_total is not None and np.isfinite(_found(of, of.sobol_total)).any()
    ]


def _found(observable: Observable, values: Floats) -> Floats:
    """The `values` [t, input], with NaN where the observable's spread is no finding."""
    return np.where(is_within(observable.variance, observable.total_error)[:, None], np.nan, values)


def why_no_indices(result: Result) -> str:
    return str(result.attrs.get("no_sobol_indices", "none of these observables has a spread that this run resolves"))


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
                shares = _found(found, indices)[:, at]
                panel.plot(result.t, shares, line + marker_for(result.t), color=colour, label=label)
                if stderr is not None and line == "-":
                    panel.errorbar(
                        result.t, shares, np.abs(stderr[:, at]), color=colour, alpha=0.5, **bars_for(result.t)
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

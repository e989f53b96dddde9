"""A result as the columns of a CSV file, with a row for each output."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..arrays import Floats
from ..digits import rounded, rounded_up
from .budget import budget_of, index_error, is_within, remedy
from .result import Observable, Result, axes_of, statistics_of

Column = list[float | str]

_ERRORS = "total_error", "grid_error"
_LEADING = *_ERRORS, "largest_part", "advice"
# `mass_error` would pass for the check of that name.
_RENAMED = {"error": "expansion_error"}
# Programs compute with these numbers. With one digit more than people get, rounding adds at most 5% to an error.
_GUARD = 1


def columns_of(result: Result) -> dict[str, Column]:
    """f's error and the observables, named like `gini_mean` or `gini_quantiles_0.95`. Undefined values are blank."""
    probabilities = () if result.quantile is None else result.quantile
    suffixes = {
        "t": [""],
        "input": [f"_{name}" for name in result.input],
        "quantile": [f"_{p:g}" for p in probabilities],
    }
    columns = _error_of_f(result)
    for name, observable in result.observables.items():
        for statistic, values in statistics_of(observable).items():
            for suffix, column in zip(suffixes[axes_of(statistic)[-1]], values.reshape(len(values), -1).T, strict=True):
                cells = _supported(column, statistic, observable)
                heading = f"{name}_{_RENAMED.get(statistic, statistic)}{suffix}"
                columns[heading] = ["" if math.isnan(value) else value for value in cells]
    return {heading: columns[heading] for heading in in_order(columns)}


def in_order(headings: Collection[str]) -> list[str]:
    """The `headings` with f's error first, and each observable's next to its mean."""

    def placed() -> Iterator[str]:
        yield from _LEADING
        for heading in headings:
            yield heading
            if heading.endswith("_mean"):
                yield from (heading.removesuffix("mean") + error for error in _ERRORS)

    return [heading for heading in dict.fromkeys(placed()) if heading in headings]


def _error_of_f(result: Result) -> dict[str, Column]:
    budgets = [budget for output in range(len(result.t)) if (budget := budget_of(result, None, output))]
    rows = [(rounded_up(of.total), rounded_up(of.grid), of.largest, remedy(result, of.largest)) for of in budgets]
    return {heading: list(column) for heading, column in zip(_LEADING, zip(*rows, strict=True), strict=False)}


def _supported(values: Floats, statistic: str, observable: Observable) -> list[float]:
    """One column of a `statistic`, rounded to what the observable's total error supports, if it has one."""
    if (errors := observable.total_error) is None:
        return list(values.tolist())
    if statistic.startswith("sobol"):
        values, errors = np.where(is_within(observable.variance, errors), np.nan, values), index_error(observable)
    if statistic.endswith(("error", "stderr")):
        return list(map(rounded_up, values))
    if statistic == "variance":
        errors = errors * (2 * np.sqrt(np.abs(values)) + errors)
    return [
        float(rounded(value, error, _GUARD)) if math.isfinite(value + error) else value
        for value, error in zip(values.tolist(), errors.tolist(), strict=True)
    ]

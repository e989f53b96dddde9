"""The observables' statistics as the columns of a table whose rows are the outputs."""

import math

from .result import Result, axes_of, statistics_of

# `mass_error` would pass for the check of that name.
_RENAMED = {"error": "expansion_error"}


def columns_of(result: Result) -> dict[str, list[float | str]]:
    """Named like `gini_mean`, `gini_quantiles_0.95` and `gini_sobol_total_sigma`. What is not defined is blank."""
    levels = () if result.quantile is None else result.quantile
    suffixes = {"t": [""], "input": [f"_{name}" for name in result.input], "quantile": [f"_{p:g}" for p in levels]}
    return {
        f"{name}_{_RENAMED.get(statistic, statistic)}{suffix}": ["" if math.isnan(value) else value for value in column]
        for name, observable in result.observables.items()
        for statistic, values in statistics_of(observable).items()
        for suffix, column in zip(
            suffixes[axes_of(statistic)[-1]], values.reshape(len(values), -1).T.tolist(), strict=True
        )
    }

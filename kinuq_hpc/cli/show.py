"""kinuq show"""

import json
import sys
import tomllib
from argparse import Namespace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..spreadsheet import write_csv
from ..storage.columns import columns_of
from ..storage.reader import load
from ..storage.result import Result, series_of, statistics_of
from .summary import summarise


def execute(options: Namespace) -> int:
    result = load(options.result)
    if options.json:
        print(json.dumps(_as_json(result), indent=2))
    elif options.csv:
        columns = {"t": result.t.tolist(), "samples": result.samples.tolist(), **columns_of(result)}
        write_csv(sys.stdout, [columns, *zip(*columns.values(), strict=True)])
    elif options.case:
        print(result.case, end="")
    else:
        print(summarise(result, options.result))
        for warning in result.warnings:
            print(f"\nwarning: {warning}")
    return 0


def _listed(values: Floats) -> Any:
    """The values as lists, with None for NaN and infinity, which JSON lacks."""
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


def _as_json(result: Result) -> dict[str, Any]:
    return {
        **result.attrs,
        "case": tomllib.loads(result.case),
        "warnings": result.warnings,
        "t": result.t.tolist(),
        **{name: _listed(values) for name, values, _ in series_of(result) if "/" not in name},
        "input": result.input,
        "quantile": [] if result.quantile is None else result.quantile.tolist(),
        "observables": {
            name: {statistic: _listed(values) for statistic, values in statistics_of(observable).items()}
            for name, observable in result.observables.items()
        },
    }

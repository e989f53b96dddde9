"""kinuq show"""

import json
import sys
import tomllib
from argparse import Namespace
from typing import Any

from ..spreadsheet import write_csv
from ..storage.reader import load
from ..storage.result import Result
from .summary import summarise


def execute(options: Namespace) -> int:
    result = load(options.result)
    if options.json:
        print(json.dumps(_as_json(result), indent=2))
    elif options.csv:
        _write_csv(result)
    elif options.case:
        print(result.case, end="")
    else:
        print(summarise(result, options.result))
        for warning in result.warnings:
            print(f"\nwarning: {warning}")
    return 0


def _statistics(result: Result) -> dict[str, dict[str, list[float]]]:
    return {
        name: {statistic: values.tolist() for statistic, values in vars(observable).items() if values is not None}
        for name, observable in result.observables.items()
    }


def _as_json(result: Result) -> dict[str, Any]:
    return {
        **result.attrs,
        "case": tomllib.loads(result.case),
        "warnings": result.warnings,
        **{name: getattr(result, name).tolist() for name in ("t", "samples", "mass_error", "f_min")},
        "observables": _statistics(result),
    }


def _write_csv(result: Result) -> None:
    columns = {"t": result.t.tolist(), "samples": result.samples.tolist()}
    for name, statistics in _statistics(result).items():
        columns |= {f"{name}_{statistic}": values for statistic, values in statistics.items()}
    write_csv(sys.stdout, [columns, *zip(*columns.values(), strict=True)])

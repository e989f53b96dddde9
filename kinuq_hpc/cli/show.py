"""kinuq show"""

import csv
import json
import sys
import tomllib
from argparse import Namespace
from typing import Any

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
        # Our own names start with a letter or digit; an edited file's must not become a formula either.
        label = name if name[0].isalnum() or name[0] == "_" else f"'{name}"
        columns |= {f"{label}_{statistic}": values for statistic, values in statistics.items()}
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))

"""A result in a few lines of text."""

import math
import tomllib
from collections.abc import Sequence

from ..storage.result import Result
from ..units import format_duration


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(indent + line.rstrip() for line in lines)


def summarise(result: Result, name: str) -> str:
    case, attrs = tomllib.loads(result.case), result.attrs
    first, last = result.samples[0], result.samples[-1]
    noun = "solve" if result.coefficients is None else "mode"
    facts = [
        ("model", f"{case['model']['name']} on {' x '.join(map(str, result.mean.shape[1:]))} cells"),
        ("method", f"{case['method']['name']}, {first} {noun}(s){f', {last} at the end' if last < first else ''}"),
        ("outputs", f"{len(result.t)}, to t = {result.t[-1]:g}"),
        ("checks", f"worst mass error {result.mass_error.max():.1e}, least f {result.f_min.min():.1e}"),
        (
            "run",
            f"{format_duration(float(attrs['wall_time']))} on {attrs['ranks']} rank(s); "
            f"linear solver {attrs['linear_solver']}, HDF5 driver {attrs['hdf5_driver']}",
        ),
    ]
    table = [(f"at t = {result.t[-1]:g}", "mean", "std", "" if result.stderr is None else "stderr")]
    for observable_name, observable in result.observables.items():
        variance = observable.variance[-1]
        # A control variate can give a negative variance, which has no root to show.
        spread = f"{math.sqrt(variance):.3g}" if variance >= 0 else f"(variance {variance:.1e})"
        stderr = "" if observable.stderr is None else f"{observable.stderr[-1]:.1e}"
        table.append((observable_name, f"{observable.mean[-1]:.8g}", spread, stderr))
    return f"{name}\n{aligned(facts)}\n\n{aligned(table)}"

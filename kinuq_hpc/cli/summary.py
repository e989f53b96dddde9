"""A result in a few lines of text."""

import math
import tomllib
from collections.abc import Sequence

from ..arrays import Floats
from ..storage.result import Observable, Result
from ..units import format_duration


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(indent + line.rstrip() for line in lines)


def summarise(result: Result, name: str) -> str:
    case, attrs = tomllib.loads(result.case), result.attrs
    first, last = result.samples[0], result.samples[-1]
    noun = "solve" if result.coefficients is None else "mode"
    cells = " x ".join(str(axis["cells"]) for axis in case["grid"].values())
    facts = [
        ("model", f"{case['model']['name']} on {cells} cells"),
        ("method", f"{case['method']['name']}, {first} {noun}(s){f', {last} at the end' if last < first else ''}"),
        ("outputs", f"{len(result.t)}, to t = {result.t[-1]:g}"),
        ("checks", f"worst mass error {result.mass_error.max():.1e}, least f {result.f_min.min():.1e}"),
        (
            "run",
            f"{format_duration(float(attrs['wall_time']))} on {attrs['ranks']} rank(s); "
            f"linear solver {attrs['linear_solver']}, HDF5 driver {attrs['hdf5_driver']}",
        ),
    ]
    if result.levels:
        terms = zip(result.levels.samples, result.levels.cells, strict=True)
        facts.insert(2, ("levels", ", ".join(f"{samples} on {cells} cells" for samples, cells in terms)))
    rows = {label: _cells(observable, result) for label, observable in result.observables.items()}
    table = [(f"at t = {result.t[-1]:g}", *rows["mass"]), *((label, *row.values()) for label, row in rows.items())]
    return f"{name}\n{aligned(facts)}\n\n{aligned(table)}{_final_indices(result)}"


def _cells(observable: Observable, result: Result) -> dict[str, str]:
    variance = observable.variance[-1]
    variance = 0.0 if -((1e-12 * observable.mean[-1]) ** 2) < variance < 0 else variance
    # A control variate or a sparse grid can give a negative variance, which has no root to show.
    spread = f"{math.sqrt(variance):.3g}" if variance >= 0 else f"(variance {variance:.1e})"
    cells = {"mean": f"{observable.mean[-1]:.8g}", "std": spread}
    for name, values in (("stderr", observable.stderr), ("error", observable.error)):
        if values is not None and result.input:
            cells[name] = f"{values[-1]:.1e}"
    if observable.quantiles is not None and result.quantile is not None and result.input:
        bands = zip(result.quantile, observable.quantiles[-1], strict=True)
        cells |= {f"{p:.0%}": f"{value:.5g}" for p, value in bands if p in (0.05, 0.5, 0.95)}
    return cells


def _final_indices(result: Result) -> str:
    if "no_sobol_indices" in result.attrs and result.input:
        return f"\n\n  no Sobol indices: {result.attrs['no_sobol_indices']}"
    rows, constant = [], []
    for name, observable in result.observables.items():
        if observable.sobol_first is None or observable.sobol_total is None:
            return ""
        if math.isnan(observable.sobol_first[-1, 0]):
            constant.append(name)
            continue
        first = _shares(observable.sobol_first, observable.sobol_first_stderr)
        total = _shares(observable.sobol_total, observable.sobol_total_stderr)
        by_weight = (-observable.sobol_total[-1].round(6)).argsort(kind="stable")
        rows += [(name if at == by_weight[0] else "", result.input[at], first[at], total[at]) for at in by_weight]
    lines = [aligned([("Sobol indices", "input", "first", "total"), *rows])] if rows else []
    if constant:
        lines.append(f"  no Sobol indices for what does not vary: {', '.join(constant)}")
    return "\n\n" + "\n".join(lines)


def _shares(indices: Floats, stderr: Floats | None) -> list[str]:
    return [
        f"{index:.3f}" + ("" if stderr is None else f" +- {stderr[-1, at]:.3f}") for at, index in enumerate(indices[-1])
    ]

"""A result in a few lines of text."""

import math
from collections.abc import Sequence

from ..digits import percentage
from ..report.certainty import Final, advice, of_tolerance, parts, worse_output
from ..report.vocabulary import Vocabulary
from ..storage.budget import tables_of
from ..storage.result import Observable, Result
from ..units import format_duration


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(indent + line.rstrip() for line in lines)


def summarise(result: Result, name: str) -> str:
    case, attrs = tables_of(result.case), result.attrs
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
    words = Vocabulary(result.case)
    finals = {label: Final(result, label, words) for label in result.observables}
    rows = {label: _cells(final, result.observables[label], result) for label, final in finals.items()}
    table = [(f"at t = {result.t[-1]:g}", *rows["mass"]), *((label, *row.values()) for label, row in rows.items())]
    return f"{name}\n{aligned(_whole_error(result) + facts)}\n\n{aligned(table)}{_final_indices(result, finals)}"


def _whole_error(result: Result) -> list[tuple[str, str]]:
    if (errors := result.total_error) is None:
        return [("error", "that of the grid and the step is not included; run with accuracy.estimate = true")]
    size = f"{percentage(errors[-1])} of f" if math.isfinite(errors[-1]) else "unknown"
    worst = worse_output(errors)
    earlier = "" if worst is None else f"; {percentage(errors[worst])} at t = {result.t[worst]:g}"
    error = "error", f"in total {size} at t = {result.t[-1]:g} ({parts(result)}){earlier}"
    if verdict := of_tolerance(result):
        return [error, ("tolerance", verdict)]
    return [error, *(("advice", line) for line in advice(result, result.observables))]


def _cells(final: Final, observable: Observable, result: Result) -> dict[str, str]:
    quantiles = {}
    if observable.quantiles is not None and result.quantile is not None and result.input:
        bands = zip(result.quantile, observable.quantiles[-1], strict=True)
        quantiles = {f"{p:.0%}": value for p, value in bands if p in (0.05, 0.5, 0.95)}
    if not final.budget:
        shown = {heading: "-" if math.isnan(value) else f"{value:.5g}" for heading, value in quantiles.items()}
        return _without_total_error(observable, result) | shown
    cells = dict(zip(("mean", "total_error", "mostly"), (final.text(final.mean), *final.error_texts), strict=True))
    if result.input:
        cells["std"] = final.deviation_text
    for heading, value in quantiles.items():
        cells[heading] = final.text(value) if final.deviation and math.isfinite(value) else "-"
    return cells


def _without_total_error(observable: Observable, result: Result) -> dict[str, str]:
    variance = observable.variance[-1]
    variance = 0.0 if -((1e-12 * observable.mean[-1]) ** 2) < variance < 0 else variance
    # A control variate or a sparse grid can give a negative variance, which has no root to show.
    spread = f"{math.sqrt(variance):.3g}" if variance >= 0 else f"(variance {variance:.1e})"
    cells = {"mean": f"{observable.mean[-1]:.8g}", "std": spread}
    for name, values in (("stderr", observable.stderr), ("error", observable.error)):
        if values is not None and result.input:
            cells[name] = f"{values[-1]:.1e}"
    return cells


def _final_indices(result: Result, finals: dict[str, Final]) -> str:
    if "no_sobol_indices" in result.attrs and result.input:
        return f"\n\n  no Sobol indices: {result.attrs['no_sobol_indices']}"
    if result.observables["mass"].sobol_total is None:
        return ""
    rows, lacking = [], dict[str, list[str]]()
    for name, final in finals.items():
        indices = final.index_rows("+-")
        rows += [("" if at else name, *row) for at, row in enumerate(indices)]
        if not indices:
            reason = "what does not vary" if final.deviation == 0 else "a spread that is not resolved"
            lacking.setdefault(reason, []).append(name)
    lines = [aligned([("Sobol indices", "input", "first", "total"), *rows])] if rows else []
    lines += [f"  no Sobol indices for {reason}: {', '.join(names)}" for reason, names in lacking.items()]
    return "\n\n" + "\n".join(lines)

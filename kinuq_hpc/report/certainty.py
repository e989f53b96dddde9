"""What a result can and cannot tell about the spread of its outcomes and the error of its means."""

import math
import tomllib
from collections.abc import Iterable

import numpy as np
import scipy.special

from ..arrays import Floats
from ..digits import bound, percentage, plus_or_minus, rounded_up, supported
from ..storage.budget import GRID, budget_of, index_error, is_within, remedy, tables_of
from ..storage.result import Result
from .vocabulary import ROUND_OFF, Vocabulary, listed, number, quoted

# With fewer samples, the 5% and 95% quantiles are little more than the extremes.
_SAMPLES_FOR_QUANTILES = 40
# An expansion resolves the spread if what it leaves out is under this part of it.
_RESOLVED = 0.1
# The third decimal of a Sobol index is the last that anyone needs.
_FINEST_INDEX = 1e-3
_MOST_NAMED = 4


def deviation(variance: Floats) -> Floats:
    """The root of a variance, or 0 where its estimate is negative, of which the run has warned."""
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def confidence(result: Result) -> Floats:
    """At each output, the standard errors on each side of a 95% interval. Student's t, as samples may be few."""
    method = tables_of(result.case)["method"]
    independent = np.minimum(result.samples, method["scramblings"]) if "scramblings" in method else result.samples
    return np.asarray(scipy.special.stdtrit(np.maximum(independent - 1, 1), 0.975))


class Final:
    """The observable `name` of a result at its final time, with what can be trusted of it."""

    def __init__(self, result: Result, name: str, words: Vocabulary) -> None:
        self._result, self._found = result, result.observables[name]
        self.noise = words.round_off(name, self._found.mean)
        self.mean, self._variance = float(self._found.mean[-1]), float(self._found.variance[-1])
        self.budget = budget_of(result, name)

    @property
    def is_exact(self) -> bool:
        """Whether the total error is known to be round-off."""
        return bool(self.budget and self.budget.total <= self.noise)

    @property
    def spread_limit(self) -> float | None:
        """The most that the standard deviation can be, if it does not stand out of the total error."""
        found = self._found
        if self.budget and not self.is_exact and is_within(found.variance, found.total_error)[-1]:
            return rounded_up(float(deviation(found.variance)[-1]) + self.budget.total, 1)
        return None

    @property
    def deviation(self) -> float | None:
        """The standard deviation, or None: one node has no spread, and an estimate of a variance can be negative."""
        if self.spread_limit is not None:
            return None
        nodes = tables_of(self._result.case)["method"].get("nodes")
        has_one_node = isinstance(nodes, dict) and 1 in nodes.values() and self._found.error is None
        has_one_solve = self._result.input and self._result.samples[-1] == 1
        if has_one_node or has_one_solve or self._variance < -(self.noise**2):
            return None
        # Terms that cancel leave more round-off than the mean's size shows. The run knew theirs, and gave no indices.
        noise = max(self.noise, ROUND_OFF * (self._has_no_indices and not self.budget))
        return 0.0 if self._variance <= noise**2 else float(self._variance**0.5)

    @property
    def _has_no_indices(self) -> bool:
        """Whether the run left them out, as the spread is round-off, or the grid's, or beyond its expansion."""
        return self._found.sobol_total is not None and bool(np.isnan(self._found.sobol_total[-1]).all())

    @property
    def size(self) -> float:
        """What an error of the mean is compared with. Outcomes of both signs can cancel, so there the spread counts."""
        quantiles = self._found.quantiles
        has_one_sign = quantiles is not None and (quantiles[-1, 0] >= 0 or quantiles[-1, -1] <= 0)
        return max(abs(self.mean), 0 if has_one_sign and self.mean else self.deviation or 0, self.noise)

    @property
    def margin(self) -> float | None:
        """The error of the mean: the total one, or else half its 95% interval or the quadrature's estimate."""
        found = self._found
        if self.budget:
            return self.budget.total
        if not self._result.input:
            return None
        if found.stderr is not None:
            return float(confidence(self._result)[-1] * found.stderr[-1])
        return None if found.error is None else float(found.error[-1])

    @property
    def is_resolved(self) -> bool:
        """Whether the quantiles and indices that come from an expansion mean anything."""
        found, deviation = self._found, self.deviation
        if found.error is not None:
            left_out = float(found.error[-1])
        else:
            left_out = self.budget.rest if self.budget and found.stderr is None else 0.0
        is_given_up = self._has_no_indices and not self.budget
        return bool(deviation and left_out < _RESOLVED * deviation and not is_given_up)

    @property
    def _is_vouched_for(self) -> bool:
        """Whether it is resolved and has an error estimate. Without one, it may be unresolved unawares."""
        return self.is_resolved and self.margin is not None

    @property
    def has_interactions(self) -> bool:
        """Whether two inputs or more surely have a part in the variance."""
        total, stderr = self._found.sobol_total, self._found.sobol_total_stderr
        return total is not None and np.count_nonzero((total - (0 if stderr is None else 2 * stderr))[-1] > 0.1) > 1

    @property
    def middle_90(self) -> tuple[float, float] | None:
        result, found = self._result, self._found
        is_rough = found.stderr is not None and result.samples[-1] < _SAMPLES_FOR_QUANTILES
        if found.quantiles is None or result.quantile is None or is_rough or not self._is_vouched_for:
            return None
        at = dict(zip(result.quantile, found.quantiles[-1], strict=True))
        return (at[0.05], at[0.95]) if math.isfinite(at[0.05] + at[0.95]) else None

    @property
    def first_order(self) -> tuple[Floats, Floats] | None:
        """The first-order Sobol indices of several inputs, and their standard errors."""
        first, stderr = self._found.sobol_first, self._found.sobol_first_stderr
        if first is None or len(self._result.input) < 2 or not self._is_vouched_for or np.isnan(first[-1]).any():
            return None
        return first[-1], np.zeros_like(first[-1]) if stderr is None else stderr[-1]

    @property
    def index_error(self) -> float:
        return max(float(index_error(self._found)[-1]), _FINEST_INDEX)

    def text(self, value: float, digits: int = 5) -> str:
        """A mean, a deviation or a quantile, to the place that the total error supports, or else to `digits`."""
        return quoted(value, self.budget.total, self.noise) if self.budget else number(value, self.noise, digits)

    @property
    def interval_text(self) -> str:
        """The mean, with its total error if it has one above round-off."""
        return (
            plus_or_minus(self.mean, self.budget.total) if self.budget and not self.is_exact else self.text(self.mean)
        )

    @property
    def error_texts(self) -> tuple[str, str]:
        """The total error and the name of its largest part."""
        assert self.budget
        return ("round-off", "") if self.is_exact else (bound(self.budget.total), self.budget.largest)

    @property
    def deviation_text(self) -> str:
        if (limit := self.spread_limit) is not None and math.isfinite(limit):
            return f"< {limit:g}"
        return "unknown" if self.deviation is None else self.text(self.deviation, 3)

    def index_rows(self, sign: str) -> list[tuple[str, str, str]]:
        """Each input with its first-order and total index, the weightiest first. `sign` precedes a standard error."""
        found = self._found
        first, total = found.sobol_first, found.sobol_total
        if first is None or total is None or self.spread_limit is not None:
            return []

        def text(indices: Floats, stderr: Floats | None, at: int) -> str:
            if stderr is None:
                return supported(indices[-1, at], self.index_error)
            error = max(stderr[-1, at], self.index_error) if self.budget else self.index_error
            return f"{supported(indices[-1, at], error)} {sign} {rounded_up(stderr[-1, at], 1 if self.budget else 2):g}"

        return [
            (
                self._result.input[at],
                text(first, found.sobol_first_stderr, at),
                text(total, found.sobol_total_stderr, at),
            )
            for at in np.argsort(-total[-1].round(6), kind="stable").tolist()
            if np.isfinite(total[-1, at])
        ]


def of_tolerance(result: Result) -> str:
    """What the tolerance was, the order that it chose, and whether it is met. Empty if the run had none."""
    if "request" not in result.attrs:
        return ""
    asked, scheme = tomllib.loads(str(result.attrs["request"]))["accuracy"], tables_of(result.case)["scheme"]
    is_warned = any(warning.startswith("accuracy.tolerance") for warning in result.warnings)
    verdict = "see the warning" if is_warned else "met at every output"
    return f"{asked['tolerance']:g} in {asked.get('observable', 'f')}, at order {scheme.get('order', 2)}: {verdict}"


def advice(result: Result, names: Iterable[str] = (), output: int = -1) -> list[str]:
    """For each part of the error that is the largest in f or in one of the observables `names`, what lowers it.

    A tolerance has chosen the cells and the nodes, so its verdict takes the place of advice on them.
    """
    if verdict := of_tolerance(result):
        return [f"the tolerance is {verdict}"]
    words, led = Vocabulary(result.case), dict[str, list[str]]()
    for name in (None, *names):
        noise = ROUND_OFF if name is None else words.round_off(name, result.observables[name].mean)
        if (budget := budget_of(result, name, output)) and budget.total > noise:
            led.setdefault(budget.largest, []).append(name or "f")
    return [
        f"the {part} error is the largest part in {listed(found, _MOST_NAMED)}: {remedy(result, part)}"
        for part, found in led.items()
    ]


def parts(result: Result, output: int = -1) -> str:
    """The parts of f's error, as in "grid 0.2%, sampling 1.1%"."""
    budget = budget_of(result, None, output)
    assert budget
    shares = {GRID: budget.grid} | ({budget.method: budget.rest} if result.input else {})
    return ", ".join(
        f"{part} {'round-off' if share <= ROUND_OFF else percentage(share)}" for part, share in shares.items()
    )


def worse_output(errors: Floats) -> int | None:
    """The output with the greatest error, if that is clearly more than the last one's."""
    return int(errors.argmax()) if errors.max() > 1.5 * errors[-1] else None

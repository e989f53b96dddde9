"""What a result can and cannot tell about the spread of its outcomes and the error of its means."""

import numpy as np
import scipy.special

from ..arrays import Floats
from ..storage.result import Result
from .vocabulary import Vocabulary, tables_of

# With fewer samples, the 5% and 95% quantiles are little more than the extremes.
_SAMPLES_FOR_QUANTILES = 40
# An expansion resolves the spread if what it leaves out is under this part of it.
_RESOLVED = 0.1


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

    @property
    def deviation(self) -> float | None:
        """The standard deviation, or None: one node has no spread, and an estimate of a variance can be negative."""
        nodes = tables_of(self._result.case)["method"].get("nodes")
        has_one_node = isinstance(nodes, dict) and 1 in nodes.values() and self._found.error is None
        has_one_solve = self._result.input and self._result.samples[-1] == 1
        if has_one_node or has_one_solve or self._variance < -(self.noise**2):
            return None
        # The run judged that against the size of the observable's own terms.
        has_no_indices = self._found.sobol_total is not None and np.isnan(self._found.sobol_total[-1]).all()
        return 0.0 if has_no_indices or self._variance <= self.noise**2 else float(self._variance**0.5)

    @property
    def size(self) -> float:
        """What an error of the mean is compared with. Outcomes of both signs can cancel, so there the spread counts."""
        quantiles = self._found.quantiles
        has_one_sign = quantiles is not None and (quantiles[-1, 0] >= 0 or quantiles[-1, -1] <= 0)
        return max(abs(self.mean), 0 if has_one_sign and self.mean else self.deviation or 0, self.noise)

    @property
    def margin(self) -> float | None:
        """The error of the mean: half its 95% interval, or the quadrature's estimate."""
        found = self._found
        if not self._result.input:
            return None
        if found.stderr is not None:
            return float(confidence(self._result)[-1] * found.stderr[-1])
        return None if found.error is None else float(found.error[-1])

    @property
    def is_resolved(self) -> bool:
        """Whether the quantiles and indices that come from an expansion mean anything."""
        deviation, error = self.deviation, self._found.error
        return bool(deviation and (error is None or error[-1] < _RESOLVED * deviation))

    @property
    def _is_vouched_for(self) -> bool:
        """Whether it is resolved and has an error estimate. Galerkin has none, so may be unresolved unawares."""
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
        return at[0.05], at[0.95]

    @property
    def first_order(self) -> tuple[Floats, Floats] | None:
        """The first-order Sobol indices of several inputs, and their standard errors."""
        first, stderr = self._found.sobol_first, self._found.sobol_first_stderr
        if first is None or len(self._result.input) < 2 or not self._is_vouched_for:
            return None
        return first[-1], np.zeros_like(first[-1]) if stderr is None else stderr[-1]

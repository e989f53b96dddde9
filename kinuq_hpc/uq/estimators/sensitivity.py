"""Sobol indices of the observables by sampling. With y_i = y(A with input i from B),

    first = Cov[y_B, y_i - y_A] / Var y    (Saltelli),    total = E[(y_i - y_A)^2] / (2 Var y)    (Jansen).

The solves of one pair A, B may lie on different ranks. So they meet in a table, a block of pairs at a time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ..accumulators import Sums
from ..designs.samples import PickFreeze
from ..quantiles import ValueTable
from ..scheduler import SampleSet, Scheduler
from .base import SobolIndices

_VALUES_IN_A_BLOCK = 2**21
# Of independent pairs, for the jackknife. With Sobol points the scramblings are the groups.
_GROUPS = 32


class SampledSensitivity:
    def __init__(self, design: PickFreeze, scramblings: int) -> None:
        self.sample_set = SampleSet("sensitivity", design, design.size)
        self._variants, self._groups = design.variants, min(scramblings or _GROUPS, design.size // design.variants)

    def values_held(self, outputs: int, observables: int) -> int:
        return 4 * (self._block(outputs, observables) + self._groups * self._variants) * outputs * (1 + observables)

    def estimate(self, scheduler: Scheduler) -> SobolIndices:
        forward = scheduler.forward
        shape = len(forward.timeline.outputs), len(forward.observables)
        block = self._block(*shape)
        origin = scheduler.keep("sensitivity_origin", Sums(*shape))
        sums = scheduler.keep("sensitivity", Sums(self._groups, 3 * (self._variants - 1), *shape))
        table = scheduler.keep("sensitivity_values", ValueTable(shape[0], block, shape[1]))

        def record(output: int, ensemble: Ensemble) -> None:
            table.add(output, ensemble.points.indices % block, ensemble.quantities(output))

        for start in range(scheduler.counts.get(self.sample_set.name, 0), self.sample_set.count, block):
            stop = min(start + block, self.sample_set.count)
            scheduler.solve(replace(self.sample_set, count=stop), record)
            scheduler.merge()
            values = table.total[:, : stop - start, 1:].swapaxes(0, 1).reshape(-1, self._variants, *shape)
            if start == 0:  # sums about a value near the mean do not cancel
                origin.total[:] = values[:, :2].mean(axis=(0, 1))
            groups = (start // self._variants + np.arange(len(values))) % self._groups
            for row, terms in enumerate(_terms(values - origin.total)):
                np.add.at(sums.total[:, row], groups, terms)
            table.total.fill(0)
        scheduler.forget("sensitivity_values")
        scheduler.merge()
        return _jackknife(sums.total)

    def _block(self, outputs: int, observables: int) -> int:
        """Count the solves in a block, which holds whole pairs."""
        pairs = max(_VALUES_IN_A_BLOCK // (self._variants * outputs * (1 + observables)), _GROUPS)
        return min(pairs * self._variants, self.sample_set.count)


def _terms(values: Floats) -> Iterator[Floats]:
    """Turn values[pair, variant, ...] into the terms that `_indices` needs the sums of."""
    a, b, *mixed = values.swapaxes(0, 1)
    yield from (np.ones_like(a), (a + b) / 2, (a * a + b * b) / 2)
    for y in mixed:
        yield from (y - a, b * (y - a), (y - a) ** 2 / 2)


def _indices(sums: Floats) -> Floats:
    """Return indices[first or total, output, observable, input]."""
    (_, mean, square), *by_input = (sums / sums[0]).reshape(-1, 3, *sums.shape[1:])
    parts = np.stack([[product - mean * change, half_square] for change, product, half_square in by_input], axis=-1)
    variance = (square - mean**2)[..., None]
    return np.asarray(np.divide(parts, variance, out=np.zeros_like(parts), where=variance > 0))


def _jackknife(sums: Floats) -> SobolIndices:
    total = sums.sum(axis=0)
    indices = _indices(total)
    stderr = np.std([_indices(total - group) for group in sums], axis=0) * np.sqrt(len(sums) - 1)
    # The totals add up to 1 or more. Far less means that the pairs missed what varies, such as a rare event.
    missing = 1 - indices[1].sum(axis=-1, keepdims=True)
    stderr = np.where(missing > 4 * stderr[1].sum(axis=-1, keepdims=True), np.maximum(stderr, missing / 2), stderr)
    return SobolIndices(*indices, *stderr)

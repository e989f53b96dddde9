"""Multilevel Monte Carlo (Giles): with f_0 on the coarsest grid and f_L on the case's own,

    E[f_L] = E[f_0] + sum of E[f_l - f_(l-1)],

each term from samples of its own. The differences vary little, so few samples need the fine grids. Variances and
quantiles telescope likewise. A term is gathered on its own grid, and only the running sum is refined.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ..accumulators import Shelf
from ..inputs import Inputs
from ..problem import Ensemble
from ..queue import Recorder
from ..scheduler import SampleSet
from .base import Estimate, warn_if_negative
from .sampler import Sampler, Stream


class Multilevel(Sampler):
    """Levels are listed from the case's own grid down."""

    # All coarser grids together have at most as many cells as that one.
    peak_arrays = 22
    sample_moments = 5
    first_round = 32

    def __init__(self, inputs: Inputs, levels: int, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._coarsenings = [2**level for level in range(levels if inputs.germs else 1)]
        self._first_counts *= len(self._coarsenings)

    def _sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        return [
            SampleSet(
                f"level_{level}",
                self._samples(count, Stream.COARSE + level - 1, "coarse sample") if level else self.design,
                count,
                tuple(self._coarsenings[level : level + 2]),
            )
            for level, count in enumerate(counts)
        ]

    def _tally(self, shelf: Shelf) -> "MultilevelTally":
        return MultilevelTally(shelf, self._coarsenings)


class _OneGrid:
    def __init__(self, shelf: Shelf, role: str, coarsening: int) -> None:
        self.forward, name = shelf.forward.coarser(coarsening), f"{role}_{coarsening}"
        self.f, self.table = shelf.moments(name, coarsening), shelf.table(f"{name}_values")

    def record(self, output: int, ensemble: Ensemble) -> Floats:
        f = ensemble.quantities(output)
        self.f.record(output, f, ensemble.points)
        self.table.add(output, ensemble.points.indices, f)
        return f


class _Correction:
    """What one grid adds to the next coarser one, on the same samples."""

    def __init__(self, shelf: Shelf, coarsening: int) -> None:
        self.fine = _OneGrid(shelf, "fine", coarsening)
        self.coarse = _OneGrid(shelf, "coarse", 2 * coarsening)
        self.difference = shelf.moments(f"difference_{coarsening}", coarsening)

    def record(self, output: int, fine: Ensemble, coarse: Ensemble) -> None:
        difference = self.fine.record(output, fine) - self.refined(self.coarse.record(output, coarse))
        self.difference.record(output, difference, fine.points)

    def refined(self, quantities: Floats) -> Floats:
        return self.fine.forward.refined(quantities, self.coarse.forward)


class MultilevelTally:
    def __init__(self, shelf: Shelf, coarsenings: list[int]) -> None:
        self._forward, self._coarsenings = shelf.forward, coarsenings
        self._corrections = [_Correction(shelf, coarsening) for coarsening in coarsenings[:-1]]
        self._base = _OneGrid(shelf, "base", coarsenings[-1])

    def recorders(self) -> list[Recorder]:
        return [*(correction.record for correction in self._corrections), self._base.record]

    def estimate(self) -> tuple[Estimate, list[Floats]]:
        base = self._base
        mean, variance, quantiles = base.f.mean, base.f.variance(), base.table.quantiles()
        stderr = np.sqrt(base.f.error_squared())
        parts, counts = [stderr], [int(base.f.weight[0])]
        for level in reversed(self._corrections):
            parts.insert(0, np.sqrt(level.difference.error_squared()))
            counts.insert(0, int(level.difference.weight[0]))
            mean = level.refined(mean) + level.difference.mean
            variance = level.refined(variance - level.coarse.f.variance()) + level.fine.f.variance()
            stderr = np.hypot(level.refined(stderr), parts[0])
            quantiles += level.fine.table.quantiles() - level.coarse.table.quantiles()
        estimate = Estimate(mean, variance, stderr, np.full(len(mean), sum(counts)), quantiles=np.sort(quantiles))
        estimate.levels = dict(zip(self._coarsenings, counts, strict=True))
        estimate.warnings = warn_if_negative(estimate, self._forward, "sampling error takes")
        return estimate, parts

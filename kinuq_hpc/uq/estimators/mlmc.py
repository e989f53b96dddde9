"""Multilevel Monte Carlo (Giles): with f_0 on the coarsest grid and f_L on the case's own,

    E[f_L] = E[f_0] + sum of E[f_l - f_(l-1)],

each term from samples of its own. The differences vary little, so few samples need the fine grids. Variances and
quantiles telescope likewise. A term is gathered on its own grid, and only the running sum is refined.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ..accumulators import SampleMoments
from ..designs.samples import Samples
from ..inputs import Inputs
from ..quantiles import ValueTable
from ..scheduler import Recorder, SampleSet, Scheduler
from .base import Estimate, warn_if_negative
from .bounds import Term
from .sampler import Sampler, Stream


@dataclass(frozen=True)
class _OneGrid:
    forward: ForwardMap
    f: SampleMoments
    table: ValueTable

    def record(self, output: int, ensemble: Ensemble) -> Floats:
        f = ensemble.quantities(output)
        self.f.record(output, f, ensemble.points)
        self.table.add(output, ensemble.points.indices, f)
        return f


@dataclass(frozen=True)
class _Correction:
    """What one grid adds to the next coarser one, on the same samples."""

    fine: _OneGrid
    coarse: _OneGrid
    difference: SampleMoments

    def record(self, output: int, fine: Ensemble, coarse: Ensemble) -> None:
        difference = self.fine.record(output, fine) - self.refined(self.coarse.record(output, coarse))
        self.difference.record(output, difference, fine.points)

    def refined(self, quantities: Floats) -> Floats:
        return self.fine.forward.refined(quantities, self.coarse.forward)


class Multilevel(Sampler):
    """Samples on `levels` grids, each twice as coarse as the last, from the case's own down."""

    # All coarser grids together have at most as many cells as that one.
    peak_arrays = 25
    sample_moments = 5
    first_round = 32

    def __init__(self, inputs: Inputs, levels: int, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._coarsenings = [2**level for level in range(levels if inputs.germs else 1)]
        self._first_counts *= len(self._coarsenings)
        streams = range(Stream.COARSE, Stream.COARSE + len(self._coarsenings) - 1)
        self._designs = [self.design, *(self._samples(self.design.size, stream, "coarse sample") for stream in streams)]

    @property
    def _widest_design(self) -> Samples:
        return self._designs[-1]

    def _sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        return [
            SampleSet(f"level_{level}", design, count, tuple(self._coarsenings[level : level + 2]))
            for level, (design, count) in enumerate(zip(self._designs, counts, strict=True))
        ]

    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        def on_grid(role: str, coarsening: int) -> _OneGrid:
            name = f"{role}_{coarsening}"
            f, table = self._moments(scheduler, name, coarsening), self._table(scheduler, f"{name}_values")
            return _OneGrid(scheduler.forward.coarser(coarsening), f, table)

        self._corrections = [
            _Correction(on_grid("fine", k), on_grid("coarse", 2 * k), self._moments(scheduler, f"difference_{k}", k))
            for k in self._coarsenings[:-1]
        ]
        self._base = on_grid("base", self._coarsenings[-1])
        return [*(correction.record for correction in self._corrections), self._base.record]

    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        base = self._base
        mean, variance, quantiles = base.f.mean, base.f.variance(), base.table.quantiles()
        *designs, coarsest = self._designs
        term = Term(coarsest, base.f, base.table)
        stderr = term.guard(np.sqrt(base.f.error_squared()), variance)
        parts, counts, margins = [stderr], [int(base.f.weight[0])], term.margins(stderr, variance)
        for level, design in zip(reversed(self._corrections), reversed(designs), strict=True):
            term = Term(design, level.difference, level.fine.table, level.coarse.table)
            parts.insert(0, term.guard(np.sqrt(level.difference.error_squared()), level.difference.variance()))
            counts.insert(0, int(level.difference.weight[0]))
            mean = level.refined(mean) + level.difference.mean
            variance = level.refined(variance - level.coarse.f.variance()) + level.fine.f.variance()
            stderr = np.hypot(level.refined(stderr), parts[0])
            margins = replace(margins, mean=level.refined(margins.mean)) + term.margins(parts[0], variance)
            quantiles += level.fine.table.quantiles() - level.coarse.table.quantiles()
        estimate = Estimate(mean, variance, stderr, np.full(len(mean), sum(counts)), quantiles=np.sort(quantiles))
        estimate.bound = self._allow_for_tails(margins.bound(variance), base.table, counts[-1])
        estimate.levels = dict(zip(self._coarsenings, counts, strict=True))
        estimate.warnings = warn_if_negative(estimate, forward, "sampling error takes")
        return estimate, parts

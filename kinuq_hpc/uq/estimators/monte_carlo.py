"""Plain Monte Carlo: the sample mean, with standard error sqrt(Var[f] / M) for independent samples."""

import numpy as np

from ...arrays import Floats
from ..accumulators import Shelf
from ..problem import Ensemble
from ..queue import Recorder
from .base import Estimate
from .sampler import Sampler


class MonteCarlo(Sampler):
    peak_arrays = 6

    def _tally(self, shelf: Shelf) -> "PlainTally":
        return PlainTally(shelf)


class PlainTally:
    def __init__(self, shelf: Shelf) -> None:
        self._f, self._table = shelf.moments("f"), shelf.table("values")

    def recorders(self) -> list[Recorder]:
        return [self._record]

    def _record(self, output: int, ensemble: Ensemble) -> None:
        values = ensemble.quantities(output)
        self._f.record(output, values, ensemble.points)
        self._table.add(output, ensemble.points.indices, values)

    def estimate(self) -> tuple[Estimate, list[Floats]]:
        f, stderr = self._f, np.sqrt(self._f.error_squared())
        if f.counts.size:  # scramblings can agree across a jump by chance, but it still leaves a gap in the values
            hidden = self._table.widest_gaps() * (1.5 / f.weight[:, None])
            observables = stderr[:, -hidden.shape[1] :]
            np.maximum(observables, hidden, out=observables)
        return Estimate(f.mean, f.variance(), stderr, f.weight.astype(int), quantiles=self._table.quantiles()), [stderr]

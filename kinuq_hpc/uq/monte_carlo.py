"""Plain Monte Carlo: the sample mean, with standard error sqrt(Var[f] / M) for independent samples."""

import numpy as np

from ..arrays import Floats
from .estimator import Estimate
from .problem import Ensemble
from .queue import Recorder
from .sampler import Sampler
from .shelf import Shelf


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
        return Estimate(f.mean, f.variance(), stderr, f.weight.astype(int), quantiles=self._table.quantiles()), [stderr]

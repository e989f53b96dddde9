"""Plain Monte Carlo: the sample mean, with standard error sqrt(Var[f] / M) for independent samples."""

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ..scheduler import Recorder, Scheduler
from .base import Estimate
from .bounds import Term
from .jumps import MISPLACED_SAMPLES
from .sampler import Sampler


class MonteCarlo(Sampler):
    peak_arrays = 8

    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        self._f, self._values = self._moments(scheduler, "f"), self._table(scheduler, "values")
        return [self._record]

    def _record(self, output: int, ensemble: Ensemble) -> None:
        values = ensemble.quantities(output)
        self._f.record(output, values, ensemble.points)
        self._values.add(output, ensemble.points.indices, values)

    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        f, stderr = self._f, np.sqrt(self._f.error_squared())
        if f.counts.size:  # without a control even a gap in the tails counts as a jump
            hidden = self._values.widest_gaps() * (MISPLACED_SAMPLES / f.weight[:, None])
            observables = stderr[:, -hidden.shape[1] :]
            np.maximum(observables, hidden, out=observables)
        term, variance = Term(self.design, f, self._values), f.variance()
        term.guard(stderr, variance)
        estimate = Estimate(f.mean, variance, stderr, f.weight.astype(int), quantiles=self._values.quantiles())
        estimate.bound = self._allow_for_tails(
            term.margins(stderr, variance).bound(variance), self._values, f.weight[0]
        )
        return estimate, [stderr]

"""Fast micro-macro Monte Carlo (arXiv:1706.07500): as the variance of g falls, so does the number of samples."""

import math
from typing import Any

import numpy as np

from ..accumulators import Moments
from ..inputs import Inputs
from ..scheduler import Scheduler
from .base import ROUND_OFF, Estimate
from .m3c import MicroMacro


class SampleBudget:
    """A real number of samples that follows the variance of g.

    The paper rounds down at every step, which drops at least one sample a step whatever the
    variance does. Here the ratios telescope, so the count does not depend on how often we look.
    """

    def __init__(self, samples: int, fewest: int) -> None:
        self.active = samples
        self.budget = float(samples)
        self._fewest = min(samples, fewest)

    @property
    def can_shrink(self) -> bool:
        return self.active > self._fewest

    def follow(self, before: float, after: float) -> None:
        """Take in two variances of the same samples. A dropped sample never returns."""
        if before > 0:
            self.budget *= after / before
        # The slack stops round-off, which depends on the number of ranks, from costing a sample.
        affordable = math.floor(min(self.budget + 1e-6, self.active))
        self.active = max(self._fewest, affordable)


class FastMicroMacro(MicroMacro):
    """All samples advance side by side. Those with the highest indices go first."""

    streams = False

    def __init__(self, inputs: Inputs, min_samples: int, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._min_samples = max(min_samples, self._scramblings)  # the error bar needs every scrambling

    def _sample(self, scheduler: Scheduler) -> Estimate:
        (record,), samples = self._accumulate(scheduler), self.design.size
        scheduler.hold(self.sample_sets()[0], record)
        # Rows of (time, solves left); and the steps taken, the budget and the variance of g at the last look.
        state = scheduler.keep_state(
            history=np.array([[0.0, samples]]), course=np.array([0, samples, self._variance_of_g(scheduler)])
        )
        budget = SampleBudget(samples, self._min_samples)
        behind, budget.budget, variance = state["course"].tolist()
        budget.active = int(state["history"][-1, 1])

        for segment in scheduler.forward.timeline.segments():
            if segment.stop <= behind:
                continue
            scheduler.advance_held(segment)
            if budget.can_shrink:
                before, variance = variance, self._variance_of_g(scheduler)
                budget.follow(before, variance)
            if budget.active < state["history"][-1, 1]:
                state["history"] = np.vstack([state["history"], [segment.end, budget.active]])
                scheduler.drop_held(budget.active)
                variance = self._variance_of_g(scheduler)
            state["course"] = np.array([segment.stop, budget.budget, variance])
            if segment.output is not None:
                with scheduler.comm.together():
                    for ensemble in scheduler.held:
                        record(segment.output, ensemble)

        scheduler.held.clear()
        scheduler.merge()
        estimate, _ = self._statistics(scheduler.forward)
        estimate.history = [(time, int(count)) for time, count in state["history"].tolist()]
        return estimate

    def _variance_of_g(self, scheduler: Scheduler) -> float:
        """Return the variance of g over all held solves, summed over the grid; 0 if it is only round-off.

        Transport all but keeps this sum, so it does not matter that f lags half a step between outputs.
        """
        forward, comm = scheduler.forward, scheduler.comm
        own_cells = forward.discretisation.own_cells
        moments = Moments(1, own_cells)
        with comm.together():
            for ensemble in scheduler.held:
                moments.add(0, ensemble.perturbation(), ensemble.points.weights)
        variance, cells = forward.spatial.sum(np.array([moments.combine(comm).variance().sum(), own_cells]))
        f = forward.equilibria.profile(self._equilibrium.mean) + forward.spatial.max(np.abs(moments.mean).max(axis=1))
        is_round_off = variance <= ROUND_OFF**2 * (f**2).mean() * cells
        return 0.0 if is_round_off else float(variance)

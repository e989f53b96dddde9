"""Micro-macro Monte Carlo (arXiv:1706.07500): f_inf is a control variate, and only g = f - f_inf is sampled.

    mean     = E[f_inf] + mean_M[g]
    variance = Var[f_inf] + (Var_M[f] - Var_M[f_inf])
    stderr^2 = Var_M[g] (1/M - 1/N) + variance / N + (quadrature error)^2

N counts the equilibrium's samples, of which the M solves are the first; for quadrature it is infinite. With Sobol
points the two sets are independent, and their errors add in squares.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ..accumulators import Moments
from ..inputs import Inputs
from ..quantiles import reached_levels
from ..scheduler import Recorder, Scheduler
from .base import ROUND_OFF, Estimate, warn_if_negative
from .bounds import Term
from .equilibrium import by_quadrature, by_sampling
from .sampler import Sampler, Stream
from .unseen import UnseenEvents, departure


class MicroMacro(Sampler):
    peak_arrays = 15
    _uses_equilibrium = True
    _control_ratios = (1,)
    sample_moments = 3

    def __init__(self, inputs: Inputs, equilibrium_samples: int = 0, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._equilibrium_samples = equilibrium_samples

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:
        super().prepare(forward, comm)
        if self._equilibrium_samples:
            stream = Stream.EQUILIBRIUM if self._scramblings else Stream.MAIN
            design = self._samples(self._equilibrium_samples, stream, "equilibrium sample")
            self._equilibrium = by_sampling(forward, comm, design, self._parts)
        else:
            self._equilibrium = by_quadrature(forward, comm, self._inputs, self._parts)

    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        self._f, self._g, self._f_inf = (self._moments(scheduler, name) for name in ("f", "g", "f_inf"))
        self._values, self._values_inf = self._table(scheduler, "values"), self._table(scheduler, "f_inf_values")
        return [self._record]

    def _record(self, output: int, ensemble: Ensemble) -> None:
        f, f_inf = ensemble.quantities(output), ensemble.equilibrium(output)
        for moments, values in ((self._f, f), (self._g, f - f_inf), (self._f_inf, f_inf)):
            moments.record(output, values, ensemble.points)
        self._values.add(output, ensemble.points.indices, f)
        self._values_inf.add(output, ensemble.points.indices, f_inf)

    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        exact, solves = self._equilibrium, self._g.weight
        term = Term(self.design, self._g, self._values, self._values_inf)
        stderr, variance = term.guard(np.sqrt(self._g.error_squared()), self._g.variance()), self._f.variance()
        of_control = (
            self._f_inf.variance()[:, forward.first_observable :],
            exact.of_observables(exact.variance, forward),
        )
        margins = term.margins(stderr, variance, of_control) + exact.margins(forward)
        mean = self._g.mean.copy()
        stderr *= stderr
        variance -= self._f_inf.variance()
        for output in range(len(mean)):
            mean[output] += forward.equilibria.unpack(exact.mean, output)
            variance[output] += forward.equilibria.unpack(exact.variance, output)
            if np.isfinite(exact.samples) and not self._scramblings:  # the solves are among its samples
                stderr[output] *= 1 - solves[output] / exact.samples
                stderr[output] += np.maximum(variance[output], 0) / exact.samples
            else:
                stderr[output] += forward.equilibria.unpack(exact.error, output) ** 2
        np.sqrt(stderr, out=stderr)
        estimate = Estimate(mean, variance, stderr, solves.astype(int), quantiles=self._quantiles(forward))
        # The margins take the two sample sets for independent, which errs on the wrong side if g goes with f_inf.
        estimate.bound = np.maximum(margins.bound(variance), 2 * stderr)
        estimate.warnings = [
            *exact.warnings,
            *self._warn_if_no_gain(forward),
            *exact.warn_if_quadrature_dominates(mean, stderr, forward),
            *warn_if_negative(estimate, forward, "sampling error takes"),
        ]
        return estimate, [stderr]

    def _departure(self, events: UnseenEvents, estimate: Estimate) -> Floats:
        assert events.f_inf
        f, f_inf = self._f, self._f_inf
        return departure(events.f, f.mean, f.variance()) - departure(events.f_inf, f_inf.mean, f_inf.variance())

    def _quantiles(self, forward: ForwardMap) -> Floats:
        """Sharpen the quantiles by f_inf. Where that fails, leave out those that only dropped samples reached."""
        values, scales = self._values, forward.scales(self._f.mean)[:, forward.first_observable :]
        control = self._equilibrium.as_control(self._values_inf, self.design.worth(values.counts()), forward)
        quantiles, is_sharpened = values.sharpened_quantiles([control], scales)
        is_reached = reached_levels(values.counts())
        is_rough = ~is_sharpened & (np.ptp(quantiles, axis=2) > 1e3 * ROUND_OFF * scales)
        return np.where(is_rough[:, :, None] & (is_reached[0] & ~is_reached)[:, None], np.nan, quantiles)

    def _warn_if_no_gain(self, forward: ForwardMap) -> list[str]:
        f, cells = self._f, slice(forward.cells)
        squares = f.squares[-1, cells], self._g.squares[-1, cells], f.weight[-1] * (ROUND_OFF * f.mean[-1, cells]) ** 2
        spread_f, spread_g, noise = np.sqrt(forward.spatial.sum(np.array([part.sum() for part in squares])))
        if spread_g <= max(0.9 * spread_f, noise):
            return []
        return [
            f"g = f - f_inf has not decayed by the end: its spread is {spread_g / max(spread_f, noise):.2g} "
            "times that of f, so this is no better than plain Monte Carlo. Run longer, or use control-variate."
        ]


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
    """FM3C: all samples advance side by side, and as the variance of g falls, those of the highest indices go."""

    streams = False

    def __init__(self, inputs: Inputs, min_samples: int, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self.min_samples = max(min_samples, self._scramblings)  # the error bar needs every scrambling

    def _sample(self, scheduler: Scheduler) -> Estimate:
        (record,), samples = self._accumulate(scheduler), self.design.size
        main = self.sample_sets()[0]
        if main.name not in scheduler.counts:  # or else a checkpoint's solves are those of unseen events
            scheduler.hold(main, record)
        # Rows of (time, solves left); and the steps taken, the budget and the variance of g at the last look.
        state = scheduler.keep_state(
            history=np.array([[0.0, samples]]), course=np.array([0, samples, self._variance_of_g(scheduler)])
        )
        budget = SampleBudget(samples, self.min_samples)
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
        scheduler.counts[main.name] = samples
        scheduler.merge()
        counts = self._f.weight.astype(int)  # before the events' accumulators undo the merge
        estimate, _ = self._estimate_so_far(scheduler.forward, self._events(scheduler, budget.active), counts)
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
        if not moments.combine(comm).weight[0]:  # a run that resumes after its last step holds nothing
            return 0.0
        variance, cells = forward.spatial.sum(np.array([moments.variance().sum(), own_cells]))
        f = forward.equilibria.profile(self._equilibrium.mean) + forward.spatial.max(np.abs(moments.mean).max(axis=1))
        is_round_off = variance <= ROUND_OFF**2 * (f**2).mean() * cells
        return 0.0 if is_round_off else float(variance)

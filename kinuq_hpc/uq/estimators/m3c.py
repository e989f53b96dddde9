"""Micro-macro Monte Carlo (arXiv:1706.07500): f_inf is a control variate, and only g = f - f_inf is sampled.

    mean     = E[f_inf] + mean_M[g]
    variance = Var[f_inf] + (Var_M[f] - Var_M[f_inf])
    stderr^2 = Var_M[g] (1/M - 1/N) + variance / N + (quadrature error)^2

N counts the equilibrium's samples, of which the M solves are the first; for quadrature it is infinite. With Sobol
points the two sets are independent, and their errors add in squares.
"""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ..inputs import Inputs
from ..scheduler import Recorder, Scheduler
from .base import ROUND_OFF, Estimate, warn_if_negative
from .equilibrium import by_quadrature, by_sampling
from .sampler import Sampler, Stream


class MicroMacro(Sampler):
    peak_arrays = 12
    sample_moments = 3

    def __init__(self, inputs: Inputs, equilibrium_samples: int = 0, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._equilibrium_samples = equilibrium_samples

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:
        super().prepare(forward, comm)
        if self._equilibrium_samples:
            stream = Stream.EQUILIBRIUM if self._scramblings else Stream.MAIN
            design = self._samples(self._equilibrium_samples, stream, "equilibrium sample")
            self._equilibrium = by_sampling(forward, comm, design)
        else:
            self._equilibrium = by_quadrature(forward, comm, self._inputs)

    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        self._f, self._g, self._f_inf = (self._moments(scheduler, name) for name in ("f", "g", "f_inf"))
        self._values = self._table(scheduler, "values")
        return [self._record]

    def _record(self, output: int, ensemble: Ensemble) -> None:
        f, f_inf = ensemble.quantities(output), ensemble.equilibrium(output)
        for moments, values in ((self._f, f), (self._g, f - f_inf), (self._f_inf, f_inf)):
            moments.record(output, values, ensemble.points)
        self._values.add(output, ensemble.points.indices, f)

    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        exact, solves = self._equilibrium, self._g.weight
        mean, variance, stderr = self._g.mean.copy(), self._f.variance(), self._g.error_squared()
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
        estimate = Estimate(mean, variance, stderr, solves.astype(int), quantiles=self._values.quantiles())
        estimate.warnings = [
            *exact.warnings,
            *self._warn_if_no_gain(forward),
            *exact.warn_if_quadrature_dominates(mean, stderr, forward),
            *warn_if_negative(estimate, forward, "sampling error takes"),
        ]
        return estimate, [stderr]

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

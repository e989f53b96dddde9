"""Micro-macro Monte Carlo: the equilibrium f_inf is a control variate, and only g = f - f_inf is sampled.

    mean     = E[f_inf] + mean_M[g]
    variance = Var[f_inf] + (Var_M[f] - Var_M[f_inf])
    stderr^2 = Var_M[g] (1/M - 1/N) + variance / N + (quadrature error)^2

N counts the equilibrium's samples, of which the M solves are the first; for quadrature it is infinite. With Sobol
points the two sets are independent, and their errors add in squares.
"""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...parallel.communicator import Communicator
from ..accumulators import Shelf
from ..inputs import Inputs
from ..problem import Ensemble, Problem
from ..queue import Recorder
from .base import ROUND_OFF, Estimate, warn_if_negative
from .equilibrium import Equilibrium, by_quadrature, by_sampling
from .sampler import Sampler, Stream


class MicroMacro(Sampler):
    peak_arrays = 12
    sample_moments = 3

    def __init__(self, inputs: Inputs, equilibrium_samples: int = 0, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._equilibrium_samples = equilibrium_samples

    def prepare(self, forward: Problem, comm: Communicator) -> None:
        super().prepare(forward, comm)
        if self._equilibrium_samples:
            stream = Stream.EQUILIBRIUM if self._scramblings else Stream.MAIN
            design = self._samples(self._equilibrium_samples, stream, "equilibrium sample")
            self._equilibrium = by_sampling(forward, comm, design)
        else:
            self._equilibrium = by_quadrature(forward, comm, self._inputs)

    def _tally(self, shelf: Shelf) -> "MicroMacroTally":
        return MicroMacroTally(shelf, self._equilibrium)


class MicroMacroTally:
    """The sample moments of f, g and f_inf, each over the solves that reach an output."""

    def __init__(self, shelf: Shelf, equilibrium: Equilibrium) -> None:
        self._forward, self._exact = shelf.forward, equilibrium
        self._is_nested = np.isfinite(equilibrium.samples) and not shelf.scramblings
        self._f, self._g, self._f_inf = map(shelf.moments, ("f", "g", "f_inf"))
        self._table = shelf.table("values")

    def recorders(self) -> list[Recorder]:
        return [self.record]

    def record(self, output: int, ensemble: Ensemble) -> None:
        f, f_inf = ensemble.quantities(output), self._forward.unpack(ensemble.equilibrium(), output)
        for moments, values in ((self._f, f), (self._g, f - f_inf), (self._f_inf, f_inf)):
            moments.record(output, values, ensemble.points)
        self._table.add(output, ensemble.points.indices, f)

    def estimate(self) -> tuple[Estimate, list[Floats]]:
        forward, exact, solves = self._forward, self._exact, self._g.weight
        mean, variance, stderr = self._g.mean.copy(), self._f.variance(), self._g.error_squared()
        variance -= self._f_inf.variance()
        for output in range(len(mean)):
            mean[output] += forward.unpack(exact.mean, output)
            variance[output] += forward.unpack(exact.variance, output)
            if self._is_nested:
                stderr[output] *= 1 - solves[output] / exact.samples
                stderr[output] += np.maximum(variance[output], 0) / exact.samples
            else:
                stderr[output] += forward.unpack(exact.error, output) ** 2
        np.sqrt(stderr, out=stderr)
        estimate = Estimate(mean, variance, stderr, solves.astype(int), quantiles=self._table.quantiles())
        estimate.warnings = [
            *exact.warnings,
            *self._warn_if_no_gain(),
            *exact.warn_if_quadrature_dominates(mean, stderr, forward),
            *warn_if_negative(estimate, forward, "sampling error takes"),
        ]
        return estimate, [stderr]

    def _warn_if_no_gain(self) -> list[str]:
        f, cells = self._f, slice(self._forward.cells)
        squares = f.squares[-1, cells], self._g.squares[-1, cells], f.weight[-1] * (ROUND_OFF * f.mean[-1, cells]) ** 2
        spread_f, spread_g, noise = np.sqrt(self._forward.spatial.sum(np.array([part.sum() for part in squares])))
        if spread_g <= max(0.9 * spread_f, noise):
            return []
        return [
            f"g = f - f_inf has not decayed by the end: its spread is {spread_g / max(spread_f, noise):.2g} "
            "times that of f, so this is no better than plain Monte Carlo. Run longer, or use control-variate."
        ]

"""Micro-macro Monte Carlo: the equilibrium f_inf is a control variate, and only g = f - f_inf is sampled.

    mean     = E[f_inf] + mean_M[g]
    variance = Var[f_inf] + (Var_M[f] - Var_M[f_inf])
    stderr^2 = Var_M[g] (1/M - 1/N) + variance / N + (quadrature error)^2

N counts the equilibrium's samples, of which the M solves are the first; for quadrature it is infinite.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from ..parallel.team import Team
from .designs import RandomSamples
from .equilibrium import Equilibrium, by_quadrature, by_sampling
from .estimator import Estimate, Estimator
from .laws import Law
from .moments import Moments
from .problem import Ensemble, Problem

# Spreads below this share of f are round-off.
ROUND_OFF = 1e-13


class MicroMacro(Estimator):
    peak_arrays = 9

    def __init__(
        self, laws: Mapping[str, Law], samples: int, seed: int, equilibrium_samples: int | None = None
    ) -> None:
        self.design = RandomSamples(laws, samples, seed)
        self._laws = laws
        self._cheap_design = (
            RandomSamples(laws, equilibrium_samples, seed, "equilibrium sample") if equilibrium_samples else None
        )

    def prepare(self, problem: Problem, team: Team) -> None:
        if self._cheap_design:
            self._equilibrium = by_sampling(problem, team, self._cheap_design)
        else:
            self._equilibrium = by_quadrature(problem, team, self._laws)

    def estimate(self, problem: Problem, team: Team) -> Estimate:
        tally = ControlledTally(problem, self._equilibrium)
        self._stream(problem, team, tally.moments, tally.record)
        return tally.estimate(team)


class ControlledTally:
    """The sample moments of f, g and f_inf, each over the solves that reach an output."""

    def __init__(self, problem: Problem, equilibrium: Equilibrium) -> None:
        outputs = len(problem.timeline.outputs)
        self._problem = problem
        self._exact = equilibrium
        self._f = Moments(outputs, problem.quantities)
        self._g = Moments(outputs, problem.quantities)
        self._f_inf = Moments(outputs, problem.quantities)
        self.moments = {"f": self._f, "g": self._g, "f_inf": self._f_inf}

    def record(self, output: int, ensemble: Ensemble) -> None:
        f, f_inf = ensemble.quantities(output), self._problem.unpack(ensemble.equilibrium(), output)
        for moments, values in ((self._f, f), (self._g, f - f_inf), (self._f_inf, f_inf)):
            moments.add(output, values, ensemble.points.weights)

    def estimate(self, team: Team) -> Estimate:
        """Collective, and final: it reuses the moments' memory."""
        exact, unpack = self._exact, self._problem.unpack
        f, g, f_inf = (moments.combine(team) for moments in (self._f, self._g, self._f_inf))
        warnings = exact.warnings + self._warn_if_no_gain()
        mean, variance, stderr = g.mean, f.squares, g.squares
        for output, solves in enumerate(g.weight):
            freedom = max(solves - 1, 1)
            mean[output] += unpack(exact.mean, output)
            variance[output] = unpack(exact.variance, output) + (f.squares[output] - f_inf.squares[output]) / freedom
            sampling = g.squares[output] / freedom * (1 / solves - 1 / exact.samples)
            sampling += np.maximum(variance[output], 0) / exact.samples
            stderr[output] = np.hypot(np.sqrt(sampling), unpack(exact.quadrature_error, output))
        warnings += self._warn_if_quadrature_dominates(mean, stderr) + self._warn_if_negative(mean, variance)
        return Estimate(mean, variance, stderr, g.weight.astype(np.int64), warnings=warnings)

    def _warn_if_no_gain(self) -> list[str]:
        cells = self._problem.cells
        spread_f, spread_g = (np.sqrt(moments.squares[-1, :cells].sum()) for moments in (self._f, self._g))
        noise = ROUND_OFF * np.sqrt(self._f.weight[-1] * (self._f.mean[-1, :cells] ** 2).sum())
        if spread_g <= max(0.9 * spread_f, noise):
            return []
        return [
            f"g = f - f_inf has not decayed by the end: its spread is {spread_g / max(spread_f, noise):.2g} "
            "times that of f, so this is no better than plain Monte Carlo. Run longer, or use collocation."
        ]

    def _warn_if_negative(self, mean: Floats, variance: Floats) -> list[str]:
        mean, variance = mean[:, : self._problem.cells], variance[:, : self._problem.cells]
        noise = ROUND_OFF * mean.max()
        dips = [
            f"{name} to {values.min():.1e} (its peak is {values.max():.1e})"
            for name, values, floor in (("the mean", mean, noise), ("the variance", variance, noise**2))
            if values.min() < -max(floor, ROUND_OFF * values.max())
        ]
        if not dips:
            return []
        return [f"sampling error takes {' and '.join(dips)}. Nothing was clipped."]

    def _warn_if_quadrature_dominates(self, mean: Floats, stderr: Floats) -> list[str]:
        """Judges f as a whole, and each observable."""
        parts = [0, *range(self._problem.cells, self._problem.quantities)]
        at_end = self._problem.unpack(self._exact.quadrature_error, len(mean) - 1), np.abs(mean[-1]), stderr[-1]
        error, size, total_error = (np.add.reduceat(values, parts) for values in at_end)
        negligible = 1e-6 * size + 1e3 * ROUND_OFF  # an observable may be zero but for round-off
        if (error <= np.maximum(0.7 * total_error, negligible)).all():
            return []
        return [
            "the equilibrium's quadrature is inexact: it causes most of stderr, and the variance may be far off. "
            "f_inf or an observable is not smooth in the inputs, or they are many. Set method.equilibrium_samples."
        ]

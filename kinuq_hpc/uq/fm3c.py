"""Fast micro-macro Monte Carlo: as the variance of g falls, so does the number of samples."""

import math
from collections.abc import Mapping

import numpy as np

from ..parallel.team import Team
from .estimator import Estimate
from .laws import Law
from .m3c import ROUND_OFF, ControlledTally, MicroMacro
from .moments import Moments
from .problem import Ensemble, Problem


class SampleBudget:
    """A real number of samples that follows the variance of g.

    The paper rounds down at every step, which drops at least one sample a step whatever the
    variance does. Here the ratios telescope, so the count does not depend on how often we look.
    """

    def __init__(self, samples: int, fewest: int) -> None:
        self.active = samples
        self._fewest = min(samples, fewest)
        self._budget = float(samples)

    @property
    def can_shrink(self) -> bool:
        return self.active > self._fewest

    def follow(self, before: float, after: float) -> None:
        """Take in two variances of the same samples. A dropped sample never returns."""
        if before > 0:
            self._budget *= after / before
        # The slack stops round-off, which depends on the number of ranks, from costing a sample.
        affordable = math.floor(min(self._budget + 1e-6, self.active))
        self.active = max(self._fewest, affordable)


class FastMicroMacro(MicroMacro):
    """All samples advance side by side. Those with the highest indices go first."""

    streams = False

    def __init__(
        self, laws: Mapping[str, Law], samples: int, seed: int, min_samples: int, equilibrium_samples: int | None = None
    ) -> None:
        super().__init__(laws, samples, seed, equilibrium_samples)
        self._min_samples = min_samples

    def estimate(self, problem: Problem, team: Team) -> Estimate:
        tally = ControlledTally(problem, self._equilibrium)
        budget = SampleBudget(self.design.size, self._min_samples)
        history = [(0.0, budget.active)]
        with team.together():
            ensembles = list(self._start_own_solves(problem, team))
        _record(team, tally, 0, ensembles)
        variance = self._variance_of_g(problem, team, ensembles)

        for leg in problem.timeline.legs():
            with team.together():
                for ensemble in ensembles:
                    ensemble.advance(leg)
            if budget.can_shrink:
                before, variance = variance, self._variance_of_g(problem, team, ensembles)
                budget.follow(before, variance)
            if budget.active < history[-1][1]:
                history.append((leg.end, budget.active))
                ensembles = _drop_from(budget.active, team, ensembles)
                variance = self._variance_of_g(problem, team, ensembles)
            if leg.output is not None:
                _record(team, tally, leg.output, ensembles)

        estimate = tally.estimate(team)
        estimate.history = history
        return estimate

    def _variance_of_g(self, problem: Problem, team: Team, ensembles: list[Ensemble]) -> float:
        """Summed over the grid and taken over all ranks; 0 if it is only round-off.

        Transport all but keeps this sum, so it does not matter that f lags half a step between outputs.
        """
        moments = Moments(1, problem.cells)
        with team.together():
            for ensemble in ensembles:
                moments.add(0, ensemble.perturbation(), ensemble.points.weights)
        variance = moments.combine(team).variance().sum()
        f_inf = problem.unpack(self._equilibrium.mean, 0)[: problem.cells]
        is_round_off = variance <= ROUND_OFF**2 * ((f_inf + np.abs(moments.mean).max()) ** 2).sum()
        return 0.0 if is_round_off else float(variance)


def _record(team: Team, tally: ControlledTally, output: int, ensembles: list[Ensemble]) -> None:
    with team.together():
        for ensemble in ensembles:
            tally.record(output, ensemble)


def _drop_from(first_dropped: int, team: Team, ensembles: list[Ensemble]) -> list[Ensemble]:
    with team.together():
        for ensemble in ensembles:
            ensemble.keep(int(np.count_nonzero(ensemble.points.indices < first_dropped)))
    return [ensemble for ensemble in ensembles if len(ensemble.points)]

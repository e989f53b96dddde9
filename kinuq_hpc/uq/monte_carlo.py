"""Plain Monte Carlo: the sample mean, with standard error sqrt(Var[f] / M)."""

from collections.abc import Mapping

import numpy as np

from ..parallel.team import Team
from .designs import RandomSamples
from .estimator import Estimate, Estimator
from .laws import Law
from .problem import Problem


class MonteCarlo(Estimator):
    peak_arrays = 6

    def __init__(self, laws: Mapping[str, Law], samples: int, seed: int) -> None:
        self.design = RandomSamples(laws, samples, seed)

    def estimate(self, problem: Problem, team: Team) -> Estimate:
        moments = self._streamed_moments(problem, team)
        variance = moments.sample_variance()
        stderr = np.sqrt(variance / self.design.size)
        return Estimate(moments.mean, variance, stderr, np.full(len(variance), self.design.size))

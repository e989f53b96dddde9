"""Stochastic collocation: E[f] = sum of weight[k] f(node[k]) over a tensor Gauss rule."""

from collections.abc import Mapping

import numpy as np

from ..parallel.team import Team
from .designs import GaussRule
from .estimator import Estimate, Estimator
from .laws import Law
from .problem import Problem


class Collocation(Estimator):
    peak_arrays = 4
    has_stderr = False

    def __init__(self, laws: Mapping[str, Law], nodes: int | Mapping[str, int]) -> None:
        self.design = GaussRule(laws, nodes)

    def estimate(self, problem: Problem, team: Team) -> Estimate:
        moments = self._streamed_moments(problem, team)
        return Estimate(moments.mean, moments.variance(), None, np.full(len(moments.mean), self.design.size))

"""What the answers are compared with."""

from functools import cache

import numpy as np

from kinuq_hpc.arrays import Floats
from tests.exact import Bump, kinetic_solution

from . import with_etd
from .problem import END, LENGTH, NODES, WEIGHTS, Problem, Setting, W, X

BUMPS = Bump(0.5, 5, 1.5, 1 / 16, 1 / 4), Bump(0.5, 5, -1.5, 1 / 16, 1 / 4)
# The second is coarser in every respect, and only shows how far the first has converged.
REFERENCE, CHECK = Setting(69, 112, 1500, -4.6, 4.6, 2), Setting(61, 100, 1100, -4.4, 4.5, 2)


@cache
def truth(problem: Problem) -> Floats:
    """Return the mean f on X and W: the exact one if there is one, or else a spectral solver's at high resolution."""
    if problem.alpha or problem.sharpness:
        return with_etd.prepare(problem, REFERENCE).answer().f
    members = [kinetic_solution(BUMPS, D, END, X.centres, W.centres, LENGTH) for D in problem.diffusions(NODES)]
    return np.average(members, axis=0, weights=WEIGHTS)


def doubt(problem: Problem) -> float:
    """Return the distance of a coarser solve from the truth, which bounds the reference's own error."""
    return with_etd.prepare(problem, CHECK).answer().error(truth(problem))

"""The mean and variance of f_inf, which cost no solves and so can be had almost exactly."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, chunks
from ..errors import InputError
from ..parallel.team import Team
from ..points import InadmissiblePointsError, Points
from .designs import Design, GaussRule, RandomSamples, ShiftedLattice
from .laws import Law, Uniform
from .moments import Moments
from .problem import Problem

MOST_NODES = 2**14
_MOST_NODES_FOR_ONE_INPUT = 256
_FEWEST_NODES_FOR_ONE_INPUT = 3
_CONVERGED = 1e-13
# A normal input reaches, far out, values where any model fails, such as a negative diffusion.
_NEGLIGIBLE_PROBABILITY = 1e-3
# Student's t with this many shifts exceeds this many standard errors about once in 40,000 times.
_SHIFTS, _SIGNIFICANT = 16, 6.0


@dataclass(frozen=True)
class Equilibrium:
    """Packed as by `Problem.equilibrium`."""

    mean: Floats
    variance: Floats
    quadrature_error: Floats  # an estimate, of `mean`
    samples: float  # infinite for quadrature
    warnings: list[str]


def by_sampling(problem: Problem, team: Team, design: Design) -> Equilibrium:
    moments, warnings = _integrate(problem, team, design)
    mean = moments.mean[0]
    return Equilibrium(mean, moments.sample_variance()[0], np.zeros_like(mean), moments.weight[0], warnings)


def by_quadrature(problem: Problem, team: Team, laws: Mapping[str, Law]) -> Equilibrium:
    """Refine a tensor Gauss rule until two in a row agree, or the next would be too large."""
    previous = None
    for nodes in _refinements(len(laws)):
        moments, warnings = _integrate(problem, team, GaussRule(laws, nodes, "equilibrium node"))
        mean = moments.mean[0]
        if previous is not None:
            error = np.abs(mean - previous)
            if error.max() <= _CONVERGED * np.abs(mean).max():
                break
        previous = mean
    if laws:
        error = np.maximum(error, _disagreement_with_lattice(problem, team, laws, mean))
    return Equilibrium(mean, moments.variance()[0], error, np.inf, warnings)


def _disagreement_with_lattice(problem: Problem, team: Team, laws: Mapping[str, Law], mean: Floats) -> Floats:
    """How far `mean` is from an unbiased estimate, where that is more than chance, and otherwise 0.

    Two Gauss rules agree perfectly if a feature lies between or beyond the nodes of both.
    """
    shifts = RandomSamples(dict.fromkeys(laws, Uniform(0, 1)), _SHIFTS, seed=0).take(range(_SHIFTS))
    lattices = (ShiftedLattice(laws, shifts[k : k + 1]) for k in range(_SHIFTS))
    means = np.array([_moments_where_admissible(problem, team, lattice)[0].mean[0] for lattice in lattices])
    distance, stderr = np.abs(means.mean(axis=0) - mean), means.std(axis=0, ddof=1) / np.sqrt(_SHIFTS)
    return np.where(distance > _SIGNIFICANT * stderr, distance, 0.0)


def _refinements(inputs: int) -> list[int]:
    """At least two node counts for each input, roughly doubling.

    Coarse rules can both miss a feature, and two even ones agree on a jump near the centre.
    So the first is already fine, and odd and even counts alternate.
    """
    finest = min(_MOST_NODES_FOR_ONE_INPUT, int(MOST_NODES ** (1 / max(inputs, 1)) + 1e-9))
    if finest < _FEWEST_NODES_FOR_ONE_INPUT:
        raise InputError(
            f"method.equilibrium_samples: with {inputs} random inputs the equilibrium is out of reach of "
            "quadrature; set this key, to a hundred times `samples` or more"
        )
    counts = [finest]
    while len(counts) < 2 or counts[-1] > (100 if inputs == 1 else 30):
        half = counts[-1] // 2
        counts.append(half + (half % 2 == counts[-1] % 2))
    return counts[::-1]


def _integrate(problem: Problem, team: Team, design: Design) -> tuple[Moments, list[str]]:
    """Moments over the design's admissible points, with a warning if others had to be left out."""
    moments, probability, complaint = _moments_where_admissible(problem, team, design)
    if probability > _NEGLIGIBLE_PROBABILITY:
        how_often = f"; such inputs have a probability of about {probability:.1g}" if probability < 1 else ""
        raise InputError(f"{complaint}{how_often}")
    if probability < _CONVERGED:
        return moments, []
    return moments, [f"{complaint}. The equilibrium leaves out such inputs, of probability {probability:.1g}."]


def _moments_where_admissible(problem: Problem, team: Team, design: Design) -> tuple[Moments, float, str | None]:
    """Also returns the probability of the points that the model rejects, and its complaint about one."""
    moments = Moments(1, problem.equilibrium_size)
    lost, complaint = np.zeros(1), None
    with team.together():
        for indices in chunks(team.share(design.size), problem.survey_size):
            points = design.take(indices)
            weight, first_complaint = _add_admissible(problem, points, moments)
            lost += weight
            complaint = complaint or first_complaint
            team.pulse.beat()
    moments.combine(team)
    return moments, team.sum(lost)[0] / (lost[0] + moments.weight[0]), team.first(complaint)


def _add_admissible(problem: Problem, points: Points, moments: Moments) -> tuple[float, str | None]:
    """Returns the weight of the points that the model rejects, and why it rejects the first."""
    lost, complaint = 0.0, None
    while len(points):
        try:
            moments.add(0, problem.equilibrium(points), points.weights)
            break
        except InadmissiblePointsError as error:
            rejected = np.broadcast_to(error.rejected, len(points))
            lost += points.weights[rejected].sum()
            complaint = complaint or str(error)
            points = points[~rejected]
    return lost, complaint

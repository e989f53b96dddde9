"""The mean and variance of f_inf, which cost no solves and so can be had almost exactly."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, chunks
from ...errors import InputError
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ...points import InadmissiblePointsError
from ..accumulators import Moments, SampleMoments
from ..designs import Design
from ..designs.quadrature import GaussRule
from ..designs.samples import Samples, ShiftedLattice
from ..inputs import Inputs
from ..laws import Uniform
from ..laws.tails import is_unbounded
from .base import ROUND_OFF

MOST_NODES = 2**14
_MOST_NODES_WITH_ROWS = 2**19  # joint draws are summed over, row by row
_MOST_NODES_FOR_ONE_INPUT = 256
_FEWEST_NODES_FOR_ONE_INPUT = 3
_CONVERGED = 1e-13
# A normal input reaches, far out, values where any model fails, such as a negative diffusion.
_NEGLIGIBLE_PROBABILITY = 1e-3
# Student's t with this many shifts exceeds this many standard errors about once in 40,000 times.
_SHIFTS, _SIGNIFICANT = 16, 6.0


@dataclass(frozen=True)
class Equilibrium:
    """The statistics of f_inf over the inputs, each packed as by `Equilibria`."""

    mean: Floats
    variance: Floats
    error: Floats  # of `mean`: the quadrature's estimated error, or the standard error
    samples: float  # infinite for quadrature
    warnings: list[str]

    def warn_if_quadrature_dominates(self, mean: Floats, stderr: Floats, forward: ForwardMap) -> list[str]:
        """Warn if the quadrature causes most of stderr[output, quantity], in the fields or in an observable."""
        parts = [0, *range(forward.first_observable, forward.quantities)]
        at_end = forward.equilibria.unpack(self.error, len(mean) - 1), np.abs(mean[-1]), stderr[-1]
        error, size, total_error = forward.spatial.sum(np.array([np.add.reduceat(values, parts) for values in at_end]))
        negligible = 1e-6 * size + 1e3 * ROUND_OFF  # an observable may be zero but for round-off
        if np.isfinite(self.samples) or (error <= np.maximum(0.7 * total_error, negligible)).all():
            return []
        return [
            "the equilibrium's quadrature is inexact: it causes most of stderr, and the variance may be far off. "
            "f_inf or an observable is not smooth in the inputs, or they are many. Set method.equilibrium_samples."
        ]


def by_sampling(forward: ForwardMap, comm: Communicator, design: Samples) -> Equilibrium:
    moments = SampleMoments(1, forward.equilibria.size, design.scramblings)
    warnings = _integrate(forward, comm, design, moments)
    stderr = np.sqrt(moments.error_squared()[0])
    return Equilibrium(moments.mean[0], moments.variance()[0], stderr, moments.weight[0], warnings)


def by_quadrature(forward: ForwardMap, comm: Communicator, inputs: Inputs) -> Equilibrium:
    """Refine a tensor Gauss rule until two in a row agree, or the next would be too large."""
    # An unbounded law's own rules may not exist at this order.
    inputs = inputs.with_stand_ins([name for name, law in inputs.germs.items() if is_unbounded(law)])
    rows = math.prod(inputs.germs[name].atoms or 1 for name in inputs.row_germs)
    counts = _refinements(len(inputs.germs) - len(inputs.row_germs), rows)
    previous, error = None, np.zeros(forward.equilibria.size)
    for nodes in counts:
        moments = Moments(1, forward.equilibria.size)
        warnings = _integrate(forward, comm, GaussRule(inputs, nodes, "equilibrium node"), moments)
        mean = moments.mean[0]
        if previous is not None:
            error = np.abs(mean - previous)
            if comm.any(error.max() <= _CONVERGED * np.abs(mean).max()):
                break
        previous = mean
    if any((law.atoms or np.inf) > nodes for name, law in inputs.germs.items() if name not in inputs.row_germs):
        error = np.maximum(error, _disagreement_with_lattice(forward, comm, inputs, mean))
    return Equilibrium(mean, moments.variance()[0], error, np.inf, warnings)


def _disagreement_with_lattice(forward: ForwardMap, comm: Communicator, inputs: Inputs, mean: Floats) -> Floats:
    """Return how far `mean` is from an unbiased estimate, where that is more than chance, and otherwise 0.

    Two Gauss rules agree perfectly if a feature lies between or beyond the nodes of both.
    """
    shifts = Samples(Inputs(dict.fromkeys(inputs.germs, Uniform(0, 1))), _SHIFTS, seed=0).take(range(_SHIFTS))
    means = np.zeros((_SHIFTS, len(mean)))
    for k in range(_SHIFTS):
        moments = Moments(1, len(mean))
        _add_where_admissible(forward, comm, ShiftedLattice(inputs, shifts[k : k + 1].values), moments)
        means[k] = moments.mean[0]
    distance, stderr = np.abs(means.mean(axis=0) - mean), means.std(axis=0, ddof=1) / np.sqrt(_SHIFTS)
    return np.where(distance > _SIGNIFICANT * stderr, distance, 0.0)


def _refinements(inputs: int, rows: int) -> list[int]:
    """List at least two node counts for each input, roughly doubling.

    Coarse rules can both miss a feature, and two even ones agree on a jump near the centre.
    So the first is already fine, and odd and even counts alternate.
    """
    if not inputs and rows <= _MOST_NODES_WITH_ROWS:
        return [1]
    affordable = min(MOST_NODES, _MOST_NODES_WITH_ROWS / rows)
    finest = min(_MOST_NODES_FOR_ONE_INPUT, int(affordable ** (1 / max(inputs, 1)) + 1e-9))
    if finest < _FEWEST_NODES_FOR_ONE_INPUT:
        subject = f"{inputs} random inputs" + (f" beside {rows:,} rows of data" if rows > 1 else "")
        raise InputError(
            f"method.equilibrium_samples: with {subject} the equilibrium is out of reach of "
            "quadrature; set this key, to a hundred times `samples` or more"
        )
    counts = [finest]
    while len(counts) < 2 or counts[-1] > (100 if inputs == 1 else 30):
        half = counts[-1] // 2
        counts.append(half + (half % 2 == counts[-1] % 2))
    return counts[::-1]


def _integrate(forward: ForwardMap, comm: Communicator, design: Design, moments: Moments) -> list[str]:
    """Fill `moments` from the design's admissible points, and warn if others had to be left out."""
    probability, complaint = _add_where_admissible(forward, comm, design, moments)
    if probability > _NEGLIGIBLE_PROBABILITY:
        how_often = f"; such inputs have a probability of about {probability:.1g}" if probability < 1 else ""
        raise InputError(f"{complaint}{how_often}")
    if probability < _CONVERGED:
        return []
    return [f"{complaint}. The equilibrium leaves out such inputs, of probability {probability:.1g}."]


def _add_where_admissible(
    forward: ForwardMap, comm: Communicator, design: Design, moments: Moments
) -> tuple[float, str | None]:
    """Fill `moments`. Returns the probability of the points that the model rejects, and its complaint about one."""
    lost, complaint = np.zeros(1), None
    with comm.together():
        for indices in chunks(comm.share(design.size), forward.discretisation.evaluation_size):
            points = design.take(indices)
            while len(points):
                try:
                    moments.record(0, forward.equilibria.at(points), points)
                    break
                except InadmissiblePointsError as error:
                    rejected = np.broadcast_to(error.rejected, len(points))
                    lost += points.weights[rejected].sum()
                    points, complaint = points[~rejected], complaint or str(error)
            comm.heartbeat.beat()
    moments.combine(comm)
    return comm.sum(lost)[0] / (lost[0] + moments.weight[0]), comm.first(complaint)

"""The mean and variance of f_inf, which cost no solves and so can be had almost exactly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats, chunks
from ...errors import InputError
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ...points import InadmissiblePointsError, Points
from ..accumulators import Moments, SampleMoments
from ..designs import Design, Listed
from ..designs.quadrature import GaussRule, tensor_size
from ..designs.samples import LatinLattice, Samples, ShiftedLattice
from ..inputs import Inputs
from ..laws import Uniform
from ..laws.tails import is_unbounded
from ..quantiles import KnownQuantiles, ValueTable, reached_levels, samples_kept
from .base import ROUND_OFF
from .bounds import Margins, Term
from .unseen import Parts, departure

MOST_NODES = 2**14
_MOST_NODES_WITH_ROWS = 2**19  # joint draws are summed over, row by row
_MOST_NODES_FOR_ONE_INPUT = 256
_FEWEST_NODES_FOR_ONE_INPUT = 3
_CONVERGED = 1e-13
# A normal input reaches, far out, values where any model fails, such as a negative diffusion.
_NEGLIGIBLE_PROBABILITY = 1e-3
# Student's t with this many shifts exceeds this many standard errors about once in 40,000 times.
_SHIFTS, _SIGNIFICANT = 16, 6.0
# A coarser rule has large last coefficients even where f_inf is smooth, and the lattices see its error at a jump.
_FEWEST_NODES_FOR_NULL_RULES = 16
# One shift this many times further off than most has met what those have not.
_OUTLYING = 100
_POINTS_OF_EVENTS = 32

# Told the packed values[point, value] of each batch of points.
Listener = Callable[[Points, Floats], None]


@dataclass(frozen=True)
class Equilibrium:
    """The statistics of f_inf over the inputs, each packed as by `Equilibria`."""

    mean: Floats
    variance: Floats
    error: Floats  # of `mean`: the quadrature's estimated error, or the standard error
    packed_margins: Margins  # as of a single output
    quantiles: Floats  # [observable, level]
    worth: float  # the independent samples that would give those as well
    samples: float  # infinite for quadrature
    warnings: list[str]

    def margins(self, forward: ForwardMap) -> Margins:
        own = self.packed_margins
        mean = np.array([forward.equilibria.unpack(own.mean[0], k) for k in range(len(forward.timeline.outputs))])
        return Margins(mean, _by_output(own.below[0], forward), _by_output(own.above[0], forward))

    @staticmethod
    def of_observables(packed: Floats, forward: ForwardMap) -> Floats:
        """Take values[output, observable] out of packed ones."""
        return _by_output(packed[-_observables(forward) :], forward)

    def as_control(self, table: ValueTable, worths: Floats, forward: ForwardMap) -> KnownQuantiles:
        """Offer the quantiles to solves that have these values of f_inf, and these `worths` at each output."""
        doubts = worths / self.worth if reached_levels(np.array(self.worth)).all() else np.full(len(worths), np.inf)
        return KnownQuantiles(table, _by_output(self.quantiles, forward), doubts)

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


def by_sampling(forward: ForwardMap, comm: Communicator, design: Samples, parts: Parts) -> Equilibrium:
    moments = SampleMoments(1, forward.equilibria.size, design.scramblings)
    table = _table(forward, min(design.size, samples_kept(1, _observables(forward))))
    sightings = _Sightings(parts)
    warnings = _integrate(forward, comm, design, moments, _entering(table), sightings.add)
    term, variance = Term(design, moments, table.combine(comm)), moments.variance()
    stderr = term.guard(np.sqrt(moments.error_squared()), variance)
    shift, square = np.split(sightings.missed(forward, comm, moments), [forward.equilibria.size])
    return Equilibrium(
        moments.mean[0],
        variance[0],
        np.hypot(stderr[0], shift),
        term.margins(stderr, variance) + Margins(2 * shift[None], 2 * square[None], 2 * square[None]),
        table.quantiles()[0],
        design.worth(table.counts())[0],
        moments.weight[0],
        warnings,
    )


def by_quadrature(forward: ForwardMap, comm: Communicator, inputs: Inputs, parts: Parts) -> Equilibrium:
    """Refine a tensor Gauss rule until two in a row agree, or the next would be too large.

    Errors are those of the packed means, and then of the observables' variances.
    """
    lattice, size, observed = LatinLattice(inputs), forward.equilibria.size, slice(-_observables(forward), None)
    # An unbounded law's own rules may not exist at this order.
    inputs = inputs.with_stand_ins([name for name, law in inputs.germs.items() if is_unbounded(law)])
    rows = math.prod(inputs.germs[name].atoms or 1 for name in inputs.row_germs)
    counts = _refinements(len(inputs.germs) - len(inputs.row_germs), rows)
    inputs = inputs.enumerating(partial(tensor_size, nodes=counts[-1]), most_values=math.inf)
    atoms = [law.atoms or np.inf for name, law in inputs.germs.items() if name not in inputs.enumerated]
    counts = counts if atoms else [1]
    previous, error = None, np.zeros(size + _observables(forward))
    for nodes in counts:
        moments, rule = Moments(1, size), GaussRule(inputs, nodes, "equilibrium node")
        centre = (error if previous is None else previous)[:size][observed]
        survey = _Survey(rule, size, centre, with_null_rules=nodes == counts[-1] >= _FEWEST_NODES_FOR_NULL_RULES)
        sightings = _Sightings(parts)
        warnings = _integrate(forward, comm, rule, moments, survey.add, sightings.add)
        found = np.append(moments.mean[0], moments.variance()[0, observed])
        if previous is not None:
            error = np.abs(found - previous)
            if comm.any(error[:size].max() <= _CONVERGED * np.abs(found[:size]).max()):
                break
        previous = found
    if max(atoms, default=0) > nodes:
        error = np.maximum(error, _unresolved(forward, comm, inputs, found, survey))
        error = np.maximum(error, sightings.missed(forward, comm, moments))
    table = _table(forward, lattice.size)
    _add_where_admissible(forward, comm, lattice, Moments(1, size), _entering(table))
    margins = Margins(2 * error[None, :size], 2 * error[None, size:], 2 * error[None, size:])
    quantiles = table.combine(comm).quantiles()[0]
    return Equilibrium(
        found[:size], moments.variance()[0], error[:size], margins, quantiles, lattice.worth, np.inf, warnings
    )


class _Sightings:
    """Finds the parts that are the same at all points of a design, and what the events that it misses would add."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._extremes = parts, np.full((2, len(parts.names)), -np.inf)

    def add(self, points: Points, values: Floats) -> None:
        _widen(self._extremes, self._parts.at(points))

    def missed(self, forward: ForwardMap, comm: Communicator, seen: Moments) -> Floats:
        """Return the errors of the packed means, and then of the observables' variances. Collective."""
        lowest, highest = comm.max(self._extremes) if self._extremes.size else self._extremes
        points, moments = self._parts.events(highest, -lowest == highest, _POINTS_OF_EVENTS), Moments(1, seen.mean.size)
        if len(points):
            _add_where_admissible(forward, comm, Listed(points), moments)
        shift, square = moments.weight[0] * np.abs(departure(moments, seen.mean, seen.variance())[:, 0])
        return np.append(shift, square[-_observables(forward) :])


def _widen(extremes: Floats, values: Floats) -> None:
    """Take values[point, column] into the columns' negated minima and their maxima."""
    np.maximum(extremes, [-values.min(axis=0), values.max(axis=0)], out=extremes)


class _Survey:
    """What the nodes of a rule show beside the moments: the highest coefficients, and the observables' extremes."""

    def __init__(self, rule: GaussRule, size: int, centre: Floats, *, with_null_rules: bool) -> None:
        self._rule, self._centre = rule, centre
        self._nulls = np.zeros(((rule.null_rules or 0) * with_null_rules, size + len(centre)))
        self._extremes = np.full((2, len(centre)), -np.inf)

    def add(self, points: Points, values: Floats) -> None:
        observed = values[:, -len(self._centre) :]
        _widen(self._extremes, observed)
        if self._nulls.size:
            self._nulls += self._rule.null_weights(points) @ np.hstack([values, (observed - self._centre) ** 2])

    def roughness(self, comm: Communicator) -> Floats:
        """Return the size of the highest coefficients, which across a jump is that of the rule's error. Collective."""
        return np.asarray(np.hypot.reduce(comm.sum(self._nulls) if self._nulls.size else self._nulls, initial=0.0))

    def span(self, comm: Communicator) -> Floats:
        """Return the width of each observable's range over the nodes. Collective."""
        return np.asarray(comm.max(self._extremes).sum(axis=0))


def _unresolved(forward: ForwardMap, comm: Communicator, inputs: Inputs, found: Floats, survey: _Survey) -> Floats:
    """Return the error that the difference of two Gauss rules may not show in what the finer has `found`.

    Across a jump they can agree by chance, and they agree perfectly if a feature lies between or beyond the nodes of
    both. Shifted lattices give an unbiased estimate to compare with.
    """
    size, observed = forward.equilibria.size, slice(-_observables(forward), None)
    shifts = Samples(Inputs(dict.fromkeys(inputs.germs, Uniform(0, 1))), _SHIFTS, seed=0).take(range(_SHIFTS))
    offsets = np.zeros((_SHIFTS, len(found)))
    for k in range(_SHIFTS):
        moments, lattice = Moments(1, size), ShiftedLattice(inputs, shifts[k : k + 1].values)
        _add_where_admissible(forward, comm, lattice, moments)
        offsets[k, :size] = moments.mean[0] - found[:size]
        offsets[k, size:] = (moments.variance()[0] + offsets[k, :size] ** 2)[observed] - found[size:]
    distance, stderr = np.abs(offsets.mean(axis=0)), offsets.std(axis=0, ddof=1) / np.sqrt(_SHIFTS)
    # A narrow feature shows in a few shifts alone. So does a long tail, but that stays within the nodes' range.
    typical, largest = np.quantile(np.abs(offsets[:, :size]), [0.25, 1], axis=0)
    is_narrow = largest > _OUTLYING * typical + 1e3 * ROUND_OFF * np.abs(found[:size]).max()
    is_beyond = lattice.size * largest[observed] > 1.1 * survey.span(comm)
    if not all(isinstance(law, Uniform) for law in inputs.germs.values()):
        is_narrow[: observed.start] &= is_beyond[:3].any()
        is_narrow[observed] &= is_beyond
    doubt = np.minimum(survey.roughness(comm), distance + 2 * stderr)
    doubt = np.where(np.append(is_narrow, is_narrow[observed]), distance + stderr, doubt)
    return np.maximum(doubt, np.where(distance > _SIGNIFICANT * stderr, distance, 0.0))


def _observables(forward: ForwardMap) -> int:
    """Count the packed values that are observables. They come last."""
    size = forward.equilibria.size
    return size - int(forward.equilibria.unpack(np.arange(size, dtype=float), 0)[forward.first_observable])


def _by_output(values: Floats, forward: ForwardMap) -> Floats:
    """Turn values[packed observable, ...] into values[output, observable, ...]."""
    shape = len(forward.observables), *values.shape[1:]
    return np.broadcast_to(values.reshape(-1, *shape), (len(forward.timeline.outputs), *shape))


def _table(forward: ForwardMap, size: int) -> ValueTable:
    return ValueTable(1, size, _observables(forward))


def _entering(table: ValueTable) -> Listener:
    return lambda points, values: table.add(0, points.indices, values)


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


def _integrate(
    forward: ForwardMap, comm: Communicator, design: Design, moments: Moments, *listeners: Listener
) -> list[str]:
    """Fill `moments` from the design's admissible points, and warn if others had to be left out."""
    probability, complaint = _add_where_admissible(forward, comm, design, moments, *listeners)
    if probability > _NEGLIGIBLE_PROBABILITY:
        how_often = f"; such inputs have a probability of about {probability:.1g}" if probability < 1 else ""
        raise InputError(f"{complaint}{how_often}")
    if probability < _CONVERGED:
        return []
    return [f"{complaint}. The equilibrium leaves out such inputs, of probability {probability:.1g}."]


def _add_where_admissible(
    forward: ForwardMap, comm: Communicator, design: Design, moments: Moments, *listeners: Listener
) -> tuple[float, str | None]:
    """Fill `moments`. Returns the probability of the points that the model rejects, and its complaint about one."""
    lost, complaint = np.zeros(1), None
    with comm.together():
        for indices in chunks(comm.share(design.size), forward.discretisation.evaluation_size):
            points = design.take(indices)
            while len(points):
                try:
                    values = forward.equilibria.at(points)
                    moments.record(0, values, points)
                    for listen in listeners:
                        listen(points, values)
                    break
                except InadmissiblePointsError as error:
                    rejected = np.broadcast_to(error.rejected, len(points))
                    lost += points.weights[rejected].sum()
                    points, complaint = points[~rejected], complaint or str(error)
            comm.heartbeat.beat()
    moments.combine(comm)
    return comm.sum(lost)[0] / (lost[0] + moments.weight[0]), comm.first(complaint)

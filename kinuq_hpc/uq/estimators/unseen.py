"""What samples cannot show of themselves: events that none has hit, and long tails that none has reached.

The inputs enter a case through parts of its expressions, such as `a > 0.99` or `exp(a)`. Their laws cost no solves.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats, Ints, chunks
from ...errors import InputError
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap, validate_points
from ...points import Points
from ..accumulators import Moments
from ..designs import Listed
from ..designs.samples import Samples, latin_lattice
from ..inputs import Inputs
from ..quantiles import ValueTable
from ..scheduler import SampleSet, Scheduler

_NOUN = "rare point"
_FINE_LATTICE = 65521, 24221  # a prime, and its multiplier
_POINTS_AT_ONCE, _SOLVES_OF_EVENTS = 4096, 4
# An observable follows a part if that explains this share of its variance, in at least this many samples.
_EXPLAINED, _ENOUGH_TO_FOLLOW = 0.8, 6


class Parts:
    """The inputs that a case uses, and the parts of its expressions that depend on nothing else."""

    def __init__(self, forward: ForwardMap, inputs: Inputs) -> None:
        case, self._inputs = forward.discretisation.case, inputs
        expressions = [*case.model.values.values(), *case.observables.values()]
        self._used = [name for name in inputs.laws if any(name in own.variables for own in expressions)]
        self._parts = {name: part for own in expressions for name, part in own.parts_within(self._used).items()}
        self.names = [*self._parts, *(f"the input {name}" for name in self._used)]

    def at(self, points: Points) -> Floats:
        """Return values[point, part], with 0 for what is not finite."""
        columns = [part(points.values) for part in self._parts.values()] + [points.values[name] for name in self._used]
        values = np.array([np.broadcast_to(column, len(points)) for column in columns]).reshape(-1, len(points)).T
        return np.where(np.abs(values) < 1e150, values, 0.0)

    def events(self, usual: Floats, is_unseen: Flags, most: int) -> Points:
        """Return points at which an unseen part is not as `usual`. Their weights add up to the probability of that."""
        if not is_unseen.any():
            return Points(_NOUN, np.zeros(0, np.int64), {}, np.zeros(0))
        lattice, values = self._fine
        hits = np.flatnonzero((values != usual)[:, is_unseen].any(axis=1))
        count = min(len(hits), most)
        places = hits[(2 * np.arange(count) + 1) * len(hits) // max(2 * count, 1)]
        weights = np.full(count, len(hits) / len(lattice) / max(count, 1))
        return replace(lattice[np.isin(lattice.indices, places)], indices=np.arange(count), weights=weights)

    def missed_spread(self, design: Samples, table: ValueTable) -> Floats:
        """Return how far the spread[output, observable] falls short, as that of the part which it follows does."""
        count, missed = int(table.counts()[0]), np.zeros((len(table.total), table.observables))
        if count < _ENOUGH_TO_FOLLOW or not self.names:
            return missed
        seen, known = self.at(design.take(range(count))), self.at(self._lattice()).std(axis=0)
        spread = seen.std(axis=0, ddof=1)
        is_short = (known > 1.1 * spread) & (np.ptp(seen, axis=0) > 0)
        if not is_short.any():
            return missed
        scores, shortfall = (
            (seen - seen.mean(axis=0))[:, is_short] / spread[is_short],
            known[is_short] / spread[is_short] - 1,
        )
        for output in range(len(missed)):
            values = table.at(output)[:count]
            values = values - values.mean(axis=0)
            slopes = np.abs(scores.T @ values) / (count - 1)
            best = slopes.argmax(axis=0)
            follows = slopes.max(axis=0) ** 2 > _EXPLAINED * values.var(axis=0, ddof=1)
            missed[output] = follows * slopes.max(axis=0) * shortfall[best]
        return missed

    @cached_property
    def _fine(self) -> tuple[Points, Floats]:
        lattice = self._lattice(*_FINE_LATTICE)
        return lattice, self.at(lattice)

    def _lattice(self, *size: int) -> Points:
        germs = latin_lattice(self._inputs.germs, *size)
        return self._inputs.points(_NOUN, np.arange(len(next(iter(germs.values())))), germs)


class UnseenEvents:
    """The inputs at which a part differs from the one value that it has in the first `count` samples of a design.

    Attributes:
        f: The moments of a few solves at such inputs, and `f_inf` those of their equilibria, if asked for.
    """

    def __init__(
        self, parts: Parts, design: Samples, count: int, scheduler: Scheduler, *, with_equilibria: bool
    ) -> None:
        self._parts, self._design, self._scheduler = parts, design, scheduler
        self._usual = parts.at(design.take(range(1)))[0]
        self._first_change, self._looked_at = np.full(len(parts.names), np.inf), 0
        points = parts.events(self._usual, self._is_unseen(count), min(_SOLVES_OF_EVENTS, count // 2))
        # The monitor weighs them against samples, whose weight is 1.
        self._solves = SampleSet("unseen", Listed(replace(points, weights=count * points.weights)), len(points))
        if len(points):
            self.f = self._moments("unseen")
            self.f_inf = self._moments("unseen_inf") if with_equilibria else None

    def probabilities(self, counts: Ints) -> Floats:
        """Return that of the events that each count of samples misses."""
        if not self._solves.count:
            return np.zeros(len(counts))
        distinct, places = np.unique(counts, return_inverse=True)
        events = [self._parts.events(self._usual, self._is_unseen(count), 1) for count in distinct.tolist()]
        return np.array([points.weights.sum() for points in events])[places]

    def likeliest(self, count: int) -> str:
        """Name the part whose event is the most likely, of those that `count` samples miss."""
        alone = np.diag(self._is_unseen(count))
        return self._parts.names[np.argmax([self._parts.events(self._usual, own, 1).weights.sum() for own in alone])]

    def solve(self) -> None:
        """Fill the moments, unless that is done, from those of the points that the model accepts. Collective."""
        scheduler, solves = self._scheduler, self._solves
        if solves.name not in scheduler.counts:
            scheduler.expect(solves.count * solves.cost(scheduler.forward.discretisation))
        if scheduler.forward.spatial.split.ranks == 1:
            scheduler.solve(solves, self._record, on_failure=lambda index, cause: None)
        elif self._are_admissible():
            scheduler.solve(solves, self._record)
        scheduler.merge()

    def _is_unseen(self, count: int) -> Flags:
        for indices in chunks(range(self._looked_at, count), _POINTS_AT_ONCE):
            if np.isfinite(self._first_change).all():
                break
            differs = self._parts.at(self._design.take(indices)) != self._usual
            self._first_change = np.minimum(self._first_change, np.where(differs.T, indices, np.inf).min(axis=1))
        self._looked_at = max(count, self._looked_at)
        return self._first_change >= count

    def _moments(self, name: str) -> Moments:
        forward = self._scheduler.forward
        return self._scheduler.keep(name, Moments(len(forward.timeline.outputs), forward.quantities), forward.layout)

    def _record(self, output: int, ensemble: Ensemble) -> None:
        f_inf, f = ensemble.equilibrium(output) if self.f_inf else None, ensemble.quantities(output)
        self.f.record(output, f, ensemble.points)
        if self.f_inf and f_inf is not None:
            self.f_inf.record(output, f_inf, ensemble.points)

    def _are_admissible(self) -> bool:
        scheduler, solves = self._scheduler, self._solves
        try:
            validate_points(scheduler.forward.discretisation, solves.design.take, range(solves.count), scheduler.comm)
        except InputError:
            return False
        return True


def departure(events: Moments, mean: Floats, variance: Floats) -> Floats:
    """Return what the events add to the mean and the variance for each unit of probability; 0 if none was solved."""
    weight = events.weight[:, None]
    change = events.mean - mean
    square = change**2 + events.squares / np.where(weight > 0, weight, 1) - variance
    return np.where(weight > 0, [change, square], 0.0)

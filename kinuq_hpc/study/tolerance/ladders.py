"""The error of each axis's cells and of the steps, from a path of trials that refines one of them at a time."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...forward_map.doubling import time_order
from ...grid.compact import is_compact
from ...uq.grid_error.ladder import rule_for
from ...uq.grid_error.richardson import Richardson
from .curves import STEPS, Curve, Sizes, round_sizes
from .grading import Grading
from .trials import RESOLVED, Trial, Trials

# Neighbouring trials differ by this factor.
_RATIO = 1.5
# A size may lie this many times beyond a ladder's top: while its order is not seen, once it is, and if that is the
# scheme's own. A steeper fall is trusted less far.
_REACH, _MOST_FALL = (1.5, 2.0, 5.0), 2000.0
_LOWEST_ORDER, _ORDER_IN_SPACE = 0.7, {2: 4.0, 4: 9.0}
# A change can vanish by chance, so it is not believed to fall faster than at this order.
_HIGHEST_ORDER = 10.0
# Up to so many cells f must be resolved even if an observable is bounded. It may never be, as where D = 0.
_MOST_CELLS_FOR_SHAPE = 256
_MOST_ON_AN_AXIS, _MOST_STEPS = 2**20, 10**8
_USUAL_SHARE = 0.2  # of the tolerance, that the steps take
_ROUND_OFF = 1e-11  # of a quantity's size


class _Rung(NamedTuple):
    """The greatest change, in tolerances, between the `coarse` size and the `fine`: after t = 0, and then."""

    coarse: int
    fine: int
    later: float
    at_start: float


class Ladder:
    """The changes that one part's size makes.

    Args:
        sizes: Those that it may have.
        orders: The lowest at which its error may fall, and that where all is smooth.
        rule: The error estimate's.
        ratio: That of the size on the estimate's neighbouring grids.
        power: Of the size, that the cost grows with.
    """

    def __init__(
        self, sizes: Floats, orders: tuple[float, float], rule: Richardson, ratio: float, power: float
    ) -> None:
        self._sizes, (self._lowest, self._order), self._power = sizes, orders, power
        self._rule, self._ratio = rule, ratio
        self.rungs: list[_Rung] = []

    def curve(self, with_start: bool, is_sparse: bool = False) -> Curve:
        """Foretell the error that a run would state, from the changes to its two coarser grids.

        Where a run `is_sparse` in steps, its estimate goes by another rule too.
        """
        places, logs, orders = self._fit(with_start)

        def error_at(sizes: Floats) -> Floats:
            at = np.log(sizes)
            beyond = max(orders[0], 2) * np.maximum(places[0] - at, 0) - orders[-1] * np.maximum(at - places[-1], 0)
            return np.asarray(np.exp(np.interp(at, places, logs) + beyond))

        own, first, second = (error_at(self._sizes / self._ratio**k) for k in range(3))
        errors = self._rule.bound(first - own, second - first)
        errors = np.maximum(errors, is_sparse * self._rule.term_by_term(first - own, second - first))
        least_fall = self._sizes**-_LOWEST_ORDER  # a plateau would make the choice leap
        return Curve(self._sizes, np.maximum.accumulate((errors / least_fall)[::-1])[::-1] * least_fall, self._power)

    def next_size(self, wanted: int, with_start: bool) -> int | None:
        """Return the size to try before the `wanted` one can be trusted, if there is any."""
        bottom, top, order = min(self.rungs).coarse, max(self.rungs).fine, float(self._fit(with_start)[2][-1])
        is_seen = len(self.rungs) > 1
        reach = min(_REACH[is_seen + (is_seen and order > 0.85 * self._order)], _MOST_FALL ** (0.5 / order))
        if wanted > top * reach:
            return round(top * _RATIO)
        return round(bottom / _RATIO**2) if wanted < bottom and bottom > _RATIO**2 * self._sizes[0] else None

    def _fit(self, with_start: bool) -> tuple[Floats, Floats, Floats]:
        """Return the logarithms of each rung's coarse size and its error; and the orders below, between and above."""
        coarse, fine, later, at_start = np.array(sorted(self.rungs)).T
        places, logs = np.log(coarse), np.log(np.maximum(np.maximum(later, with_start * at_start), 1e-9))
        for k in range(1, len(logs)):
            logs[k] = max(logs[k], logs[k - 1] - _HIGHEST_ORDER * (places[k] - places[k - 1]))
        logs = np.maximum.accumulate(logs[::-1])[::-1]
        seen = (-np.diff(logs) / np.diff(places)).tolist()
        # An order that is still rising goes on to do so.
        above = (
            seen[-1] + max(seen[-1] - seen[-2], 0) / 2 if len(seen) > 1 else seen[0] if seen else min(self._order, 5)
        )
        orders = np.clip([seen[0] if seen else self._order, *seen, above], self._lowest, self._order)
        return places, logs - np.log1p(-((coarse / fine) ** orders[1:])), orders


class Ladders:
    """The ladders of all axes and of the steps.

    Args:
        least: The fewest cells of each axis.

    Attributes:
        path: The sizes that have been tried, in order.
    """

    def __init__(self, trials: Trials, least: Sizes) -> None:
        self._trials = trials
        model, order = trials.base.model, trials.case.scheme.order
        self._rule = replace(rule_for(trials.base), is_of_norms=trials.column is None)
        in_w = 6 if is_compact(model.mass.grid) else 2
        in_x = _ORDER_IN_SPACE[2 if trials.base.equation.has_fronts else order]
        self._ladders = {
            name: Ladder(
                round_sizes(max(least[name], model.cells_needed.get(name, 0)), _MOST_ON_AN_AXIS),
                (_LOWEST_ORDER, in_x if name in model.grid.space else in_w),
                self._rule,
                self._rule.cell_ratio,
                trials.cost.power(name),
            )
            for name in model.grid.axes
        }
        self._last = trials.solve(trials.first)
        self.path = [trials.first]
        for name in self._ladders:
            self._try(name, math.ceil(_RATIO * trials.first[name]))

    def add_steps(self) -> None:
        """Begin the steps' ladder from the last trial."""
        trials, steps = self._trials, self._trials.first[STEPS]
        sizes = round_sizes(round(steps / _RATIO), _MOST_STEPS) if trials.grading else np.array([float(steps)])
        order = time_order(trials.case.scheme)
        self._ladders[STEPS] = Ladder(sizes, (order / 2, order), self._rule, self._rule.ratio, 1)
        self._try(STEPS, math.ceil(_RATIO * self._last.sizes[STEPS]))

    def regrade(self, grading: Grading) -> None:
        """Take another grading of the steps, if the last trial's count of them then leaves less error."""
        trials, last = self._trials, self._last
        ladder, kept, fewer = self._ladders[STEPS], trials.grading, round(last.sizes[STEPS] / _RATIO)
        trials.grading = grading
        self._last = trials.solve(last.sizes | {STEPS: fewer})
        self.add_steps()
        if self._ladders[STEPS].curve(False).error_at(last.sizes[STEPS]) > ladder.curve(False).error_at(
            last.sizes[STEPS]
        ):
            self._ladders[STEPS], trials.grading, self._last = ladder, kept, last

    @property
    def round_off(self) -> float:
        """The least error that can be aimed at, in tolerances."""
        trials = self._trials
        scale = 1.0 if trials.column is None else float(np.abs(self._last.observables[:, :, trials.column]).max())
        return _ROUND_OFF * scale / trials.goal.tolerance

    def curves(self, with_start: bool = False) -> dict[str, Curve]:
        """Return each part's curve. Until the steps have a ladder, their error is guessed."""
        trials, curves, is_sparse = self._trials, {}, False
        if steps := trials.first.get(STEPS):
            guess = Curve(np.array([float(steps)]), np.array([_USUAL_SHARE]))
            curves[STEPS] = own = self._ladders[STEPS].curve(with_start) if STEPS in self._ladders else guess
            likely = own.best_at(1 / (time_order(trials.case.scheme) * _USUAL_SHARE))
            is_sparse = bool(trials.grading and trials.grading.is_sparse(trials.case.time.outputs, likely))
        return curves | {name: self._ladders[name].curve(with_start, is_sparse) for name in trials.cost.axes}

    def climb(self, wanted: Callable[[], Sizes], seconds: float, with_start: bool = False) -> None:
        """Make trials until the sizes that are `wanted` are near tried ones, or the `seconds` are spent."""
        closed = set() if self._trials.grading else {STEPS}
        while True:
            curves = self.curves(with_start)
            moves = {
                name: size
                for name, own in wanted().items()
                if name in self._ladders.keys() - closed and (size := self._ladders[name].next_size(own, with_start))
            }
            if not moves:
                return
            now = self._last.sizes
            # Going down makes the other trials cheaper. Otherwise the largest error goes first, as it may mask others.
            name = max(moves, key=lambda name: (moves[name] < now[name], curves[name].error_at(now[name])))
            if not (self._can_try(now | {name: moves[name]}, seconds) and self._try(name, moves[name])):
                closed.add(name)

    def _can_try(self, sizes: Sizes, seconds: float) -> bool:
        trials = self._trials
        cost = trials.cost.of_solves(sizes, len(trials.points)) + trials.cost.of_set_up(sizes)
        return trials.has_room(sizes, self._last) and trials.spent + cost <= seconds

    def _try(self, name: str, size: int) -> bool:
        """Add a rung to one ladder, and say whether the case allows that size."""
        ladder, last = self._ladders[name], self._last
        if any(size == rung.coarse or size == rung.fine for rung in ladder.rungs):
            return False
        try:
            if ladder.rungs and last.sizes[name] < (top := max(ladder.rungs).fine) < size:  # it had gone down
                last = self._trials.solve(last.sizes | {name: top})
            trial = self._trials.solve(last.sizes | {name: size})
        except InputError:
            if not ladder.rungs:
                raise
            return False
        coarse, fine = (last, trial) if size > last.sizes[name] else (trial, last)
        changes = self._in_tolerances(coarse, fine, fine.sizes[name] <= _MOST_CELLS_FOR_SHAPE)
        ladder.rungs.append(_Rung(coarse.sizes[name], fine.sizes[name], changes[1:].max(), changes[0]))
        self.path.append(trial.sizes)
        self._last = trial
        return True

    def _in_tolerances(self, coarse: Trial, fine: Trial, shape_counts: bool) -> Floats:
        trials = self._trials
        of_f, changes = trials.changes(coarse, fine)
        changes = changes / trials.goal.tolerance
        changes[changes < self.round_off / 100] = 0.0
        changes[1:] = np.maximum(changes[1:], shape_counts * of_f[1:] / RESOLVED)
        return changes

"""Adaptive steps: a pilot solves a few fixed points on a small grid, and its errors tell the steps for all."""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..errors import InputError, RunError
from ..grid import Axis, Grid
from ..grid.decomposition import ONE_RANK
from ..parallel.communicator import Communicator
from ..points import Points, SolveError, blaming
from ..solver.kernels.jit import is_cached, sole_compiler
from ..solver.step_errors import Stretch, cheapest_timeline
from ..solver.steppers import STEPPERS
from ..solver.timeline import Schedule, Timeline
from .discretisation import Discretisation, resized
from .doubling import Care, Solves, doubled, time_order
from .validation import CoefficientSummary

# About the most cells on an axis of the first grid that is tried, by the count of axes; and the most of any grid.
_CELLS_OF_AN_AXIS, _MOST_CELLS = {1: 512, 2: 48, 3: 20, 4: 14}, 2**20
# It solves as many points as have these cells between them, but two unless it is hasty.
_CELLS_OF_ALL_POINTS = 4_000
# It is hasty on a grid of more cells than this, which are also more than this part of the case's.
_MANY_CELLS, _LARGE_PART = 10_000, 0.03
# It takes each care in turn until the error is below that, of steps or cells, at which a solution shows too little.
_HASTE, _CARES, _ASTRAY = Care(1e-2, 1.0, 10), [Care(tolerance, 1 / 8, 24) for tolerance in (1e-3, 3e-5, 1e-6)], 0.15
# The grids that show the cells' error are this much coarser, and are compared at up to so many outputs.
_COARSER, _LOOKS = 1.3, 12
# The aim as a part of the cells' error; its least as a part of that at the worst output; and its range.
_SHARE_OF_STEPS, _LEAST_OF_THE_WORST, _AIMS = 0.5, 0.002, (1e-9, 5e-3)


def adapt_steps(discretisation: Discretisation, comm: Communicator) -> None:
    """Choose the steps if they are adaptive, unless a checkpoint has given them. Collective."""
    if discretisation.awaits_schedule:
        schedule = comm.on_root(lambda: Pilot(discretisation, comm.heartbeat.beat).schedule())
        with comm.together():
            discretisation.adapt(schedule)


class Pilot:
    """What steps do to a discretisation's case, as one rank finds alone. It calls `beat` every few steps.

    Neither the method nor the split has a say. If it fails, the steps are the default ones and the run names the fault.
    """

    def __init__(self, discretisation: Discretisation, beat: Callable[[], None] = lambda: None) -> None:
        self._own, self._limits = discretisation, discretisation.rules.limits()
        self._trial: _Trial | None = None
        most = _CELLS_OF_AN_AXIS[len(discretisation.grid.axes)]
        grid = _capped(discretisation.grid, most)
        with suppress(InputError, RunError):
            while not (self._trial and (grid.cells > _MOST_CELLS or self._trial.stands_for(discretisation.grid))):
                is_hasty = grid.cells > max(_MANY_CELLS, _LARGE_PART * discretisation.grid.cells)
                self._trial = _Trial(_implicit_on(grid, discretisation), self._limits, is_hasty, beat)
                grid = _capped(discretisation.grid, most := math.ceil(1.5 * most))

    def schedule(self, error: Floats | float | None = None) -> Schedule:
        """The steps that leave about this L1 error in f, or error[output]; or else half of what the cells do."""
        if not self._trial:
            return self._own.rules.first.schedule
        errors = self._aims(self._trial) if error is None else np.broadcast_to(error, len(self._limits.outputs))
        return cheapest_timeline(
            self._trial.stretches, time_order(self._trial.own.scheme), self._limits, errors
        ).schedule

    def _aims(self, trial: "_Trial") -> Floats:
        errors = np.zeros(len(trial.looks))
        for cells in trial.cells:
            with suppress(InputError, RunError):
                errors += cells.errors / cells.gain(self._own.grid, trial.own.grid)
        aims = (_SHARE_OF_STEPS * np.maximum(errors, _LEAST_OF_THE_WORST * errors.max())).clip(*_AIMS)
        return np.asarray(np.exp(np.interp(self._limits.outputs, list(trial.looks), np.log(aims))))


class _Trial:
    """The pilot's solves on one grid.

    Attributes:
        looks: The fields[point, value] that whole steps give, by the time of some outputs or just after.
        cells: The errors of its cells of velocity, and of space if there is any.
    """

    def __init__(self, own: Discretisation, limits: Timeline, is_hasty: bool, beat: Callable[[], None]) -> None:
        self.own, self.points, self.beat = own, _points_for(own, 1 if is_hasty else 2), beat
        later = np.array(limits.outputs[1:])
        times = later[np.geomspace(1, len(later), _LOOKS).round().astype(int) - 1] if len(later) > _LOOKS else later
        work = f"pilot-{own.kernels[0]}"
        with nullcontext() if is_cached(work) else sole_compiler(work), np.errstate(all="ignore"):
            for care in [_HASTE] * is_hasty + _CARES:
                solves = Solves(own, self.points, beat)
                self.stretches: list[Stretch] = []
                self.looks: dict[float, Floats] = {}
                for stretch in doubled(solves, limits, care):
                    self.stretches.append(stretch)
                    if ((stretch.steps.origin < times) & (times <= stretch.end)).any():
                        self.looks[stretch.end] = solves.fields()
                if max(stretch.left for stretch in self.stretches) < _ASTRAY:
                    break
        self.cells = [_Cells(self, in_space) for in_space in ((False, True) if own.grid.x else (False,))]

    def stands_for(self, grid: Grid) -> bool:
        """Whether it resolves f along each axis that has fewer cells than on this grid."""
        return all(cells.gain(grid, self.own.grid) == 1 or cells.errors.max() < _ASTRAY for cells in self.cells)


class _Cells:
    """The error of a trial's cells of space or of velocity."""

    def __init__(self, trial: _Trial, in_space: bool) -> None:
        self._trial, self._in_space, own = trial, in_space, trial.own
        # Too high an order costs only steps.
        in_x = 9 if own.scheme.order == 4 and not own.equation.has_fronts else 4
        self._order = in_x if in_space else 6 if own.model.order_in_w == 4 else 2

    def gain(self, fine: Grid, coarse: Grid) -> float:
        """The factor by which the finer grid has less of it."""
        pairs = zip(self._axes(fine), self._axes(coarse), strict=True)
        return float(max(one.cells / other.cells for one, other in pairs) ** self._order)

    @cached_property
    def errors(self) -> Floats:
        """As [look], from the same steps on coarser cells."""
        trial, own, axes = self._trial, self._trial.own, self._axes(self._trial.own.grid)
        grid = resized(
            own.grid, lambda axis: max(round(axis.cells / _COARSER), min(axis.cells, 6)) if axis in axes else axis.cells
        )
        solves, found = Solves(coarse := _implicit_on(grid, own), trial.points, trial.beat), []
        for stretch in trial.stretches:
            solves.advance(stretch.steps)
            if stretch.end in trial.looks:
                found.append(solves.fields())
        looks, found_there = np.concatenate(list(trial.looks.values())), np.concatenate(found)
        apart = own.fields.distances(looks, coarse.fields, found_there, ONE_RANK).reshape(len(found), -1).mean(axis=1)
        return np.asarray(np.nan_to_num(apart) / max(self.gain(own.grid, grid) - 1, 0.1))

    def _axes(self, grid: Grid) -> list[Axis]:
        return list((grid.space if self._in_space else grid.velocity).values())


def _implicit_on(grid: Grid, own: Discretisation) -> Discretisation:
    """The case for single solves on one rank and this grid. An implicit stepper stands in for an explicit one."""
    scheme = own.model.scheme
    if (stepper := STEPPERS[scheme.stepper]).is_explicit:
        scheme = replace(scheme, stepper="patankar2" if stepper.order > 1 else "semi-implicit")
    if (grid, scheme, ONE_RANK.split) == (own.grid, own.scheme, own.split) and "galerkin" not in own.kernels:
        return own
    return own.variant(replace(own.case, grid=grid, scheme=scheme), ONE_RANK.split)


def _capped(grid: Grid, most: int) -> Grid:
    return resized(grid, lambda axis: axis.cells if axis.cells <= 1.2 * most else most)


def _points_for(own: Discretisation, fewest: int) -> Points:
    """Admissible points that stand for the inputs' laws. The probes do so best for one input, the spread for more."""
    probes, spread = own.model.probes, own.spread
    parts = [probes[1:], probes[:1], spread] if len(probes.values) == 1 else [spread, probes]
    values = {name: np.concatenate([part.values[name] for part in parts]) for name in probes.values}
    count = len(probes) + len(spread) if values else 1
    points = Points("probe", np.arange(count), values, np.ones(count))
    size = max(fewest, min(_CELLS_OF_ALL_POINTS // own.grid.cells, own.evaluation_size))
    while True:
        try:
            with blaming(chosen := points[:size]):
                own.validate(chosen, CoefficientSummary())
            return chosen
        except SolveError as error:
            if error.rejected is None or error.rejected.sum() == len(points):
                raise
            points = points[np.append(~error.rejected, np.ones(len(points) - len(chosen), bool))]

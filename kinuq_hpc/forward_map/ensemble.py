"""A batch of solves in progress, in the form that estimators use (`uq.problem.Ensemble`)."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..errors import InputError, RunError
from ..grid import Grid
from ..points import Points
from ..snapshot import SavedSolves
from ..solver.timeline import Segment
from .fields import write_by_sample

if TYPE_CHECKING:
    from .map import ForwardMap

# Squares of larger values overflow in the variance.
_LARGEST_QUANTITY = 1e140


class KineticEnsemble:
    def __init__(self, problem: "ForwardMap", points: Points, saved: SavedSolves | None) -> None:
        self._problem, self._discretisation, self.step = problem, problem.discretisation, saved.step if saved else 0
        if not saved:
            self._hold(points, None, None)
            return
        positions, cells = (
            self._discretisation.own_cells // self._discretisation.grid.w_cells,
            self._discretisation.own_cells,
        )
        f, auxiliary = (
            part.reshape(len(points), positions, part.shape[1] // positions).transpose(2, 0, 1)
            for part in np.split(saved.f, [cells], 1)
        )
        self._hold(points, f, auxiliary)

    def _hold(self, points: Points, f: Floats | None, auxiliary: Floats | None) -> None:
        self.points = points
        self._batch, self._measure = self._discretisation.start(points, f, self._problem.spatial)
        if auxiliary is not None:
            self._batch.auxiliary[:] = auxiliary
        self._equilibrium: Floats | None = None

    def advance(self, segment: Segment) -> None:
        with naming(self.points):
            self.step = self._problem.solver(self._batch).advance(self._batch, segment.after(self.step), self._watch)
        if segment.output is None and self.step == segment.stop:
            self._problem.monitor.look(segment.end, self._marginal(), self.points.weights)

    def _watch(self, f: Floats, burst: Segment) -> bool:
        if not abs(f.max()) < _LARGEST_QUANTITY:  # a NaN anywhere is the maximum
            require_finite(f.swapaxes(0, 1), self.points, f"by t = {burst.end:.6g}, f")
        self._problem.heartbeat.beat(len(self.points) * len(burst.steps) * self._discretisation.own_cells)
        return self._problem.agree_on_pause()

    def saved(self) -> SavedSolves:
        f, auxiliary = self._batch.f, self._batch.auxiliary
        values = np.empty((len(self.points), self._problem.state_size))
        for part, rows in zip((f, auxiliary), np.split(values, [self._discretisation.own_cells], axis=1), strict=True):
            write_by_sample(part, rows)
        return SavedSolves(self.points.indices, self.step, values)

    def quantities(self, output: int) -> Floats:
        problem, grid, f, marginal = self._problem, self._discretisation.grid, self._batch.f, self._marginal()
        gained = problem.spatial.sum(self._batch.auxiliary[-1].sum(axis=1) * grid.dx * grid.dw) if grid.is_open else 0.0
        vectors = np.empty((len(self.points), problem.quantities))
        vectors[:, problem.first_observable :] = problem.observe(
            output, f, marginal, self.points, self._measure, gained
        )
        self._discretisation.fields.write(f, marginal, vectors)
        return vectors

    def _marginal(self) -> Floats:
        return self._problem.spatial.sum(self._batch.f.sum(axis=2) * self._discretisation.grid.dx)

    def equilibrium(self) -> Floats:
        if self._equilibrium is None:
            with naming(self.points):
                self._equilibrium = self._problem.equilibrium(self.points)
        return self._equilibrium

    def perturbation(self) -> Floats:
        return by_sample(self._batch.f - self._problem.profile(self.equilibrium()).T[:, :, None])

    def keep(self, count: int) -> None:
        dropped = len(self.points) - count
        self._problem.heartbeat.beat(
            dropped=dropped * self._discretisation.own_cells * (self._problem.timeline.steps - self.step)
        )
        if count == 0:
            self.points = self.points[:0]
        elif dropped:
            self._hold(self.points[:count], self._batch.f[:, :count], self._batch.auxiliary[:, :count])


def by_sample(f: Floats) -> Floats:
    """From the solver's [w, sample, x] to [sample, cell], with cells in the result's order."""
    return f.transpose(1, 2, 0).reshape(f.shape[1], -1)


def by_velocity(values: Floats, grid: Grid) -> Floats:
    """The inverse of `by_sample`."""
    return np.ascontiguousarray(values.reshape(len(values), -1, grid.w.cells).transpose(2, 0, 1))


def require_finite(values: Floats, points: Points, subject: str) -> None:
    broken = ~(np.abs(values) < _LARGEST_QUANTITY).reshape(len(points), -1).all(axis=1)
    if broken.any():
        raise RunError(f"{subject} is NaN or overflows for {points.describe(np.flatnonzero(broken))}")


@contextmanager
def naming(points: Points) -> Iterator[None]:
    """Make any failure a RunError that says which solves it struck."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, InputError | RunError) else repr(error)
        if f"for {points.noun} " not in cause:
            cause += f", while solving {points.describe(range(len(points)))}"
        raise RunError(cause) from error

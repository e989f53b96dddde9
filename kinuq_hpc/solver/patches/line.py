"""One velocity, on a line that has ends or is split. The velocity step is that of the periodic line."""

import ctypes
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...equation.equation import Equation
from ...grid import Axis, Grid
from ...grid.decomposition import SpatialCommunicator, cells_in
from ...scheme import Scheme
from ..batch import Batch
from ..kernels import window
from ..kernels.convolution import convolve_rows, scratch_for
from ..kernels.moments import TO_THE_ENDS
from ..linear.solver import SolverFactory
from ..solver import VelocityStepper, burst_of, work_of
from ..timeline import Segment
from ..transport.line import line_transport
from ..transport.routes import plan_route
from .loop import PatchSolver

# What Python spends on a step, in cells.
_OVERHEAD = 20_000


class _Outlook:
    """What `kernels.alignment.look_around` calls: it gathers the whole line, and sums as the kernels would."""

    def __init__(self, x: Axis, spatial: SpatialCommunicator) -> None:
        self._x, self._spatial, self._patch = x, spatial, spatial.split.patch((x.cells, 1))
        self._padded = scratch_for(x.cells)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_ssize_t] * 3)(self._look)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.kernels: list[Floats] = []
        self.failure: BaseException | None = None  # it cannot pass through compiled code

    def _look(self, weights_address: int, values_address: int, rows: int) -> int:
        try:
            if not self.failure:
                (weights,) = (weights for weights in self.kernels if weights.ctypes.data == weights_address)
                size = rows * len(weights) * cells_in(self._patch)
                values = memoryview((ctypes.c_double * size).from_address(values_address))
                self._convolve(np.frombuffer(values), rows, weights)
        except BaseException as error:
            self.failure = error
        return 0

    def _convolve(self, values: Floats, rows: int, weights: Floats) -> None:
        x, lines = self._x, rows * len(weights)
        whole = self._spatial.gather(values.reshape(lines, -1, 1), (x.cells, 1)).reshape(rows, -1)
        convolve_rows(whole, weights, self._padded, x.is_periodic)
        values.reshape(lines, -1)[:] = whole.reshape(lines, -1)[:, self._patch[0]]


class LineSolver(PatchSolver[Batch]):
    def __init__(
        self, grid: Grid, scheme: Scheme, equation: Equation, solvers: SolverFactory, spatial: SpatialCommunicator
    ) -> None:
        burst = burst_of(work_of(equation, grid) // spatial.split.ranks + _OVERHEAD, equation.depends_on_time)
        super().__init__(grid, equation.samples, spatial, burst)
        assert grid.x
        own = replace(grid, x=replace(grid.x, cells=cells_in(spatial.split.patch(grid.x_shape))))
        self._outlook = _Outlook(grid.x, spatial)
        outlook = self._outlook.address if spatial.split.ranks > 1 else TO_THE_ENDS
        self._stepper = VelocityStepper(own, scheme, equation, solvers, outlook)
        self._at_rest = line_transport(Grid(grid.w), scheme.transport)

    def _step(self, batch: Batch, start: float, duration: float, step: Segment) -> Floats:
        self._transport.move(batch, start, duration)
        self._outlook.kernels = [batch.alignment_weights, batch.interaction_weights]
        try:
            np.copyto(batch.f, self._stepper.take(batch, batch.f, step, self._at_rest))
        finally:
            if self._outlook.failure:
                raise self._outlook.failure
        return batch.f

    def close(self) -> None:
        self._stepper.close()


def touch_kernels() -> None:
    """Have those of this package compiled."""
    route = plan_route(Axis(0.0, 1.0, 4), np.zeros(2), np.arange(2), [0, 4], 0)
    window.shift_rows(np.zeros((2, 1, 4, 1)), route.windows, np.zeros((0, 1, 1)), 1.0, window.scratch_for(4, 1))
    window.pack_rows(np.zeros((2, 1, 4, 1)), np.arange(2), np.arange(2), np.zeros((2, 1, 1)))
    convolve_rows(np.zeros((1, 4)), np.ones((1, 2)), scratch_for(4), is_periodic=True)

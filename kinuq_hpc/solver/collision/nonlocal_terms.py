"""The moments and the interaction of an equation with one velocity, as records for compiled code."""

import ctypes
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import aligned_zeros
from ...equation.equation import Equation
from .. import multipole
from ..batch import Batch
from ..kernels import convolution
from ..kernels.interaction import InteractionData
from ..kernels.moments import Convolver, MomentData
from ..kernels.time_loop import LineStep, collide
from ..mean_field import LineMeanField, MeanField


class _ConvolutionCallback:
    """What compiled code calls to convolve along a line that other ranks hold parts of."""

    def __init__(self, samples: int, positions: int) -> None:
        self._lanes, self._function = (
            (samples, positions),
            ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_ssize_t] * 3)(self._call),
        )
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
        self.mean_fields: list[MeanField] = []
        self._failure: BaseException | None = None  # it cannot pass through compiled code

    def collide(self, record: LineStep, step: int, dt: float) -> int:
        """Take a step, and raise a failure in it before the transport waits for ranks that have stopped."""
        status = collide(record, step, dt)
        if self._failure:
            raise self._failure
        return status

    def _call(self, number: int, address: int, rows: int) -> int:
        try:
            if not self._failure:
                memory = (ctypes.c_double * (rows * self._lanes[0] * self._lanes[1])).from_address(address)
                values = np.frombuffer(memoryview(memory)).reshape(rows, *self._lanes)
                values[:] = self.mean_fields[number].convolve(values)
        except BaseException as error:
            self._failure = error
        return 0


class NonlocalTerms:
    """For batches like that of `equation`, each sample having this many positions on this rank."""

    def __init__(self, equation: Equation, positions: int) -> None:
        grid, self._lanes = equation.grid, equation.samples * positions
        self._callback = _ConvolutionCallback(equation.samples, positions) if positions < grid.x_cells else None
        padded, callback = convolution.scratch_for(self._lanes), self._callback.address if self._callback else 0
        no_plans = 0, np.zeros((0, 0), np.int64), np.zeros(0)
        self._convolver = Convolver(grid.is_periodic, padded, callback, *no_plans, np.zeros((0, 0)))
        self._interaction = self._interaction_data(equation)

    def records(self, batch: Batch) -> tuple[MomentData, InteractionData]:
        """Make this batch's records, which replace the last one's."""
        interaction, convolver = self._interaction, self._convolver_of(batch)
        if batch.equation.interaction:
            interaction = interaction._replace(weights=_on_line(batch.mean_fields[-1]).weights, convolver=convolver)
        if self._callback:
            self._callback.mean_fields = batch.mean_fields
        return self._moment_data(batch, convolver), interaction

    def operator(self, record: LineStep) -> LineStep | Callable[[int, float], int]:
        """The step itself, or a function that takes it if it needs other ranks."""
        return partial(self._callback.collide, record) if self._callback else record

    def _convolver_of(self, batch: Batch) -> Convolver:
        """The convolver for this batch, which keeps the plans alive."""
        convolver, volumes = self._convolver, [field.volumes for field in batch.mean_fields]
        if not self._callback and any(own is not None for own in volumes):  # a split's mean fields apply their own
            by_lane = [np.broadcast_to(1.0 if own is None else own, batch.f.shape[1:]).ravel() for own in volumes]
            convolver = convolver._replace(volumes=np.array(by_lane))
        addresses = np.zeros((len(batch.mean_fields), batch.equation.samples), np.int64)
        for own, field in zip(addresses, batch.mean_fields, strict=True):
            for sample, plan in _on_line(field).plans.items():
                own[sample] = plan.ctypes.data
        if not addresses.any():
            return convolver
        scratch = multipole.scratch_for(batch.equation.grid.x_cells)
        return convolver._replace(multiply=multipole.multiplier(), plans=addresses, scratch=scratch)

    def _moment_data(self, batch: Batch, convolver: Convolver) -> MomentData:
        grid, moments, (cells, samples, positions) = batch.equation.grid, batch.moments, batch.f.shape
        fields = [_on_line(field) for field in batch.mean_fields[: len(moments)]]
        kernels = np.zeros((len(moments), samples, max((field.weights.shape[1] for field in fields), default=1)))
        scales = np.empty((len(moments), samples, positions))
        for kernel, scale, field in zip(kernels, scales, fields, strict=True):
            kernel[:, : field.weights.shape[1]], scale[:] = field.weights, field.peak[:, None] * grid.dw
        return MomentData(
            weights=np.array([moment.weights(grid) for moment in moments]).reshape(-1, cells),
            kernels=kernels,
            is_normalised=np.array([moment.is_normalised for moment in moments], bool),
            ranges=np.array([moment.range(grid) for moment in moments]).reshape(-1, 2),
            scales=scales.reshape(-1, self._lanes),
            sums=aligned_zeros(len(moments), 2, self._lanes),
            values=aligned_zeros(max(len(moments), 1), self._lanes),
            convolver=convolver,
        )

    def _interaction_data(self, equation: Equation) -> InteractionData:
        grid, interaction, lanes = equation.grid, equation.interaction, self._lanes
        samples, x, rows, partners, span = (
            interaction.layout.shape(grid, equation.samples) if interaction else (1, 1, 0, 0, 1)
        )
        columns = 1 if x > span else lanes // (samples * span)
        at_nodes = np.zeros((2, rows if rows == grid.w.cells else 0, lanes))
        if interaction and interaction.layout.has_plans(grid):
            partners = grid.w.cells
            for_plans = multipole.multiplier(), multipole.scratch_for(partners, lanes)
        else:
            for_plans = 0, np.zeros(0)
        scratch = aligned_zeros(partners, lanes), aligned_zeros(partners * lanes), at_nodes
        return InteractionData(
            np.ones((1, 1)), span, columns, grid.w.to_outer_cells, *scratch, self._convolver, *for_plans
        )


def _on_line(field: MeanField) -> LineMeanField:
    assert isinstance(field, LineMeanField)
    return field

"""The collision step with one velocity, as a record for the compiled time loop."""

import ctypes
import weakref
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...equation.equation import Equation
from ...errors import RunError
from ...scheme import Scheme
from ..batch import Batch
from ..kernels import convolution, fluxes
from ..kernels.face_tables import Flux
from ..kernels.interaction import InteractionData
from ..kernels.moments import Convolver, MomentData
from ..kernels.steppers import TURNED_NEGATIVE
from ..kernels.time_loop import LineStep, collide
from ..linear.systems import SolverFactory
from ..mean_field import DirectMeanField, MeanField
from ..steppers import STEPPERS, step_kind
from ..timeline import Segment
from .workspaces import FLUXES, WORKSPACES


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


class LineCollision:
    """For batches like that of `equation`, each sample having this many positions on this rank."""

    def __init__(self, equation: Equation, scheme: Scheme, solvers: SolverFactory, positions: int) -> None:
        grid, self._lanes = equation.grid, equation.samples * positions
        self._scheme, kind = scheme, WORKSPACES[step_kind(equation, scheme)]
        self.workspace = kind(equation, grid.w, self._lanes, scheme, solvers)
        self._callback = _ConvolutionCallback(equation.samples, positions) if positions < grid.x_cells else None
        padded = convolution.scratch_for(self._lanes)
        self._convolver = Convolver(grid.is_periodic, padded, self._callback.address if self._callback else 0)
        self._interaction, self._faces = self._interaction_data(equation), np.zeros((0, 0, 0, 0))
        self._prepared_for: tuple[weakref.ref[Batch], float] | None = None

    def buffers(self, batch: Batch) -> tuple[Floats, Floats]:
        """The arrays that a step goes from and to, in the shape of f."""
        return self.workspace.b.reshape(batch.f.shape), self.workspace.x.reshape(batch.f.shape)

    def operator(self, batch: Batch, steps: Segment) -> LineStep | Callable[[int, float], int]:
        stages = batch.coefficients[0].stages(steps, with_middle=STEPPERS[self._scheme.stepper].order > 2)
        tables, force, strength, matrices = stages[0]
        lanes = self._lanes if tables.lanes_differ else 1
        if not tables.complete.size and self._faces.shape[3] < lanes:
            self._faces = aligned_zeros(2, batch.tables[0].rows, 4, lanes)
        # Constant rates and their factors are kept for as long as the batch and the step stay.
        if self._prepared_for != (weakref.ref(batch), steps.step):
            self._faces.fill(0)  # this batch may have no term in some column
            self._moments, interaction, flux = self._moment_data(batch), self._interaction, None
            if batch.equation.interaction:
                interaction = interaction._replace(weights=_weights(batch.mean_fields[-1]))
            if self.workspace.is_constant:
                by_lane = self._moments.values[0], force[0], strength[0]
                flux = Flux(tables.complete[0], False, 0.0, *by_lane, matrices, tables.per_jump)
            self._stepper = self.workspace.record(
                fluxes.Operator(FLUXES[self._scheme.flux], interaction), flux, steps.step
            )
            self._prepared_for = weakref.ref(batch), steps.step
            if self._callback:
                self._callback.mean_fields = batch.mean_fields
        keeps_density = batch.equation.mass.keeps_density
        record = LineStep(
            self._stepper, stages, self._moments, keeps_density, self._scheme.order == 4, self._faces, np.full(2, -1)
        )
        return partial(self._callback.collide, record) if self._callback else record

    def checked(self, f: Floats, status: int, time: float) -> Floats:
        """Raises if the steps up to this time failed. Returns values that are finite only if f is."""
        if status == TURNED_NEGATIVE:
            if self._scheme.flux == "entropic":
                cause = "an explicit entropic flux needs cells narrow enough that |B| dw is about D or less"
                remedy = "more grid.w.cells, or scheme.flux = chang-cooper"
            else:
                cause, remedy = "a coefficient outgrew the bound on the step", "a shorter time.step"
            raise RunError(f"f turned negative by t = {time:.6g}: {cause}. Use scheme.stepper = patankar2, {remedy}")
        return f

    def close(self) -> None:
        self.workspace.close()

    def _moment_data(self, batch: Batch) -> MomentData:
        grid, moments, (cells, samples, positions) = batch.equation.grid, batch.moments, batch.f.shape
        fields = batch.mean_fields[: len(moments)]
        kernels = np.zeros((len(moments), samples, max((_weights(field).shape[1] for field in fields), default=1)))
        scales = np.empty((len(moments), samples, positions))
        for kernel, scale, field in zip(kernels, scales, fields, strict=True):
            kernel[:, : _weights(field).shape[1]], scale[:] = _weights(field), field.peak[:, None] * grid.dw
        return MomentData(
            weights=np.array([moment.weights(grid) for moment in moments]).reshape(-1, cells),
            kernels=kernels,
            is_normalised=np.array([moment.is_normalised for moment in moments], bool),
            ranges=np.array([moment.range(grid) for moment in moments]).reshape(-1, 2),
            scales=scales.reshape(-1, self._lanes),
            sums=aligned_zeros(len(moments), 2, self._lanes),
            values=aligned_zeros(max(len(moments), 1), self._lanes),
            convolver=self._convolver,
        )

    def _interaction_data(self, equation: Equation) -> InteractionData:
        grid, interaction, lanes = equation.grid, equation.interaction, self._lanes
        samples, x, rows, partners, span = (
            interaction.layout.shape(grid, equation.samples) if interaction else (1, 1, 0, 0, 1)
        )
        columns = 1 if x > span else lanes // (samples * span)
        at_nodes = np.zeros((2, rows if rows == grid.w.cells else 0, lanes))
        scratch = aligned_zeros(partners, lanes), aligned_zeros(partners * lanes), at_nodes
        return InteractionData(np.ones((1, 1)), span, columns, grid.w.to_outer_cells, *scratch, self._convolver)


def _weights(field: MeanField) -> Floats:
    assert isinstance(field, DirectMeanField)
    return field.weights

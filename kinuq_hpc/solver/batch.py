"""A batch of deterministic problems on one rank."""

from ..arrays import aligned_zeros
from ..equation.equation import Equation, Moment
from ..equation.function import ONE, coordinate
from ..grid.decomposition import ONE_RANK, SpatialCommunicator, cells_in
from ..scheme import Scheme
from .coefficients import PackedTables
from .mean_field import mean_field
from .steppers import step_kind
from .tables import Tables
from .transport.inflow import Inflow


class Batch:
    """The state and the coefficients of an equation's samples, on this rank's patch of `spatial`.

    Attributes:
        f: [velocity, sample, position], which starts at zero.
        auxiliary: The rest of the state, as [field, sample, position]; see `auxiliary_fields`.
        tables, coefficients: For each velocity, its tables and their form for the kernels.
        moments: Those that the collision step evaluates.
        mean_fields: One for each of these, and last the interaction's if there is one. The plane has one for all.
    """

    def __init__(self, equation: Equation, scheme: Scheme, spatial: SpatialCommunicator = ONE_RANK) -> None:
        self.equation, grid, samples = equation, equation.grid, equation.samples
        patch = spatial.split.patch(grid.x_shape)
        lanes, is_fused = (samples, cells_in(patch)), step_kind(equation, scheme) in ("fused", "sdirk")
        self.f, self.auxiliary = aligned_zeros(grid.w_cells, *lanes), aligned_zeros(auxiliary_fields(equation), *lanes)
        self.inflow = Inflow(equation.inflow, grid, patch, samples) if equation.inflow else None

        if grid.is_planar:
            self.moments, rows = _planar_moments(equation)
            kernels = [moment.kernel for moment in self.moments[:1]]
        else:
            self.moments, rows = equation.moments, {moment: row for row, moment in enumerate(equation.moments)}
            kernels = [part.kernel for part in (*self.moments, equation.interaction) if part]
        self.mean_fields = [mean_field(kernel, grid, samples, spatial) for kernel in kernels]
        self.tables = [Tables(equation, scheme, k, grid.positions(patch)) for k in range(len(grid.velocity))]
        self.coefficients = [PackedTables(tables, lanes, patch[0], rows, is_fused) for tables in self.tables]
        self.is_retabulated = any(tables.is_retabulated for tables in self.tables)


def auxiliary_fields(equation: Equation) -> int:
    """How many values a sample has at each position beside f.

    In the plane, with moments, the first three are the last step's change of the two first moments, and its K * rho.
    Where the grid is open, the last is what transport has added to the sum of f over the velocities.
    """
    return (3 if equation.grid.is_planar and _planar_moments(equation)[0] else 0) + equation.grid.is_open


def _planar_moments(equation: Equation) -> tuple[list[Moment], dict[Moment, int]]:
    """The moments of w1 and w2, which follow K * rho; and the row of each of the equation's among those three.

    The sweeps sum these on their way, and no others.
    """
    if not equation.moments:
        return [], {}
    weights = [ONE, *map(coordinate, equation.grid.velocity)]
    kernel, is_normalised = equation.moments[0].kernel, any(moment.is_normalised for moment in equation.moments)
    for moment in equation.moments:
        is_alike = moment.is_normalised == (is_normalised and moment.weight is not ONE)
        if not (moment.weight in weights and moment.kernel is kernel and is_alike):
            raise NotImplementedError("the plane takes the moments of 1, w1 and w2, with one kernel and normalisation")
    rows = {moment: weights.index(moment.weight) for moment in equation.moments}
    return [Moment(weight, kernel, is_normalised) for weight in weights[1:]], rows

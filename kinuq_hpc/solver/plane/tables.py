"""The plane's coefficients, as the one-dimensional face tables of each line of velocities."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Floats, chunks
from ...grid import Axis, Grid
from ...scheme import Scheme
from ..equation import Alignment, Coefficient, Equation
from ..faces import face_table, separable
from ..kernels.coefficients import DRIFT
from ..kernels.sweep import PlaneTables
from .equation import PlaneEquation, Term

_LANES_AT_ONCE = 2**12


def along_lines(
    equation: PlaneEquation, grid: Grid, direction: int, lanes: Mapping[str, Floats], crowd: float
) -> Equation:
    """The equation along one velocity. `lanes` has the other coordinates. `crowd` is K*rho, or 0 for no pull."""
    name = list(grid.velocity)[direction]

    def restricted(term: Term) -> Coefficient:
        return lambda w, time: term({**lanes, name: w, "t": time})

    drift, diffusion = restricted(equation.drift[direction]), restricted(equation.diffusion)
    line = Equation(equation.samples, drift, diffusion, depends_on_x=True, depends_on_time=equation.depends_on_time)
    if not equation.alignment:
        return line
    strength = restricted(equation.alignment)
    if not crowd:
        return replace(line, alignment=Alignment(strength, np.ones((1, 1))))
    pulled = replace(line, drift=lambda w, time: drift(w, time) + crowd * w * strength(w, time))
    return replace(pulled, alignment=Alignment(lambda w, time: crowd * strength(w, time), np.ones((1, 1))))


def line_tables(
    equation: PlaneEquation, grid: Grid, scheme: Scheme, direction: int, positions: Mapping[str, Floats], time: float
) -> Iterator[tuple[slice, Floats, Floats | None]]:
    """For some lines at a time, faces[line, face, column, sample, position] and any pull, which has no columns.

    The last two axes have length 1 if nothing varies along them.
    """
    axes = list(grid.velocity.items())
    (_, axis), (name, other) = axes[direction], axes[1 - direction]
    positions = positions if equation.depends_on_x else {}
    count = max((values.size for values in positions.values()), default=1)
    for some in chunks(range(other.cells), max(1, _LANES_AT_ONCE // (count * equation.samples))):
        lines = slice(some.start, some.stop)
        lanes = {key: np.tile(values, len(some)) for key, values in positions.items()}
        lanes[name] = np.repeat(other.centres[lines], count)[None, None]
        line_grid, tables = Grid(axis, Axis(0, 1, len(some) * count)), []
        for crowd in range(1 + equation.has_pull):
            table = face_table(along_lines(equation, grid, direction, lanes, crowd), line_grid, scheme, time)
            table = np.broadcast_to(table, (*table.shape[:3], line_grid.x_cells))
            tables.append(np.moveaxis(table.reshape(*table.shape[:3], len(some), count), 3, 0))
        yield lines, tables[0], tables[1][:, :, DRIFT] - tables[0][:, :, DRIFT] if equation.has_pull else None


def tabulate(
    equation: PlaneEquation, grid: Grid, scheme: Scheme, direction: int, positions: Mapping[str, Floats], time: float
) -> PlaneTables:
    axis = list(grid.velocity.values())[direction]
    shape = grid.w_cells // axis.cells, axis.cells - 1
    count = max((values.size for values in positions.values()), default=1)
    lanes = (equation.samples, count) if equation.depends_on_x or equation.samples > 1 else (1, 1)
    faces, pull = np.empty((*shape, 4, *lanes)), np.empty((*shape, *lanes) if equation.has_pull else (0, 0, 0, 0))
    is_separable = np.zeros(shape[0], bool)
    for lines, table, own_pull in line_tables(equation, grid, scheme, direction, positions, time):
        faces[lines] = table
        if own_pull is not None:
            pull[lines] = own_pull
        elif not equation.depends_on_time and (quick := separable(np.moveaxis(table, 0, 2), axis)) is not None:
            faces[lines], is_separable[lines] = np.moveaxis(quick, 2, 0), True
    size = lanes[0] * lanes[1]
    return PlaneTables(faces.reshape(*shape, 4, size), pull.reshape(*pull.shape[:2], size), is_separable)

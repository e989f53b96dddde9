"""The plane's coefficients, as the one-dimensional face tables of each line of velocities."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Floats, chunks
from ...grid import Axis, Grid
from ...scheme import Scheme
from ..equation import Alignment, Coefficient, Equation
from ..faces import face_table, separable
from ..kernels.coefficients import ALIGNMENT, DIFFUSION, DRIFT
from ..kernels.tile_faces import Columns, PlaneTables
from .equation import PlaneEquation, Term

_LANES_AT_ONCE = 2**12


def along_lines(
    equation: PlaneEquation, grid: Grid, direction: int, lanes: Mapping[str, Floats], crowd: float
) -> Equation:
    """The equation along one velocity. `lanes` has the other coordinates. `crowd` is K*rho, or 0 for no pull."""
    name = list(grid.velocity)[direction]

    def restricted(term: Term) -> Coefficient:
        return lambda w, time: term.at({**lanes, name: w, "t": time})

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

    One line stands for them all if they are alike, and so may one sample or one position.
    """
    axes = list(grid.velocity.items())
    (_, axis), (name, other) = axes[direction], axes[1 - direction]
    positions = positions if equation.depends_on_x else {}
    count = max((values.size for values in positions.values()), default=1)

    def by_line(line: Equation, lines: int) -> Floats:
        table = face_table(line, Grid(axis, Axis(0, 1, lines * count)), scheme, time)
        table = np.broadcast_to(table, (*table.shape[:3], lines * count))
        return np.moveaxis(table.reshape(*table.shape[:3], lines, count), 3, 0)

    lines_differ = any(name in variables for variables in _variables_of_columns(equation, grid, direction))
    for some in chunks(range(other.cells if lines_differ else 1), max(1, _LANES_AT_ONCE // (count * equation.samples))):
        lanes = {key: np.tile(values, len(some)) for key, values in positions.items()}
        lanes[name] = np.repeat(other.centres[some], count if len(some) > 1 else 1)[None, None]
        line = along_lines(equation, grid, direction, lanes, crowd=0)
        pull = by_line(_aligning_with_w(line), len(some))[:, :, ALIGNMENT] if equation.has_pull else None
        yield slice(some.start, some.stop if lines_differ else None), by_line(line, len(some)), pull


def _aligning_with_w(line: Equation) -> Equation:
    """Its table has the pull, w times the strength, where that of `line` has the alignment."""
    assert line.alignment
    strength = line.alignment.strength
    alignment = replace(line.alignment, strength=lambda w, time: w * strength(w, time))
    return replace(line, drift=lambda w, time: np.zeros((1, 1, 1)), alignment=alignment)


def _variables_of_columns(equation: PlaneEquation, grid: Grid, direction: int) -> list[frozenset[str]]:
    """In the order of `Columns`. A D that varies along the line weighs the others."""
    name, diffusion = list(grid.velocity)[direction], equation.diffusion.variables
    weights = diffusion if name in diffusion else frozenset()
    alignment = equation.alignment.variables | weights if equation.alignment else frozenset()
    drift = equation.drift[direction].variables | weights
    return [drift, alignment, diffusion, alignment | {name} if equation.has_pull else frozenset()]


def _shapes_of_columns(
    equation: PlaneEquation, grid: Grid, direction: int, samples: int, positions: int
) -> list[tuple[int, ...]]:
    """[line, face, sample, position], with length 1 along what a column does not depend on."""
    axes = list(grid.velocity.items())
    (name, axis), (other_name, other) = axes[direction], axes[1 - direction]
    return [
        (
            other.cells if other_name in variables else 1,
            axis.cells - 1 if name in variables else 1,
            *((samples, positions) if samples > 1 or variables & grid.space.keys() else (1, 1)),
        )
        for variables in _variables_of_columns(equation, grid, direction)
    ]


def size_of_tables(equation: PlaneEquation, grid: Grid, samples: int, positions: int) -> int:
    """The values in those of both velocities, for a batch of this size."""
    return sum(
        math.prod(shape) for k in range(2) for shape in _shapes_of_columns(equation, grid, k, samples, positions)
    )


def tabulate(
    equation: PlaneEquation, grid: Grid, scheme: Scheme, direction: int, positions: Mapping[str, Floats], time: float
) -> PlaneTables:
    axis = list(grid.velocity.values())[direction]
    count = max((values.size for values in positions.values()), default=1)
    columns = list(map(np.zeros, _shapes_of_columns(equation, grid, direction, equation.samples, count)))
    faces = np.empty((grid.w_cells // axis.cells, axis.cells - 1, 4, 1))
    is_separable = np.zeros(len(faces), bool)
    for lines, table, pull in line_tables(equation, grid, scheme, direction, positions, time):
        parts = table[:, :, DRIFT], table[:, :, ALIGNMENT], table[:, :, DIFFUSION], pull
        for column, part in zip(columns, parts, strict=True):
            if part is not None:
                column[lines if len(column) > 1 else slice(1)] = part[*map(slice, column.shape)]
        faces[lines] = table[..., 0, :1]
        is_fixed = not (equation.has_pull or equation.depends_on_time)
        if is_fixed and (quick := separable(np.moveaxis(table, 0, 2), axis)) is not None:
            faces[lines], is_separable[lines] = np.moveaxis(quick, 2, 0)[..., 0, :1], True
    by_lane = Columns(*(column.reshape(*column.shape[:2], -1) for column in columns))
    lanes_differ = equation.has_pull or any(column.shape[2] > 1 for column in by_lane)
    return PlaneTables(by_lane, faces[:0] if lanes_differ else faces, is_separable, not equation.depends_on_time)

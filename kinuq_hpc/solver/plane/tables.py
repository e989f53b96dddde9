"""The plane's coefficients, as the one-dimensional face tables of each line of velocities."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, chunks
from ...equation.equation import Alignment, Coefficient, Equation
from ...grid import PERIODIC, Axis, Grid
from ...scheme import Scheme
from ..faces import face_table, separable
from ..kernels.coefficients import ALIGNMENT, DIFFUSION, DRIFT
from ..kernels.tile_faces import Columns, PlaneTables
from .equation import PlaneEquation, Term

_CELLS_AT_ONCE = 2**16


class Piece(NamedTuple):
    """The tables of some lines at some positions. One line, sample or position stands for all if they are alike."""

    lines: slice
    positions: slice
    faces: Floats  # [line, face, column, sample, position]
    pull: Floats | None  # [line, face, sample, position]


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
) -> Iterator[Piece]:
    """In pieces of a bounded size."""
    axes = list(grid.velocity.items())
    (_, axis), (name, other) = axes[direction], axes[1 - direction]
    positions = positions if equation.depends_on_x else {}
    count, room = _count_of(positions), max(1, _CELLS_AT_ONCE // (axis.cells * equation.samples))
    lines_differ = any(name in variables for variables in _variables_of_columns(equation, grid, direction))

    def by_line(line: Equation, lines: range, places: range) -> Floats:
        table = face_table(line, Grid(axis, Axis(0, 1, len(lines) * len(places), (PERIODIC, PERIODIC))), scheme, time)
        table = np.broadcast_to(table, (*table.shape[:3], len(lines) * len(places)))
        return np.moveaxis(table.reshape(*table.shape[:3], len(lines), len(places)), 3, 0)

    for lines in chunks(range(other.cells if lines_differ else 1), max(1, room // count)):
        for places in chunks(range(count), room):
            own = slice(places.start, places.stop if count > 1 else None)
            lanes = {key: np.tile(values[..., own], len(lines)) for key, values in positions.items()}
            lanes[name] = np.repeat(other.centres[lines], len(places) if len(lines) > 1 else 1)[None, None]
            line = along_lines(equation, grid, direction, lanes, crowd=0)
            pull = by_line(_aligning_with_w(line), lines, places)[:, :, ALIGNMENT] if equation.has_pull else None
            yield Piece(
                slice(lines.start, lines.stop if lines_differ else None), own, by_line(line, lines, places), pull
            )


def _count_of(positions: Mapping[str, Floats]) -> int:
    return max((values.size for values in positions.values()), default=1)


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


def _shape(variables: frozenset[str], grid: Grid, direction: int, samples: int, positions: int) -> tuple[int, ...]:
    """Of a column[line, face, sample, position], with length 1 along what it does not depend on."""
    axes = list(grid.velocity.items())
    (name, axis), (other_name, other) = axes[direction], axes[1 - direction]
    lanes = (samples, positions) if samples > 1 or variables & grid.space.keys() else (1, 1)
    return other.cells if other_name in variables else 1, axis.cells - 1 if name in variables else 1, *lanes


def size_of_tables(equation: PlaneEquation, grid: Grid, samples: int, positions: int) -> int:
    """The values in those of both velocities and of both ends of a step, for a batch of this size."""
    return sum(
        math.prod(_shape(variables, grid, direction, samples, positions)) * (1 + ("t" in variables))
        for direction in range(2)
        for variables in _variables_of_columns(equation, grid, direction)
    )


def tabulate(
    equation: PlaneEquation,
    grid: Grid,
    scheme: Scheme,
    direction: int,
    positions: Mapping[str, Floats],
    time: float,
    earlier: PlaneTables | None,
) -> PlaneTables:
    """The columns that do not depend on t are shared with those of an `earlier` time."""
    axis, columns = list(grid.velocity.values())[direction], []
    for number, variables in enumerate(_variables_of_columns(equation, grid, direction)):
        shape = _shape(variables, grid, direction, equation.samples, _count_of(positions))
        columns.append(earlier.columns[number].reshape(shape) if earlier and "t" not in variables else np.zeros(shape))
    faces = np.empty((grid.w_cells // axis.cells, axis.cells - 1, 4, 1))
    is_separable = np.full(len(faces), not (equation.has_pull or equation.depends_on_time))
    for piece in line_tables(equation, grid, scheme, direction, positions, time):
        parts = piece.faces[:, :, DRIFT], piece.faces[:, :, ALIGNMENT], piece.faces[:, :, DIFFUSION], piece.pull
        for column, part in zip(columns, parts, strict=True):
            if part is not None:
                _fill(column, piece, part)
        quick = separable(np.moveaxis(piece.faces, 0, 2), axis) if is_separable[piece.lines].all() else None
        is_separable[piece.lines] = quick is not None
        faces[piece.lines] = (piece.faces if quick is None else np.moveaxis(quick, 2, 0))[..., 0, :1]
    by_lane = Columns(*(column.reshape(*column.shape[:2], -1) for column in columns))
    lanes_differ = equation.has_pull or any(column.shape[2] > 1 for column in by_lane)
    return PlaneTables(by_lane, faces[:0] if lanes_differ else faces, is_separable, not equation.depends_on_time)


def _fill(column: Floats, piece: Piece, values: Floats) -> None:
    """Along an axis where the column is constant, the first of the values stands for all."""
    lines, positions = (
        own if length > 1 else slice(1)
        for own, length in ((piece.lines, len(column)), (piece.positions, column.shape[3]))
    )
    column[lines, :, :, positions] = values[*map(slice, column.shape)]

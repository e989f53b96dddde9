"""A case's expressions on the grid, for a batch of points, with their values checked."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import Flags, Floats, chunks
from ..case.expression import Expression
from ..grid import Grid
from ..points import InadmissiblePointsError, Points
from .function import Function, Place, axes_of, one_time_after_another

_VALUES_AT_ONCE = 2**17


def evaluate(expression: Expression, points: Points, coordinates: Place, *, non_negative: bool = False) -> Floats:
    """Finite values with the coordinates' axes, of which the second is for samples. Unused axes have length 1."""
    try:
        values = _call(expression, points, coordinates)
    except Exception as error:  # only a user's callable can raise
        raise _blame(expression, points, coordinates, error) from error
    is_good = np.isfinite(values) & (values >= 0) if non_negative else np.isfinite(values)
    if not is_good.all():
        bad = ~is_good
        first = np.unravel_index(np.argmax(bad), bad.shape)
        cause = "is negative" if values[first] < 0 and non_negative else "is not finite"
        place = ", ".join(
            f"{name} = {np.broadcast_to(coordinates[name], values.shape)[first]:.6g}"
            for name in sorted(expression.variables & coordinates.keys() - points.values.keys())
        )
        cause = f"{cause} ({values[first]:.6g}){place and ' at ' + place}"
        raise reject(expression, points, bad.any(axis=(0, *range(2, bad.ndim))), cause, int(first[1]))
    return values


def function_of(expression: Expression, points: Points, *, non_negative: bool = False) -> Function:
    """The expression at these points, as a function that checks its values whenever it is evaluated."""
    at = partial(evaluate, expression, points, non_negative=non_negative)
    if expression.is_callable:  # it may branch on t
        return Function(
            partial(one_time_after_another, at) if "t" in expression.variables else at,
            expression.variables,
            searches=expression.searches,
        )
    products = expression.products if "t" in expression.variables and not non_negative else []
    return Function(
        at,
        expression.variables,
        tuple((function_of(a, points), function_of(b, points)) for a, b in products),
        expression.searches,
    )


def by_velocities(
    expression: Expression, points: Points, grid: Grid, where: Place, *, non_negative: bool = False
) -> Iterator[tuple[slice, Floats]]:
    """Yields some velocities, with the values[velocity, sample, position] at the x and t in `where`.

    On a line it yields all at once: f is small there, and data from a table is known only on a whole grid.
    """
    count = max((np.size(where[name]) for name in expression.variables & where.keys()), default=1)
    if expression.variables & points.values.keys():
        count *= len(points)
    for some in chunks(range(grid.w_cells), max(1, _VALUES_AT_ONCE // count) if grid.is_planar else grid.w_cells):
        rows = slice(some.start, some.stop)
        coordinates = {**where, **{name: values[rows] for name, values in grid.velocities.items()}}
        yield rows, evaluate(expression, points, coordinates, non_negative=non_negative)


def evaluate_pairs(
    expression: Expression,
    points: Points,
    grid: Grid,
    w: Floats,
    ws: Floats,
    time: float,
    *,
    non_negative: bool = False,
) -> Floats:
    """Values on the axes [w, sample, x, ws, xs], of which `w` and `ws` fill their own."""
    coordinates: dict[str, Floats | float] = {"w": w, "ws": ws, "t": time}
    if "z" in expression.variables:
        coordinates["z"] = w - ws
    if grid.x:
        coordinates |= {"x": grid.x.centres.reshape(1, 1, -1, 1, 1), "xs": grid.x.centres.reshape(1, 1, 1, 1, -1)}
        if "r" in expression.variables:
            coordinates["r"] = grid.x.cells_apart()[None, None, :, None] * grid.x.length / grid.x.cells
    return evaluate(expression, points, coordinates, non_negative=non_negative)


def reject(
    expression: Expression, points: Points, rejected: Flags, cause: str, example: int | None = None
) -> InadmissiblePointsError:
    """The error for a value that is wrong at the `rejected` points, naming one of them if it matters which."""
    if expression.variables & set(points.values):
        cause += f" for {points.describe([int(np.argmax(rejected)) if example is None else example])}"
    return InadmissiblePointsError(f"{expression.key}: {cause}", rejected)


def _call(expression: Expression, points: Points, coordinates: Place) -> Floats:
    unit = (1,) * axes_of(coordinates)
    variables = {**coordinates, **{name: column.reshape(1, -1, *unit[2:]) for name, column in points.values.items()}}
    values = expression(variables)
    if values.ndim == len(unit) and not expression.is_callable:  # it has broadcast its variables itself
        return values
    shape = np.broadcast_shapes(unit, *(np.shape(variables[name]) for name in expression.variables))
    return values.reshape(shape) if values.size == math.prod(shape) == 1 else np.broadcast_to(values, shape)


def _blame(
    expression: Expression, points: Points, coordinates: Place, batch_error: Exception
) -> InadmissiblePointsError:
    """Find out, one point at a time, for which of them the callable raises."""
    errors: dict[int, Exception] = {}
    for position in range(len(points)):
        try:
            _call(expression, points[position : position + 1], coordinates)
        except Exception as error:
            errors[position] = error
    if not errors:
        cause = f"the callable must work on NumPy arrays of samples, but raised {batch_error!r}"
        return InadmissiblePointsError(f"{expression.key}: {cause}", np.ones(1, dtype=bool))
    rejected = np.isin(np.arange(len(points)), list(errors))
    return reject(expression, points, rejected, f"the callable raised {errors[min(errors)]!r}")

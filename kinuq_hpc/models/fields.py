"""A case's expressions on the grid, for a batch of points, with their values checked."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..case.expression import Expression
from ..points import InadmissiblePointsError, Points

Coordinates = Mapping[str, Floats | float]


def evaluate(expression: Expression, points: Points, coordinates: Coordinates, *, non_negative: bool = False) -> Floats:
    """Finite values indexed [w, sample, x]. Axes that the expression does not use have length 1."""
    try:
        values = _call(expression, points, coordinates)
    except Exception as error:  # only a user's callable can raise
        raise _blame(expression, points, coordinates, error) from error
    bad = ~np.isfinite(values)
    if non_negative:
        bad |= values < 0
    if bad.any():
        first = np.unravel_index(np.argmax(bad), bad.shape)
        cause = "is negative" if values[first] < 0 and non_negative else "is not finite"
        place = ", ".join(
            f"{name} = {np.broadcast_to(coordinates[name], values.shape)[first]:.6g}"
            for name in sorted(expression.variables & set(coordinates))
        )
        cause = f"{cause} ({values[first]:.6g}){place and ' at ' + place}"
        raise reject(expression, points, bad.any(axis=(0, 2)), cause, int(first[1]))
    return values


def reject(
    expression: Expression, points: Points, rejected: NDArray[np.bool_], cause: str, example: int | None = None
) -> InadmissiblePointsError:
    """The error for a value that is wrong at the `rejected` points, naming one of them if it matters which."""
    if expression.variables & set(points.values):
        cause += f" for {points.describe([int(np.argmax(rejected)) if example is None else example])}"
    return InadmissiblePointsError(f"{expression.key}: {cause}", rejected)


def _call(expression: Expression, points: Points, coordinates: Coordinates) -> Floats:
    variables = {**coordinates, **{name: column[None, :, None] for name, column in points.values.items()}}
    shape = np.broadcast_shapes((1, 1, 1), *(np.shape(variables[name]) for name in expression.variables))
    values = expression(variables)
    return values if values.shape == shape else np.broadcast_to(values, shape)


def _blame(
    expression: Expression, points: Points, coordinates: Coordinates, batch_error: Exception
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

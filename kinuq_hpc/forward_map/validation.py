"""Evaluates an equation's coefficients and inflow without solving it, to find the points at which they are invalid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Floats
from ..equation.equation import Equation
from ..grid.decomposition import Patch
from ..scheme import Scheme
from ..solver.steppers import STEPPERS
from ..solver.tables import Tables
from ..solver.time_scales import explicit_bound
from ..solver.transport.inflow import Inflow


@dataclass
class CoefficientSummary:
    """What the validation of some points has found so far."""

    bound: float = float("inf")  # on the step, if the stepper is explicit
    is_diffusive: bool = True


def validate_equation(
    equation: Equation, scheme: Scheme, patch: Patch, times: Sequence[float], end: float, found: CoefficientSummary
) -> Floats:
    """Evaluate the coefficients at these times, and the inflow at 0 and the `end`, or raise InadmissiblePointsError.

    Returns each sample's bound on the step, which is infinite for an implicit stepper.
    """
    grid, bounds = equation.grid, np.full(equation.samples, np.inf)
    positions = grid.positions(patch) if grid.is_planar else grid.positions()
    for direction in range(len(grid.velocity)):
        tables = Tables(equation, scheme, direction, positions)
        for time in times:
            if STEPPERS[scheme.stepper].is_explicit:
                bounds = np.minimum(bounds, explicit_bound(equation, tables.at(time)))
            found.is_diffusive &= tables.validate(time)
    if equation.inflow:
        inflow = Inflow(equation.inflow, grid, patch, equation.samples)
        for direction, time in product(range(len(grid.space)), (0.0, end)):
            inflow.table(direction, time)
    return bounds

"""At the fourth order, the sums over partners and over space against adaptive quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad

from kinuq_hpc.case.case import Case
from kinuq_hpc.solver.mean_field import mean_field
from kinuq_hpc.solver.tables import Tables
from kinuq_hpc.study.plan import Plan
from tests.support import fitted_order, scheme, small


def _equation(model, grid):
    model = {"name": "custom", "diffusion": 0.3, "initial": "exp(-w**2)"} | model
    case = Case.from_tables(small({"model": model, "grid": grid}, scheme(order=4)))
    return Plan(case).discretisation.equation, case.scheme


@pytest.mark.parametrize(
    ("model", "potential"),
    [
        ({"potential": "exp(-z**2)"}, lambda z: np.exp(-(z**2))),
        ({"potential": "abs(z)**3"}, lambda z: abs(z) ** 3),
        ({"potential": "exp(-2*abs(z))"}, lambda z: np.exp(-2 * abs(z))),
        ({"interaction": "abs(w - ws)"}, lambda z: abs(z) ** 3 / 3),
        ({"interaction": "1 / abs(w - ws)"}, abs),
    ],
)
def test_the_sum_over_partners_is_of_fourth_order(model, potential):
    def error(cells):
        equation, scheme = _equation(model, {"w": {"min": -1, "max": 1, "cells": cells}})
        w, matrix = equation.grid.w, Tables(equation, scheme).profiles(0)[1][0, 0, :, :, 0]
        middle = w.centres[cells // 4 : -cells // 4]
        exact = [quad(lambda ws, at=at: potential(at - ws) * np.exp(ws), -1, 1, points=[at])[0] for at in middle]
        drift = matrix[cells // 4 : -cells // 4] @ (np.exp(w.centres) * w.volumes) * w.spacing
        return np.abs(drift - np.diff(exact) / w.spacing).max()

    assert fitted_order([24, 48], [error(24), error(48)]) > 3.7


@pytest.mark.parametrize(
    ("boundary", "cells"), [("periodic", (24, 48)), ("periodic", (25, 49)), ("reflecting", (24, 48))]
)
@pytest.mark.parametrize(
    ("text", "kernel"), [("1/(1 + r**2)", lambda r: 1 / (1 + r**2)), ("exp(-r)", lambda r: np.exp(-r))]
)
def test_the_sum_over_space_is_of_fourth_order(text, kernel, boundary, cells):
    def density(x):
        return 2 + np.sin(np.pi * x + 1)

    def integral(x):
        low, high = (x - 1, x + 1) if boundary == "periodic" else (0, 2)
        return quad(lambda xs: kernel(abs(x - xs)) * density(xs), low, high, points=[x])[0]

    def error(count):
        axes = {"w": {"min": -3, "max": 3, "cells": 8}, "x": {"min": 0, "max": 2, "cells": count, "boundary": boundary}}
        equation = _equation({"interaction": 1, "kernel": text}, axes)[0]
        field, x = mean_field(equation.interaction.kernel, equation.grid, 1), equation.grid.x.centres
        errors = field.peak * field.convolve(density(x)[None, None])[0, 0] - np.vectorize(integral)(x)
        return np.abs(errors[count // 4 : -count // 4]).max()  # beside a wall, a kink meets the end weights

    assert fitted_order(cells, list(map(error, cells))) > 3.7

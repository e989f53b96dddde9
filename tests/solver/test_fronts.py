import numpy as np
import pytest

from kinuq_hpc.case.expression import Expression
from kinuq_hpc.equation.fronts import has_fronts
from kinuq_hpc.grid import INFLOW, PERIODIC, REFLECTING, Axis, Grid
from kinuq_hpc.points import Points

PROBES = Points("probe", np.arange(3), {"theta": np.array([0.0, -0.5, 0.5])}, np.ones(3))
W, BUMP = Axis(-3, 3, 20), "exp(-8*(x - 5)**2 - (w - 1)**2)"


def found(grid, *values):
    initial, *coefficients = (Expression.parse(value, "key", [*grid.axes, "theta", "t"]) for value in values)
    return has_fronts(initial, coefficients, grid, PROBES, [0.0, 1.0])


@pytest.mark.parametrize(
    ("end", "values", "expected"),
    [
        (PERIODIC, [BUMP], False),
        (PERIODIC, ["exp(-(w - 1)**2)"], False),
        (PERIODIC, ["(abs(w) < 1) * (2 + sin(pi*x))"], False),
        (PERIODIC, ["1 + 0.01 * (abs(x - 5) < 2.5)"], True),
        (PERIODIC, ["1 + (theta > 0) * (abs(x - 5) < 2)"], True),
        (PERIODIC, ["2 + tanh(20*(x - 3)) - tanh(20*(x - 7))"], True),
        (PERIODIC, ["1 + x"], True),
        (PERIODIC, [BUMP + " + 0.001*x"], False),
        (PERIODIC, ["sin(x)**2 + cos(x)**2"], False),
        (PERIODIC, [BUMP, "w + x"], False),
        (PERIODIC, [BUMP, "1 + t * (x > 3)"], True),
        (PERIODIC, [lambda x: np.ones(32) + 0 * x], True),
        (REFLECTING, [BUMP], False),
        (REFLECTING, ["exp(-w**2) * (2 + cos(pi*x/10))"], False),
        (REFLECTING, ["exp(-(w - 1)**2)"], True),
        (INFLOW, [BUMP], True),
    ],
)
def test_fronts_on_a_line(end, values, expected):
    assert found(Grid(W, Axis(0, 10, 32, (end, end))), *values) == expected


@pytest.mark.parametrize(
    ("initial", "expected"),
    [("exp(-(w1 - 1)**2 - w2**2)", False), ("exp(-w1**2 - (w2 - 1)**2)", True), ("1 + (abs(x2 - 5) < 2)", True)],
)
def test_fronts_in_a_channel(initial, expected):
    x1, x2 = (Axis(0, 10, 16, (end, end)) for end in (PERIODIC, REFLECTING))
    assert found(Grid(w=W, x=x1, w2=W, x2=x2), initial) == expected

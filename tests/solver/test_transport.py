import numpy as np
import pytest

from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.solver.kernels.advection import advect_lines
from kinuq_hpc.solver.kernels.stencils import Weno
from kinuq_hpc.solver.transport.line import TRANSPORTS, PeriodicTransport

from ..support import fitted_order, periodic

pytestmark = pytest.mark.parametrize("scheme", TRANSPORTS)


def move(scheme, grid, f, duration, steps=1):
    transport, f = PeriodicTransport(grid, Weno(1 / grid.volume, order=2), scheme).lines, f.copy()
    for _ in range(steps):
        advect_lines(f.copy(), transport, duration / steps, f)
    return f


def test_fifth_order_on_smooth_data(scheme):
    sizes, errors = (40, 80, 160, 320), []
    for cells in sizes:
        grid = Grid(w=Axis(-1.1, 1.3, 4), x=periodic(0, 2 * np.pi, cells))
        x, w = grid.coordinates["x"], grid.coordinates["w"]
        # RK3 needs dt ~ dx^(5/3) to keep up; the semi-Lagrangian step has no error in time.
        steps = round(40 * (cells / 40) ** (5 / 3)) if scheme == "weno" else cells // 8
        moved = move(scheme, grid, np.exp(np.sin(x + 0 * w)) / grid.volume, 1.0, steps)
        errors.append(np.abs(moved - np.exp(np.sin(x - w)) / grid.volume).max())
    assert fitted_order(sizes, errors) >= 4.9


@pytest.mark.parametrize("seed", range(20))
def test_rough_data_stays_non_negative_and_keeps_each_speeds_mass(scheme, seed):
    rng = np.random.default_rng(seed)
    grid = Grid(w=Axis(-2, 3, 6), x=periodic(0, 1, int(rng.integers(2, 40))))
    shape = (6, 3, grid.x_cells)
    f = 10.0 ** rng.uniform(-30, 3, shape) * (rng.random(shape) < 0.5)
    moved = move(scheme, grid, f, 10.0 ** rng.uniform(-6, 1), steps=3)
    assert moved.min() >= 0
    np.testing.assert_allclose(moved.sum(axis=2), f.sum(axis=2), rtol=1e-13)


def test_a_jump_hardly_overshoots(scheme):
    grid = Grid(w=Axis(-1, 1, 4), x=periodic(0, 1, 100))
    step = (1.0 + (np.abs(grid.coordinates["x"] - 0.5) < 0.2)) * np.ones((4, 1, 1))
    moved = move(scheme, grid, step, 1.0, steps=137)
    assert 0.99 < moved.min() < moved.max() < 2.01


def test_left_and_right_are_treated_alike(scheme):
    grid = Grid(w=Axis(-2, 2, 8), x=periodic(0, 1, 30))
    f = np.random.default_rng(0).random((8, 1, 30))
    mirrored = move(scheme, grid, f[::-1, :, ::-1], 0.123)[::-1, :, ::-1]
    np.testing.assert_allclose(move(scheme, grid, f, 0.123), mirrored, atol=1e-13)


@pytest.mark.parametrize("unit", [1e-25, 3.0, 1e25])
def test_the_unit_of_length_does_not_matter(scheme, unit):
    f = np.random.default_rng(0).random((4, 1, 30)) ** 8
    plain = move(scheme, Grid(w=Axis(-1, 1, 4), x=periodic(0, 1, 30)), f, 0.1)
    scaled = move(scheme, Grid(w=Axis(-1, 1, 4), x=periodic(0, unit, 30)), f / unit, 0.1 * unit)
    np.testing.assert_allclose(scaled * unit, plain, atol=1e-13)

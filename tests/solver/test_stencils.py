"""Both stencils, on a whole line and on a patch."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from kinuq_hpc.grid import INFLOW, PERIODIC, REFLECTING, Axis, Grid
from kinuq_hpc.grid.decomposition import ONE_RANK
from kinuq_hpc.solver.kernels.stencils import Lagrange, Weno
from kinuq_hpc.solver.kernels.time_loop import advect
from kinuq_hpc.solver.timeline import Segment
from kinuq_hpc.solver.transport.line import BoundedTransport, PeriodicTransport
from kinuq_hpc.solver.transport.patch import PatchTransport

from ..support import fitted_order, periodic

each_stencil = pytest.mark.parametrize("stencil", [Lagrange(), Weno(1.0, order=4)], ids=["lagrange", "weno"])
ENDS = [(PERIODIC, PERIODIC), (REFLECTING, REFLECTING), (INFLOW, REFLECTING), (REFLECTING, INFLOW), (INFLOW, INFLOW)]


def moved(grid, stencil, f, duration, inflow=None, as_patch=False):
    if as_patch or grid.is_planar:
        transport = PatchTransport(grid, stencil, f.shape[1], ONE_RANK)
    elif grid.is_periodic:
        transport = PeriodicTransport(grid, stencil, "semi-lagrangian")
    else:
        transport = BoundedTransport(grid, stencil)
    entering = SimpleNamespace(table=lambda direction, time: inflow) if grid.is_open else None
    batch, target = SimpleNamespace(inflow=entering, auxiliary=np.zeros((1, *f.shape[1:]))), np.empty_like(f)
    advect(transport.operator(batch, Segment(0.0, duration, range(1), None)), f, 0, duration, target)
    return target


def test_the_linear_flux_interpolates_through_twelve_cells():
    grid, f = Grid(Axis(-2, 3, 7), periodic(0, 19, 19)), 3 + np.random.default_rng(0).random((7, 1, 19))
    for line, before, shift in zip(moved(grid, Lagrange(), f, 4.3), f, 4.3 * grid.w.centres, strict=True):
        near = np.floor(-shift).astype(int) + np.arange(-5, 7)
        values = before[0].take(near[:, None] + np.arange(19), mode="wrap")
        np.testing.assert_allclose(line[0], BarycentricInterpolator(near, values)(-shift), rtol=1e-13)


def test_the_linear_flux_is_of_eleventh_order():
    sizes, errors = (32, 48, 64), []
    for cells in sizes:
        grid = Grid(Axis(-1.1, 1.3, 4), periodic(0, 2 * np.pi, cells))
        x, w = grid.coordinates["x"], grid.coordinates["w"]
        f = np.exp(np.sin(x + 0 * w))
        for _ in range(cells // 8):
            f = moved(grid, Lagrange(), f, 8 / cells)
        errors.append(np.abs(f - np.exp(np.sin(x - w))).max())
    assert fitted_order(sizes, errors) > 10.3


@each_stencil
@pytest.mark.parametrize("ends", ENDS, ids="-".join)
def test_lines_and_patches_agree_and_keep_the_sign_the_mass_and_the_symmetry(stencil, ends):
    rng = np.random.default_rng(0)
    for cells in (2, 3, 4, 7, 8, 9, 11, 12, 16, 23, 33, 700):
        speeds, samples, duration = rng.integers(4, 8), rng.choice([1, 3, 30]), 10 ** rng.uniform(-4, 1)
        grid, mirror = (Grid(Axis(-2, 2, speeds), Axis(0, 1, cells, own)) for own in (ends, ends[::-1]))
        f = 10 ** rng.uniform(-3, 0, (speeds, samples, cells)) * (rng.random((speeds, samples, cells)) < 0.7)
        inflow = rng.random((2, speeds, samples, 1))
        line = moved(grid, stencil, f, duration, inflow)
        assert line.min() >= 0
        np.testing.assert_allclose(moved(grid, stencil, f, duration, inflow, as_patch=True), line, rtol=0, atol=1e-15)
        image = moved(mirror, stencil, f[::-1, :, ::-1].copy(), duration, inflow[::-1, ::-1].copy())
        np.testing.assert_allclose(image[::-1, :, ::-1], line, rtol=0, atol=1e-11)
        if not grid.is_open:
            np.testing.assert_allclose(line.sum(axis=(0, 2)), f.sum(axis=(0, 2)), rtol=1e-13)
        uniform = moved(grid, stencil, np.full_like(f, 0.7), duration, np.full_like(inflow, 0.7))
        np.testing.assert_allclose(uniform, 0.7, rtol=1e-15 if grid.is_open else 2e-16)


@each_stencil
@pytest.mark.parametrize("shape", [(3, 5), (17, 8), (12, 21)])
def test_the_plane_moves_as_its_lines_do(stencil, shape):
    w1, w2, x1, x2 = Axis(-1, 2, 4), Axis(-2, 2, 5), periodic(0, 1, shape[0]), Axis(0, 2, shape[1], ENDS[1])
    f = np.random.default_rng(0).random((4, 5, 2, *shape))
    plane = moved(Grid(w=w1, x=x1, w2=w2, x2=x2), stencil, f.reshape(20, 2, -1), 0.8).reshape(f.shape)
    for grid, order in (Grid(w1, x1), (0, 1, 2, 4, 3)), (Grid(w2, x2), (1, 0, 2, 3, 4)):
        lines = f.transpose(order).copy()
        f = moved(grid, stencil, lines.reshape(len(lines), -1, grid.x_cells), 0.8).reshape(lines.shape).transpose(order)
    np.testing.assert_allclose(plane, f, rtol=0, atol=1e-14)


@each_stencil
def test_a_short_step_hardly_moves_negative_cells(stencil):
    f = np.random.default_rng(0).normal(size=(4, 1, 20))
    np.testing.assert_allclose(moved(Grid(Axis(-1, 1, 4), periodic(0, 20, 20)), stencil, f, 1e-9), f, rtol=0, atol=1e-8)


def test_what_leaves_is_of_third_order_up_to_the_end():
    sizes, errors = (40, 80, 160), []
    for cells in sizes:
        grid = Grid(Axis(-2, 2, 4), Axis(-1, 1, cells, ENDS[-1]))
        x, w = grid.coordinates["x"], grid.coordinates["w"]
        f = np.exp(2 * x + 0 * w)
        for _ in range(cells // 4):
            f = moved(grid, Weno(1.0, order=4), f, 1.1 / cells, np.zeros((2, 4, 1, 1)))
        errors.append(np.abs(f - np.exp(2 * (x - 0.275 * w)))[(x * w > 0)].max())
    assert fitted_order(sizes, errors) > 2.8


def test_a_front_leaves_without_ringing():
    grid = Grid(Axis(-2, 2, 4), Axis(-1, 1, 60, ENDS[-1]))
    f = (1.0 + (np.abs(grid.coordinates["x"]) < 0.5)) * np.ones((4, 1, 1))
    for _ in range(100):
        f = moved(grid, Weno(1.0, order=4), f, 0.031, np.ones((2, 4, 1, 1)))
        assert 0.999 < f.min() <= f.max() < 2.001

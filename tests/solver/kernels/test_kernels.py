import platform
from contextlib import closing
from dataclasses import replace
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest
import scipy.ndimage
from mpi4py import MPI
from numba.core.runtime import _nrt_python, rtsys

from kinuq_hpc.case.case import Case
from kinuq_hpc.equation.equation import Equation, Moment, Term
from kinuq_hpc.equation.function import ONE, constant, coordinate
from kinuq_hpc.equation.mass import MassBalance
from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.scheme import Scheme
from kinuq_hpc.solver.batch import Batch
from kinuq_hpc.solver.collision.workspaces import FLUXES
from kinuq_hpc.solver.kernels import chang_cooper
from kinuq_hpc.solver.kernels.bernoulli import bernoulli
from kinuq_hpc.solver.kernels.convolution import convolve_rows, scratch_for
from kinuq_hpc.solver.kernels.face_tables import Flux
from kinuq_hpc.solver.kernels.native import call
from kinuq_hpc.solver.kernels.vectors import WIDTH, within
from kinuq_hpc.solver.linear.petsc_session import start_linear_solver
from kinuq_hpc.solver.linear.systems import BlockTridiagonal, LinearSolver, SecondStage, Tridiagonal
from kinuq_hpc.solver.solver import Solver
from kinuq_hpc.solver.steppers import STEPPERS
from kinuq_hpc.solver.timeline import Segment
from kinuq_hpc.study.plan import Plan

from ...support import HOMOGENEOUS, method, periodic, scheme, small, solve


def exact_bernoulli(z):
    with localcontext(prec=60):
        return float(Decimal(z) / (Decimal(z).exp() - 1)) if z else 1.0


def test_bernoulli_is_accurate_everywhere():
    rng, compiled = np.random.default_rng(0), numba.njit(fastmath={"contract"})(bernoulli)
    for z in [0.0, 700.0, *10.0 ** rng.uniform(-20, 2.8, 2000), *rng.uniform(0, 3, 2000)]:
        assert compiled(z) == pytest.approx(exact_bernoulli(z), rel=1e-15, abs=0)
    assert compiled(np.inf) < 1e-300


@numba.njit(error_model="numpy")
def separable_rates(rates, u, up, down):
    chang_cooper.set_lane_terms(rates, u, 0 * u, 1.0)
    for lane in range(0, u.size, WIDTH):
        lanes = within(lane, u.size)
        for face in range(len(up)):
            top, bottom, ratio = chang_cooper.separable_rates(rates, chang_cooper.lane_terms(rates, lanes), face, lanes)
            up[face, lanes], down[face, lanes] = top / bottom, top * ratio / bottom


@pytest.mark.parametrize("diffusion", [1e6, 3.0, 0.2, 0.008, 0.004, 1e-3])
def test_rates_are_bernoulli_weights_in_both_forms(diffusion):
    grid = Grid(w=Axis(-2, 2, 16), x=periodic(0, 1, 50))
    w = coordinate("w")
    drift = Term(w), Term(-ONE, moment=Moment(w, is_normalised=True))
    batch = Batch(
        Equation(1, MassBalance(grid), (drift,), constant(diffusion)),
        Scheme("chang-cooper", "gauss", "patankar2", "weno"),
    )
    tables = batch.coefficients[0].stages(Segment(0.0, 1.0, range(1), None))[0].tables
    (faces,), (is_separable,) = tables.complete, tables.is_separable
    assert is_separable == (diffusion > 0.004)
    u = np.append(np.random.default_rng(0).uniform(-0.2, 0.2, 47), [0.0, 1e-12, 0.25])
    forms = np.zeros((1 + 2 * is_separable, 2, 15, 50))
    chang_cooper.store_rates(Flux(faces, is_separable, 0.0, u, 0 * u, u, faces), 1.0, *forms[0])
    for table, form in zip((faces, faces.repeat(50, axis=2)), forms[1:], strict=False):
        separable_rates(chang_cooper.Separable(table, np.zeros((chang_cooper.TERMS, 50)), np.zeros(2, int)), u, *form)
    peclet = (np.linspace(-1.75, 1.75, 15)[:, None] - u) * 0.25 / diffusion
    expected = np.vectorize(exact_bernoulli)([peclet, -peclet]) * diffusion / 0.25**2
    for form in forms:
        np.testing.assert_allclose(form, expected, rtol=2e-15 * (4 + 0.5 / diffusion))  # lambda's own round-off


def random_system(rng, cells, lanes, size, is_factored=False):
    system = Tridiagonal(*np.zeros((2, cells, lanes)), is_factored=is_factored)
    system.up[:], system.down[:] = size * rng.random((2, cells - 1, lanes))
    system.b[:] = rng.random((cells, lanes))
    return system


def solved(system):
    assert call(LinearSolver(system).call()) == 0
    return system.x


@pytest.mark.parametrize("cells", [2, 3, 4, 5, 6, 9, 40])
def test_the_tridiagonal_solve_agrees_with_a_dense_one(cells):
    system = random_system(np.random.default_rng(cells), cells, 7, size=10)
    solved(system)
    for lane in range(7):
        flows = np.diag(system.up[:, lane], -1) + np.diag(system.down[:, lane], 1)
        matrix = np.diag(1 + flows.sum(axis=0)) - flows
        np.testing.assert_allclose(system.x[:, lane], np.linalg.solve(matrix, system.b[:, lane]), rtol=1e-12)


@pytest.mark.parametrize("lanes", [1, 3, 4, 7, 8, 9, 15, 16, 17, 24, 41])
@pytest.mark.parametrize("kind", ["varying", "constant", "signed"])
def test_the_second_stage_blends_its_rates_in_any_number_of_lanes(lanes, kind):
    rng = np.random.default_rng(lanes)
    first = random_system(rng, 6, lanes, 10, is_factored=kind == "constant")
    if first.is_factored:
        first.factor()
    second, plain = SecondStage(first, is_signed=kind == "signed"), random_system(rng, 6, lanes, 10)
    second.up[:], second.down[:] = (first.up, first.down) if first.is_factored else (plain.up, plain.down)
    weight = (first.b / solved(first)).clip(*((0.5, 2) if kind == "signed" else (0, None)))
    plain.up[:], plain.down[:] = (first.up * weight[:-1] + second.up) / 2, (first.down * weight[1:] + second.down) / 2
    plain.b[:] = first.b
    np.testing.assert_allclose(solved(second), solved(plain), rtol=1e-14)


@pytest.mark.parametrize("size", [6e7, 1e16, 1e100])
def test_a_stiff_solve_keeps_mass_and_sign(size):
    system = random_system(np.random.default_rng(0), 100, 9, size)
    solved(system)
    assert system.x.min() >= 0
    np.testing.assert_allclose(system.x.sum(axis=0), system.b.sum(axis=0), rtol=1e-14)


@pytest.mark.parametrize("cells", [2, 3, 4, 9, 40])
def test_a_factored_system_solves_as_a_fresh_one(cells):
    fresh, factored = (random_system(np.random.default_rng(0), cells, 7, 10, flag) for flag in (False, True))
    factored.factor()
    for _ in range(2):
        fresh.b[:] = factored.b[:] = fresh.b[::-1].copy()
        np.testing.assert_allclose(solved(factored), solved(fresh), rtol=1e-15)


@pytest.mark.parametrize(
    ("cells", "modes", "lanes"), [(2, 1, 1), (2, 3, 1), (7, 1, 5), (5, 4, 3), (9, 11, 1), (3, 2, 17)]
)
def test_the_block_solve_agrees_with_a_dense_one(cells, modes, lanes):
    rng, system = np.random.default_rng(cells), BlockTridiagonal(*np.zeros((2, cells, modes, lanes)))
    system.up[:], system.down[:] = rng.normal(size=(2, *system.up.shape)) + 4 * np.eye(modes)[:, :, None]
    system.factor()
    for _ in range(2):
        system.b[:] = rng.normal(size=system.b.shape)
        x = solved(system)
        for lane in range(lanes):
            matrix = np.eye(cells * modes).reshape(cells, modes, cells, modes)
            for j, (up, down) in enumerate(zip(system.up[..., lane], system.down[..., lane], strict=True)):
                for source, target, rate in ((j, j + 1, up.T), (j + 1, j, down.T)):
                    matrix[source, :, source] += rate
                    matrix[target, :, source] -= rate
            expected = np.linalg.solve(matrix.reshape(cells * modes, -1), system.b[..., lane].ravel())
            np.testing.assert_allclose(x[..., lane].ravel(), expected, rtol=0, atol=1e-11)


MODELS = {
    "aligning": {"name": "swarming", "alpha": 0.1, "diffusion": "1 + 0.1*theta", "kernel": "exp(-r)"},
    "constant": {"name": "linear"},
    "shared matrix": {"name": "custom", "potential": "(2 + theta)*cos(z)", "kernel": "exp(-r)", "diffusion": 1},
    "own matrices": {"name": "custom", "interaction": "exp(theta*w*ws/9)", "diffusion": "1 + t"},
    "forced": {"name": "swarming", "alpha": "(1 + t*x)/9", "diffusion": "1 + theta*t", "kernel": "exp(-r)"},
}


def batches(model, changes):
    """The case, and a function from indices of samples to their batch."""
    initial = {"model.initial": "(2 + sin(x)) * exp(-(w - theta/2)**2 / 4)"}
    plan = Plan(Case.from_tables(small({"model": MODELS[model]}, initial, method("mc", samples=9), changes)))

    def batch(indices):
        points = plan.estimator.design.take(indices)
        batch = Batch(plan.discretisation.model.equation(points), plan.case.scheme)
        plan.discretisation.model.initial.fill(batch.f, points)
        return batch

    return plan.case, batch


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("stepper", STEPPERS)
@pytest.mark.parametrize("flux", FLUXES)
def test_a_reused_solver_gives_what_a_fresh_one_gives(model, stepper, flux):
    case, batch = batches(model, scheme(flux=flux, stepper=stepper))
    systems = start_linear_solver([], MPI.COMM_SELF)
    broken, other, first, second = batch(range(2)), batch(range(2, 4)), batch(range(4, 6)), batch(range(4, 6))
    broken.f[:] = np.nan
    used, fresh = (Solver(one.equation, case.scheme, systems) for one in (broken, second))
    start, finish = Segment(0.0, 0.002, range(2), output=None), Segment(0.0, 0.002, range(2, 5), output=1)
    with closing(used), closing(fresh):
        for one, segment in ((broken, start), (first, start), (other, replace(start, step=0.003))):
            used.advance(one, segment)
        used.advance(first, finish)
        for segment in (start, finish):
            fresh.advance(second, segment)
    assert np.isfinite(first.f).all()
    np.testing.assert_array_equal(first.f, second.f)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ("aligning", {"scheme.transport": "weno"}),
        ("aligning", {"model.diffusion": 0}),
        ("aligning", {"scheme.flux": "entropic"}),
        ("aligning", {"grid.x.boundary": ["inflow", "reflecting"], "model.inflow": "exp(-w**2 - t)"}),
        ("forced", {}),
        ("constant", {}),
        ("shared matrix", {}),
        ("shared matrix", {"scheme.stepper": "ssprk3"}),
    ],
)
def test_the_time_loop_allocates_nothing(model, changes):
    """numba counts its allocations, as a compiled `np.zeros` shows."""
    case, batch = batches(model, changes)
    one = batch(range(2))
    _nrt_python.memsys_enable_stats()
    with closing(Solver(one.equation, case.scheme, start_linear_solver([], MPI.COMM_SELF))) as solver:
        before = rtsys.get_allocation_stats().alloc
        solver.advance(one, Segment(0.0, 1e-4, range(9), output=1))
        assert rtsys.get_allocation_stats().alloc == before
    compiled_zeros()
    assert rtsys.get_allocation_stats().alloc > before


@numba.njit
def compiled_zeros():
    return np.zeros(3)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only there are they flushed")
@pytest.mark.parametrize(
    "changes", [{}, {"grid.x.boundary": "reflecting"}, {"model.name": "linear", "model.temperature": 1e-3}]
)
def test_empty_tails_hold_no_denormals_and_the_caller_keeps_its_own(changes):
    narrow = {"model.diffusion": 1e-3, "grid.w.cells": 60, "model.initial": "exp(-200*w**2 - 200*(x - 2)**2)"}
    f = solve(narrow, {"random": {}, "time.end": 5}, changes).mean[-1]
    assert f.min() == 0
    assert f[f > 0].min() >= np.finfo(float).tiny
    assert np.float64(1e-300) * np.float64(1e-10) > 0


def test_a_faint_lane_keeps_its_mass_under_steep_separable_rates():
    initial = {"model.initial": "((x < 1) + 1e-270) * exp(-2*(w + 2)**2)", "model.diffusion": 0.017, "model.kernel": 1}
    f = solve(initial, {"random": {}, "grid.x.cells": 40, "time": {"end": 0.01, "step": 0.01}}).mean
    assert f[-1, 25].sum() == pytest.approx(f[0, 25].sum(), rel=1e-14, abs=0)


@pytest.mark.parametrize("step", [1e-310, 1e-250, 1e-150, 1e150, 1e300])
def test_any_step_keeps_mass_and_sign(step):
    result = solve(HOMOGENEOUS, {"time": {"end": step, "step": step}})
    assert result.mass_error.max() < 1e-14
    assert result.f_min.min() >= 0


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("mode", "is_periodic"), [("wrap", True), ("constant", False)])
def test_the_convolution_is_scipys_at_any_reach(seed, mode, is_periodic):
    rng = np.random.default_rng(seed)
    cells = int(rng.integers(2, 90))
    reach = cells - 1 if seed % 2 else int(rng.integers(cells))
    values, weights = rng.random((3, 2, cells)), rng.random((2, 1 + reach))
    stencils = np.concatenate([weights[:, :0:-1], 2 * weights[:, :1], weights[:, 1:]], axis=1)
    expected = [
        [scipy.ndimage.convolve1d(*pair, mode=mode) for pair in zip(row, stencils, strict=True)] for row in values
    ]
    convolve_rows(values.reshape(3, -1), weights, scratch_for(cells) + np.nan, is_periodic)
    np.testing.assert_allclose(values, expected, rtol=1e-14)

import tracemalloc
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest
from mpi4py import MPI

from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.solver.batch import Batch
from kinuq_hpc.solver.equation import Equation
from kinuq_hpc.solver.kernels.bernoulli import bernoulli
from kinuq_hpc.solver.kernels.rates import set_rates
from kinuq_hpc.solver.linear import ImplicitSystem
from kinuq_hpc.solver.petsc_session import start_linear_solver
from kinuq_hpc.solver.splitting import Solver
from kinuq_hpc.solver.timeline import Leg

compiled_set_rates = numba.njit(error_model="numpy")(set_rates)


def exact_bernoulli(z):
    with localcontext(prec=60):
        return float(Decimal(z) / (Decimal(z).exp() - 1)) if z else 1.0


def test_bernoulli_is_accurate_everywhere():
    rng, compiled = np.random.default_rng(0), numba.njit(fastmath={"contract"})(bernoulli)
    for z in [0.0, 700.0, *10.0 ** rng.uniform(-20, 2.8, 2000), *rng.uniform(0, 3, 2000)]:
        assert compiled(z) == pytest.approx(exact_bernoulli(z), rel=1e-15, abs=0)
    assert compiled(np.inf) < 1e-300


@pytest.mark.parametrize("diffusion", [1e6, 3.0, 0.2, 0.004, 1e-3])
def test_rates_are_bernoulli_weights_in_both_forms(diffusion):
    grid = Grid(w=Axis(-2, 2, 16), x=Axis(0, 1, 50))
    equation = Equation(lambda w, t: w, lambda w, t: np.full((1, 1, 1), diffusion), np.ones((1, 1)))
    batch = Batch(grid, equation, np.ones((16, 1, 50)))
    assert batch.is_factored == (diffusion > 1e-3)
    u = np.append(np.random.default_rng(0).uniform(-0.2, 0.2, 47), [0.0, 1e-12, 0.25])
    up, down = np.zeros((2, 15, 50))
    compiled_set_rates(batch.faces(0.0)[:, :, 0], u, np.zeros((2, 50)) if batch.is_factored else None, 1.0, up, down)
    peclet = (np.linspace(-1.75, 1.75, 15)[:, None] - u) * 0.25 / diffusion
    for rate, sign in ((up, 1), (down, -1)):
        expected = np.vectorize(exact_bernoulli)(sign * peclet) * diffusion / 0.25**2
        np.testing.assert_allclose(rate, expected, rtol=2e-15 * (4 + 0.5 / diffusion))  # lambda's own round-off


def random_system(rng, cells, lanes, size):
    system = ImplicitSystem(cells, lanes)
    system.up[:], system.down[:] = size * rng.random((2, cells - 1, lanes))
    system.b[:] = rng.random((cells, lanes))
    return system


@pytest.mark.parametrize("cells", [2, 3, 4, 5, 6, 9, 40])
def test_the_tridiagonal_solve_agrees_with_a_dense_one(cells):
    system = random_system(np.random.default_rng(cells), cells, 7, size=10)
    system.solve()
    for lane in range(7):
        flows = np.diag(system.up[:, lane], -1) + np.diag(system.down[:, lane], 1)
        matrix = np.diag(1 + flows.sum(axis=0)) - flows
        np.testing.assert_allclose(system.x[:, lane], np.linalg.solve(matrix, system.b[:, lane]), rtol=1e-12)


@pytest.mark.parametrize("size", [6e7, 1e16, 1e100])
def test_a_stiff_solve_keeps_mass_and_sign(size):
    system = random_system(np.random.default_rng(0), 100, 9, size)
    system.solve()
    assert system.x.min() >= 0
    np.testing.assert_allclose(system.x.sum(axis=0), system.b.sum(axis=0), rtol=1e-14)


def test_a_solver_remembers_nothing_of_earlier_batches():
    grid, rng = Grid(w=Axis(-2, 2, 11), x=Axis(0, 1, 9)), np.random.default_rng(0)
    equation = Equation(lambda w, t: w**3, lambda w, t: np.full((1, 1, 1), 0.3), np.ones((1, 5)))
    f = rng.random((11, 2, 9))
    used, fresh = (Solver(grid, 2, "patankar2", "semi-lagrangian", ImplicitSystem) for _ in range(2))
    broken, first, second = (Batch(grid, equation, values) for values in (f * np.nan, f, f))
    for solver, batch in ((used, broken), (used, first), (fresh, second)):
        solver.advance(batch, Leg(0.0, 0.1, range(3), output=1))
    np.testing.assert_array_equal(first.f, second.f)


@pytest.mark.parametrize("transport", ["semi-lagrangian", "weno"])
@pytest.mark.parametrize("diffusion", [0.0, 0.3])
def test_the_time_loop_allocates_no_array(transport, diffusion):
    grid = Grid(w=Axis(-2, 2, 1000), x=Axis(0, 100, 1000))
    equation = Equation(lambda w, t: w, lambda w, t: np.full((1, 1, 1), diffusion), np.ones((1, 9)))
    batch, leg = Batch(grid, equation, np.ones((1000, 1, 1000))), Leg(0.0, 0.01, range(3), output=1)
    solver = Solver(grid, 1, "patankar2", transport, start_linear_solver([], MPI.COMM_SELF))
    solver.advance(batch, leg)
    tracemalloc.start()  # sees NumPy's and numba's arrays
    solver.advance(batch, leg)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    solver.close()
    assert peak < 4000  # half a row of f

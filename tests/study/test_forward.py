"""Single solves through `kinuq_hpc.forward`."""

import sys

import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc import InputError, RunError
from kinuq_hpc.case.case import Case
from kinuq_hpc.study.plan import Plan

from ..pinned import CASES
from ..support import HOMOGENEOUS, execute, method, scheme, small, solve, uniform

RELAXING = {
    "model": {"name": "custom", "drift": "rate*w", "diffusion": "noise", "initial": "exp(-2*(w - 1)**2)"},
    "random": {"rate": uniform(0.5, 1.5), "noise": uniform(0.1, 0.4)},
    "grid": {"w": {"min": -5, "max": 5, "cells": 40}},
    "time": {"end": 1, "every": 0.25},
}
PATHS = {name: changes for name, changes in CASES.items() if "galerkin" not in str(small(*changes)["method"])}


def relaxing(**overrides):
    return kinuq_hpc.forward(RELAXING, overrides={key.replace("_", "."): value for key, value in overrides.items()})


def assert_same(out, expected, rows=slice(None)):
    assert out.observables.keys() == expected.observables.keys()
    for name, values in expected.observables.items():
        np.testing.assert_allclose(out.observables[name][rows], values, rtol=1e-12, atol=1e-12, equal_nan=False)


def raises_late(noise, t):
    if np.any(noise < 0.2) and t > 0.6:
        raise KeyError("the table ends")
    return noise


def test_points_in_several_batches_keep_their_order_and_give_the_exact_moments():
    rate, noise = np.random.default_rng(0).uniform([0.5, 0.1], [1.5, 0.4], (70, 2)).T
    out = relaxing(grid_w_cells=400)(noise=noise, rate=rate)
    decay, steady = np.exp(-np.outer(rate, out.t)), (noise / rate)[:, None]
    assert out.t.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert (out.ok.tolist(), out.failures) == ([True] * 70, {})
    np.testing.assert_allclose(out.observables["w_mean"], decay, atol=1e-3)
    np.testing.assert_allclose(out.observables["w_variance"], steady + (0.25 - steady) * decay**2, atol=1e-3)


@pytest.mark.parametrize("name", PATHS)
def test_the_nodes_of_a_run_reproduce_it(name):
    case = small(*PATHS[name], method("collocation", nodes=3))
    nodes = Plan(Case.from_tables(case)).estimator.design.take(range(3))
    out, result = kinuq_hpc.forward(case)(**nodes.values), kinuq_hpc.run(case)
    assert list(out.observables) == list(result.observables)
    for key, values in out.observables.items():
        np.testing.assert_allclose(nodes.weights @ values, result.observables[key].mean, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("overrides", "bad", "reason"),
    [
        ({}, np.nan, "noise is not finite"),
        ({"model_diffusion": 0.3}, -np.inf, "noise is not finite"),
        ({}, -0.1, "model.diffusion: is negative"),
        ({}, 1e308, "NaN or overflows"),
        ({"model_diffusion": "noise - t/5"}, 0.1, "model.diffusion: is negative"),
        ({"model_diffusion": "0.3 + 1e308*(noise > 1)*(t > 0.6)"}, 2.0, "NaN or overflows"),
        ({"model_diffusion": raises_late}, 0.1, "the table ends"),
        ({"observables_y": "log(noise - t/5)"}, 0.1, "observables.y: is not finite"),
        ({"scheme_stepper": "ssprk2"}, 9.0, "above the bound"),
        ({"scheme_stepper": "euler", "time_step": 0.005}, 9.0, "above the bound"),
    ],
)
@pytest.mark.parametrize("x", [{}, {"grid_x": {"min": 0, "max": 1, "cells": 4, "boundary": "reflecting"}}])
def test_invalid_points_are_marked_and_leave_the_others_unharmed(overrides, bad, reason, x):
    model, noise, failing = relaxing(**overrides, **x), np.linspace(0.25, 0.35, 9), [0, 3, 4, 5, 8]
    expected = model(rate=1, noise=np.delete(noise, failing))
    noise[failing] = bad
    out = model(rate=1, noise=noise)
    assert np.flatnonzero(~out.ok).tolist() == list(out.failures) == failing
    assert all(reason in text and f"point {index} " in text for index, text in out.failures.items())
    assert all(np.isnan(values[failing]).all() for values in out.observables.values())
    assert_same(out, expected, out.ok)
    assert not model(rate=1, noise=noise[failing]).ok.any()
    assert_same(model(rate=1, noise=noise[out.ok]), expected)


def test_points_that_fail_at_many_times_undo_little_work():
    times = []

    def diffusion(noise, t):
        times.append(t)
        return noise - t / 5

    model = relaxing(model_diffusion=diffusion, time={"end": 1, "step": 0.01})
    times.clear()
    model(rate=1, noise=np.full(99, 0.3))
    healthy, noise = len(times), np.linspace(0.001, 0.4, 99)
    assert (model(rate=1, noise=noise).ok == (noise > 0.2)).all()
    assert len(times) - healthy < 5 * healthy


def test_numbers_broadcast_and_any_count_of_points_works():
    model = relaxing()
    assert model.inputs == ("rate", "noise")
    assert_same(model(rate=1, noise=[0.2, 0.3]), model(rate=np.ones(2, np.float32), noise=(0.2, 0.3)))
    assert model(rate=1, noise=0.2).observables["mass"].shape == (1, 5)
    none = model(rate=[], noise=0.2)
    assert (none.observables["mass"].shape, none.ok.shape) == ((0, 5), (0,))
    certain = relaxing(random={}, model_drift="w", model_diffusion=0.2, time_step=0.05)
    assert_same(certain(), relaxing(time_step=0.05)(rate=1, noise=0.2))


def test_inputs_may_have_names_that_python_reserves():
    random = dict(zip(("lambda", "self"), RELAXING["random"].values(), strict=True))
    model = relaxing(random=random, model_drift="lambda*w", model_diffusion="self", time_step=0.05)
    assert_same(model(**{"lambda": 1, "self": 0.2}), relaxing(time_step=0.05)(rate=1, noise=0.2))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({}, "noise: this input is missing"),
        ({"nois": 1}, "nois: there is no such input; the case has rate, noise"),
        ({"noise": [1, 2, 3]}, "rate has 2, noise has 3"),
        ({"noise": [[1], [2, 3]]}, "noise: expected a real number"),
        ({"noise": np.ones((2, 1))}, r"noise: .* shape \(2, 1\)"),
        ({"noise": 1j}, "noise: .*complex"),
        ({"noise": "0.3"}, "noise: .*str"),
        ({"noise": [0.3, None]}, "noise: .*object"),
        ({"noise": range(10**12)}, "noise: .* at most"),
        ({"noise": np.broadcast_to(1, 10**12)}, "noise: .* at most"),
    ],
)
def test_wrong_arguments_are_refused_and_the_model_still_works(inputs, message):
    model = relaxing()
    with pytest.raises(InputError, match=message):
        model(rate=[1, 2], **inputs)
    assert model(rate=1, noise=0.2).ok.all()


@pytest.mark.parametrize("keys", [{}, method("galerkin"), method("sparse-grid", level=9), {"method.samples": -1}])
@pytest.mark.parametrize("stepper", ["patankar2", "ssprk2"])
def test_a_method_that_a_run_would_refuse_does_not_matter(keys, stepper):
    random = RELAXING["random"] | {f"z{k}": uniform() for k in range(14)}
    model = kinuq_hpc.forward(RELAXING | {"random": random}, overrides=keys | scheme(stepper=stepper))
    assert model(**dict.fromkeys(random, 0.3)).ok.all()


def test_other_models_and_the_petsc_options_of_runs_leave_a_model_alone():
    pytest.importorskip("petsc4py")
    model, other = relaxing(), kinuq_hpc.forward(small())
    expected = model(rate=1, noise=0.2)
    with pytest.raises(RunError, match="did not converge"):
        solve(HOMOGENEOUS, petsc="-pc_type none -ksp_max_it 2")
    assert other(theta=0).ok.all()
    assert_same(model(rate=1, noise=0.2), expected)
    assert_same(model(rate=1, noise=[0.2, 0.3]), expected, slice(1))  # with a new solver


def test_a_closed_model_says_so():
    with relaxing() as model:
        model(rate=1, noise=0.2)
    model.close()
    with pytest.raises(InputError, match="closed"):
        model(rate=1, noise=0.2)


def test_models_that_are_never_closed_leave_nothing_behind():
    pytest.importorskip("petsc4py")
    program = """
import kinuq_hpc
from mpi4py import MPI

def free_handle():
    comm = MPI.COMM_WORLD.Dup()
    handle = comm.py2f()
    comm.Free()
    return handle

for count in range(1, 9):
    model = kinuq_hpc.forward("linear", overrides={"time.end": 0.1})
    assert model(theta=[0] * count + [1e300]).ok.sum() >= count
    print(free_handle())
"""
    done = execute([sys.executable, "-c", program], PETSC_OPTIONS="-objects_dump -malloc_dump")
    assert (done.returncode, done.stderr) == (0, "")
    assert len(set(done.stdout.split())) == 1

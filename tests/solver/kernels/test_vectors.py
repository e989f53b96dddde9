"""The kernels' explicit vectors, against NumPy; and the narrower ones that a processor without AVX-512 gets."""

import sys

import numba
import numpy as np
import pytest

from kinuq_hpc import load
from kinuq_hpc.solver.kernels.bernoulli import exponential
from kinuq_hpc.solver.kernels.jit import processor
from kinuq_hpc.solver.kernels.vectors import WIDTH, choose, one_vector, preceding, two_vectors, value_at, within

from ...support import ROOT, assert_same_statistics, execute, kinuq, solve


@numba.njit
def add_one(row, first, length):
    lanes = within(first, length)
    row[lanes] = row[lanes] + 1
    return value_at(row[lanes], 0)


def test_masked_lanes_touch_nothing_outside_their_row():
    for length in range(2 * WIDTH):
        for first in range(-WIDTH, length + 2):
            memory = np.full(6 * WIDTH, 5.0)
            loaded = add_one(memory[2 * WIDTH :], first, length)
            indices = np.arange(memory.size) - 2 * WIDTH
            is_touched = (max(first, 0) <= indices) & (indices < min(first + WIDTH, length))
            np.testing.assert_array_equal(memory, 5 + is_touched)
            assert loaded == (6 if 0 <= first < length else 0)


def test_arithmetic_is_numpys():
    @numba.njit
    def compute(values, out):
        a, b = values[0, two_vectors(1)], values[1, two_vectors(1)]
        out[0, two_vectors(0)] = choose(a < b, (2 - a) / b, 3.0) * 0.5
        out[1, one_vector(0)] = preceding(values[0, one_vector(0)], values[0, one_vector(WIDTH)])
        out[2, two_vectors(0)] = exponential(200 * a)

    for seed in range(200):
        values, out = np.random.default_rng(seed).uniform(-3, 3, (2, 2 * WIDTH + 1)), np.zeros((3, 2 * WIDTH))
        compute(values, out)
        a, b = values[:, 1:]
        np.testing.assert_array_equal(out[0], np.where(a < b, (2 - a) / b, 3.0) * 0.5)
        np.testing.assert_array_equal(out[1, :WIDTH], values[0, WIDTH - 1 : 2 * WIDTH - 1])
        np.testing.assert_allclose(out[2], np.exp(200 * a), rtol=5e-16)


@pytest.mark.skipif(WIDTH == 4, reason="all other tests use those here")
@pytest.mark.exhaustive
@pytest.mark.parametrize("order", [2, 4])
def test_vectors_of_four_give_the_same_result(case_file, order):
    features = ",".join(
        f"-{name[1:]}" if "avx512" in name or "avx10" in name else name for name in processor()[1].split(",")
    )
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": features}
    program = "from kinuq_hpc.solver.kernels.vectors import WIDTH; print(WIDTH)"
    assert execute([sys.executable, "-c", program], cwd=ROOT, **narrow).stdout == "4\n"
    done = kinuq(
        "run", case_file, "--set=grid.x.cells=13", f"--set=scheme.order={order}", cwd=case_file.parent, **narrow
    )
    assert done.returncode == 0, done.stderr
    here = solve({"grid.x.cells": 13, "scheme.order": order})
    assert_same_statistics(load(case_file.with_suffix(".h5")), here, tolerance=1e-14)


@pytest.mark.exhaustive
def test_the_kernels_compile_for_aarch64(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.solver.kernels.for_aarch64", "sdirk-periodic", "fused-bounded"]
    done = execute(command, cwd=ROOT, timeout=280, **generic)
    assert done.returncode == 0, done.stderr
    compiled = {line.split()[0] for line in done.stdout.splitlines()}
    assert compiled >= {"march", "march_extrapolated", "tridiagonal", "compact_tridiagonal"}

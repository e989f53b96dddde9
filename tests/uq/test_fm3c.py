import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc.solver.solver import Solver
from kinuq_hpc.uq.estimators.m3c import SampleBudget

from ..support import HOMOGENEOUS, assert_same_statistics, method, solve

RELAXING = {"model.initial": "exp(-w**2/0.6)", "model.diffusion": "0.3 + 0.003*theta", "grid.w.cells": 100}


def test_the_count_follows_the_exact_decay_of_the_variance_whatever_the_step():
    # Near the Maxwellian g is the second Hermite mode, whose variance decays as exp(-4 t).
    for step in (0.02, 0.0032, 0.0005):
        time = {"time": {"end": 2, "outputs": [0.2, 0.5, 1], "step": step}}
        result = solve(HOMOGENEOUS, RELAXING, time, method("fm3c", samples=1000))
        expected = np.maximum(8, 1000 * np.exp(-4 * result.t))
        np.testing.assert_allclose(result.samples, np.floor(expected), rtol=0.005, atol=1)


def test_on_the_bundled_case_the_count_does_not_depend_on_the_step():
    coarse = {"grid.x.cells": 24, "grid.w.cells": 24, "method.name": "fm3c"}
    counts = [
        kinuq_hpc.run("swarming", overrides=coarse | {"time": {"end": 24, "every": 2, "step": step}}).samples
        for step in (0.04, 0.02, 0.011)
    ]
    assert counts[0][1] == 50  # the variance rises before it falls
    assert counts[0][-1] == 8
    assert len(set(counts[0])) > 2
    assert np.ptp(counts, axis=0).max() <= 1


def test_dropped_samples_cost_nothing(monkeypatch):
    work, advance = [], Solver.advance

    def counting(solver, batch, segment, watch):
        work.append((segment.end, batch.equation.samples))
        return advance(solver, batch, segment, watch)

    monkeypatch.setattr(Solver, "advance", counting)
    result = solve(HOMOGENEOUS, RELAXING, {"time": {"end": 3}}, method("fm3c", samples=300, min_samples=5))
    history = result.sample_history
    assert (history.count[0], history.count[-1]) == (300, 5)
    for end in {end for end, _ in work}:
        assert sum(samples for time, samples in work if time == end) == history.count[history.time < end][-1]


def test_the_survivors_give_what_m3c_gives_with_that_many_samples():
    late = {"time": {"end": 12}}
    fast = solve(late, method("fm3c", samples=90, min_samples=6))
    plain = solve(late, method("m3c", samples=6))
    assert fast.samples.tolist() == [90, 6]
    for name in ("mean", "variance", "stderr"):
        np.testing.assert_allclose(getattr(fast, name)[-1], getattr(plain, name)[-1], rtol=0, atol=1e-14)


def test_with_nothing_to_drop_it_is_m3c():
    assert_same_statistics(solve(method("fm3c", samples=7, min_samples=30)), solve(method("m3c", samples=7)), 1e-14)


@pytest.mark.parametrize("kernel", ["1", "exp(-r**2*(2 + theta))"])
def test_a_variance_that_starts_at_zero_drops_nothing_early(kernel):
    result = solve({"model.diffusion": 0.3, "model.kernel": kernel}, method("fm3c", samples=20))
    assert result.samples.tolist() == [20, 20, 20]
    assert np.isfinite(result.variance).all()


def test_the_budget_remembers_a_rise_and_never_revives_a_sample():
    budget, counts = SampleBudget(100, fewest=8), []
    for before, after in [(1, 4), (4, 1), (1, 0.5), (0.5, 2), (2, 0.3), (0.3, 0), (0, 5)]:
        budget.follow(before, after)
        counts.append(budget.active)
    assert counts == [100, 100, 50, 50, 30, 8, 8]

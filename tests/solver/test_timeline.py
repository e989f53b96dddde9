"""Schedules of steps, and timelines that are coarser by any factor."""

import numpy as np
import pytest

from kinuq_hpc.solver.timeline import Timeline


def edges_of(timeline):
    ends = [own.origin + own.step * (np.array(own.steps) + 1) for own in timeline.segments(np.inf)]
    return np.concatenate([[0.0], *ends])


def random_timeline(random):
    end = 10 ** random.uniform(-3, 3)

    def times(most):
        return sorted((end * random.random(random.integers(most)) ** 3).tolist())

    plain = Timeline((0.0, *times(5), end), end, end, tuple(times(3)))
    return plain.following(tuple((start, end * 10 ** random.uniform(-2.5, 0)) for start in (0.0, *times(6))))


def test_a_schedule_takes_the_fewest_equal_steps_between_its_times_and_the_outputs():
    timeline = Timeline((0.0, 1.0, 4.0), 1.0, 1.0).following(((0.0, 0.1), (0.25, 2.0)))
    assert edges_of(timeline) == pytest.approx([0, 0.25 / 3, 0.5 / 3, 0.25, 1, 2.5, 4])


@pytest.mark.parametrize("seed", range(20))
def test_any_timeline_is_restated_by_its_schedule_and_coarsens_in_proportion(seed):
    random = np.random.default_rng(seed)
    fine = random_timeline(random)
    assert (edges_of(fine.following(fine.schedule)) == edges_of(fine)).all()
    stops = np.union1d(fine.outputs, fine.jumps)

    def counts(timeline):
        return np.diff(np.abs(edges_of(timeline) - stops[:, None]).argmin(axis=1))

    for factor in (0.4, 1.5, 2, 2.25):
        coarse = fine.scaled(factor)
        assert np.abs(counts(coarse) - np.maximum(counts(fine) / factor, 1)).max() < 0.501
        assert (edges_of(coarse.following(coarse.schedule)) == edges_of(coarse)).all()
        # No step spans much more than its share of the fine ones.
        spanned = np.diff(np.interp(edges_of(coarse), edges_of(fine), np.arange(fine.steps + 1)))
        assert spanned.max() < 2.5 * max(factor, 1)


def test_few_graded_steps_stay_graded():
    fine = Timeline((0.0, 15.0), 1.0, 1.0).following(((0.0, 0.5), (1.0, 1.0), (3.0, 2.0), (7.0, 4.0)))
    assert edges_of(fine.scaled(2)).tolist() == [0, 1, 3, 7, 15]
    assert fine.with_steps([16]).schedule == ((0, 0.25), (1, 0.5), (3, 1), (7, 2))

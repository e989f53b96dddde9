"""`total_error` holds the truth, is not far above it, and is never far below it without a warning."""

from itertools import product

import numpy as np
import pytest

from .score import LEAST_HELD, MOST_EXCESS, Entry, Run, Score, all_problems, runs_of

A_FEW = "fixation", "pulse", "gompertz", "forced-collocation", "jacobi-sparse-grid", "ring-collocation"

pytestmark = pytest.mark.timeout(900)


def problems_named(names):
    return [problem for problem in all_problems() if problem.name in names]


def a_few(**settings):
    return [run for problem in problems_named(A_FEW) for run in runs_of(problem, slice(2, 3), **settings)]


def whole(**settings):
    return [run for problem in all_problems() for run in runs_of(problem, **settings)]


@pytest.mark.parametrize(
    ("part", "order", "is_adaptive"),
    [
        (a_few, 2, False),
        (a_few, 4, False),
        (a_few, 4, True),
        *(pytest.param(whole, *own, marks=pytest.mark.exhaustive) for own in product((2, 4), (False, True))),
    ],
)
def test_the_whole_error_can_be_quoted(part, order, is_adaptive):
    """One test for each part, so that parallel workers do not each solve it."""
    score = Score(part(order=order, is_adaptive=is_adaptive))
    faults = [f"far off without a warning: {entry}" for entry in score.confidently_wrong]
    faults += [f"refused: {run.problem.name} on {run.cells} cells: {run.refusal}" for run in score.refused]
    faults += [f"no warning: {run.problem.name} on {run.cells} cells" for run in score.unwarned]
    if not score.held >= LEAST_HELD:
        faults.append(f"total_error holds only {score.held:.1%}")
    if not score.excess < MOST_EXCESS:
        faults.append(f"its median excess is {score.excess:.2f}")
    assert not faults, "\n".join(faults)


def test_the_scorer_counts_as_it_says():
    def run(*pairs, warnings=()):
        entries = tuple(Entry("p", 8, "y", 1, error, total, total, 1e-10, bool(warnings)) for error, total in pairs)
        return Run(all_problems()[0], 8, entries, warnings)

    quiet = run((1, 4), (1, 0.5), (1, 0.25), (1e-13, 0), (1, np.nan))
    score = Score([quiet, run((1, np.inf), (1, 0.1), (1, 8), warnings=("too coarse",))])
    assert (score.held, score.excess, score.negligible, score.unbounded) == (3 / 7, 0.5, 1, 2)
    assert score.confidently_wrong == [quiet.entries[4], quiet.entries[2]]
    assert score.without_warnings().held == 1 / 4

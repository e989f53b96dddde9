"""A run that claims its `accuracy.tolerance` is within it."""

import pytest

from .on_demand import Demand, Tally, demands_of
from .score import LEAST_HELD, Entry, Run, all_problems

pytestmark = pytest.mark.timeout(3600)


def test_a_few_tolerances_are_met():
    problems = [problem for problem in all_problems() if problem.name in ("pulse", "forced-collocation")]
    tally = Tally([demand for problem in problems for demand in demands_of(problem, (1e-4,))])
    assert len(tally.claimed) == 4
    assert not tally.missed, "\n".join(map(str, tally.missed))


@pytest.mark.exhaustive
def test_the_tolerance_can_be_quoted():
    tally = Tally([demand for problem in all_problems() for demand in demands_of(problem)])
    assert not tally.refused, "\n".join(f"{demand}: {demand.run.refusal}" for demand in tally.refused)
    assert tally.within >= LEAST_HELD, "\n".join(map(str, tally.missed))


def test_the_tally_counts_as_it_says():
    def demand(error, *warnings):
        entries = tuple(Entry("p", 8, name, 1, own, 1, 1, 1e-10, False) for name, own in (("f", error), ("y", 9)))
        return Demand(Run(all_problems()[0], 8, entries, warnings), "f", 1)

    demands = [demand(0.5), demand(0.25, "the error of y"), demand(2), demand(3, "accuracy.tolerance is not met")]
    tally = Tally(demands)
    assert (tally.missed, tally.given_up, tally.margin) == ([demands[2]], [demands[3]], 2)
    assert tally.within == pytest.approx(2 / 3)

"""The search for the first choice. It is the work of one rank, and depends on nothing but the case."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ...case.case import Case
from ...errors import InputError, RunError
from ...parallel.ensemble import EnsembleCommunicator
from ...solver.linear.systems import SolverFactory
from .budget import allowance, seconds_with_start, within_budget
from .choice import Choice
from .confirmation import confirmed
from .curves import FLOOR, METHOD, STEPS, Sizes, fixed
from .grading import by_pilot
from .ladders import Ladders
from .menus import Menu, is_sampled, size_key
from .rules import Spectra
from .samples import Sampling
from .trials import RESOLVED, Trials

# The fewest cells of a single axis, which cost next to nothing; and of several, which leave two coarser grids.
_FEWEST_CELLS = 32, 14
# The first trial's cells, on a line and in the plane. It has at least this share of the case's, so that it sees what
# the user has resolved.
_USUAL_CELLS = 24, 16
_SHARE_OF_THE_GUESS = 1 / 8
# The shares of a run's cost for a trial of its method, and for trying the second order; and what is always spent.
_FOR_THE_METHOD, _FOR_ANOTHER_ORDER, _TRIFLE = 0.08, 0.1, 0.004
_SECONDS_WORTH_ANOTHER_ORDER = 2.0
# The share for a pilot of the steps, which takes these seconds and these steps.
_FOR_A_PILOT, _PILOT, _STEPS_OF_A_PILOT = 0.15, 0.1, 60
# If t = 0 seems to need this many times the cells, trials of its own get this share of what it may cost.
_FAR_BEYOND, _FOR_TRIALS_OF_THE_START = 2.0, 0.15
_LINES = 8, 20, 48  # the nodes for each input in successive trials
_SINGLE_SOLVES = 100  # that the budget is for, where there is no method


def search(case: Case, solvers: SolverFactory, comm: EnsembleCommunicator, of_each: bool) -> Choice:
    """Choose for a `case` that has a tolerance. If that is `of_each` solve, the method is left aside."""
    first, *others = _at_each_order(case)
    choice = _Search(first, solvers, comm, of_each).choice()
    if others and choice.seconds > max(_SECONDS_WORTH_ANOTHER_ORDER, choice.spent / _FOR_ANOTHER_ORDER):
        with suppress(InputError, RunError):
            other = _Search(others[0], solvers, comm, of_each, _FOR_ANOTHER_ORDER * choice.seconds).choice()
            best = min(choice, other, key=lambda own: (max(own.error, 1.0), not own.counts_start, own.seconds))
            return replace(best, spent=choice.spent + other.spent)
    return choice


def _at_each_order(case: Case) -> Iterator[Case]:
    assert case.goal
    if case.goal.is_order_free:
        with suppress(InputError):
            (fourth := replace(case, scheme=replace(case.scheme, order=4))).refuse_unsupported()
            yield fourth
    yield case


class _Search:
    """The search at one order, whose trials of the grid may take so many `seconds`."""

    def __init__(
        self, case: Case, solvers: SolverFactory, comm: EnsembleCommunicator, of_each: bool, seconds: float = math.inf
    ) -> None:
        assert case.goal
        self._case, self._goal, self._of_each = case, case.goal, of_each
        self._seconds, grid = min(seconds, allowance(case.goal)), case.grid
        needed, fewest = self._cells_for_the_method(), _FEWEST_CELLS[len(grid.axes) > 1]
        least, usual = {name: max(fewest, own) for name, own in needed.items()}, _USUAL_CELLS[grid.is_planar]
        cells = {
            name: max(min(max(axis.cells, fewest), usual), round(_SHARE_OF_THE_GUESS * axis.cells), needed[name])
            for name, axis in grid.axes.items()
        }
        self._trials = Trials(case, cells, solvers, comm, of_each)
        self._ladders = Ladders(self._trials, least)

    def choice(self) -> Choice:
        menu = self._first_menu()
        self._climb(menu)
        if STEPS in self._trials.first:  # coarse cells would drown the steps' error
            self._ladders.add_steps()
            self._climb(menu)
        if self._trials.inputs.germs and not self._of_each:
            menu = self._sampled(menu) if is_sampled(self._case) else self._expanded(menu)
            self._climb(menu)
        self._regrade(menu)
        choice = self._with_start_if_cheap(menu)
        return confirmed(self._trials, choice) if self._of_each else choice

    def _with_start_if_cheap(self, menu: Menu) -> Choice:
        """Narrow data look like a jump until the cells resolve them, so finer trials must tell the two apart."""
        trials, (later, always) = self._trials, (self._choice(menu, counts_start) for counts_start in (False, True))
        affordable = seconds_with_start(later)
        if any(always.sizes[name] > _FAR_BEYOND * later.sizes[name] for name in trials.cost.axes):
            seconds = min(self._seconds, trials.spent + _FOR_TRIALS_OF_THE_START * affordable)
            self._ladders.climb(lambda: self._choice(menu, True).sizes, seconds, with_start=True)
            later, always = (self._choice(menu, counts_start) for counts_start in (False, True))
        return always if always.seconds <= affordable and always.error <= max(later.error, 1.0) else later

    def _cells_for_the_method(self) -> Sizes:
        """Its own coarser grids need a few velocities."""
        stated, grid = self._goal.method, self._case.grid
        coarsening = int(max(stated.get("coarsening", 1), 2 ** (stated.get("levels", 1) - 1)))
        return dict.fromkeys(grid.space, 0) | dict.fromkeys(grid.velocity, 6 * coarsening)

    def _first_menu(self) -> Menu:
        """Return the least method if it has nothing to do, and otherwise a guess at its cost and its error."""
        key, germs = size_key(self._case), len(self._trials.inputs.germs)
        least = {key: 256 if self._of_each else max(4, self._case.method.options.get("scramblings", 0))}
        least = least if key == "samples" else {key: 1}
        if self._of_each or not germs:
            return Menu.of([(_SINGLE_SOLVES if self._of_each else 1, 0.0, least)])
        return Menu.of([(64, 0.5, least) if is_sampled(self._case) else (min(4**germs, 100), 0.15, least)])

    def _climb(self, menu: Menu) -> None:
        self._ladders.climb(lambda: self._choice(menu).sizes, self._seconds)

    def _choice(self, menu: Menu, counts_start: bool = False) -> Choice:
        trials, ladders = self._trials, self._ladders
        curves = ladders.curves(counts_start) | {METHOD: menu.curve, FLOOR: fixed(ladders.round_off)}
        order = self._case.scheme.order
        found = Choice(order, {}, trials.grading, menu.settings, curves, trials.cost, trials.spent, counts_start)
        return within_budget(found, self._goal)

    def _cheap_sizes(self, solves: float, run: Choice) -> Sizes:
        """Return the last sizes that were tried at which so many solves cost little beside the `run`."""
        cost, path = self._trials.cost, self._ladders.path
        seconds = max(_TRIFLE, min(_FOR_THE_METHOD * run.seconds, self._seconds / 2))
        cheapest = min(path, key=lambda sizes: cost.of_solves(sizes, solves))
        return next((sizes for sizes in reversed(path) if cost.of_solves(sizes, solves) <= seconds), cheapest)

    def _regrade(self, menu: Menu) -> None:
        """Let a pilot grade the steps, if the run is long enough to repay it."""
        trials, run, tried = self._trials, self._choice(menu), self._ladders.path[-1]
        seconds = _PILOT + trials.cost.of_solves(tried | {STEPS: _STEPS_OF_A_PILOT + 2 * tried.get(STEPS, 0)}, 3)
        is_repaid = seconds < min(_FOR_A_PILOT * run.seconds, self._seconds - trials.spent)
        if trials.grading and is_repaid and run.sizes[STEPS] > 1.5 * (trials.cost.outputs - 1):
            aim = min(self._goal.tolerance * max(run.error, 1), RESOLVED) / 8
            self._ladders.regrade(
                by_pilot(trials.discretisation(tried), trials.grading, aim, trials.comm.heartbeat.beat)
            )
            self._climb(menu)

    def _expanded(self, menu: Menu) -> Menu:
        run = self._choice(menu)
        for nodes in _LINES:
            spectra = Spectra(self._trials, self._cheap_sizes(nodes * len(self._trials.inputs.germs), run), nodes)
            run = self._choice(menu := spectra.menu())
            if spectra.reaches(run.setting):
                break
        return menu

    def _sampled(self, menu: Menu) -> Menu:
        """A trial's own error is uncertain, so a long run gets longer trials."""
        sampling, run, count = Sampling(self._trials), self._choice(menu), 0.0
        while count >= 4 * sampling.count:
            sampling.run(self._cheap_sizes(max(count, 32), run), count)
            run = self._choice(menu := sampling.menu())
            count = min(run.sizes[METHOD] / 12, 16 * sampling.count, 2048) * (self._trials.spent < self._seconds)
        return menu

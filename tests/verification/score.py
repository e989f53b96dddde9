"""Runs problems on their ladders of grids, and judges `total_error` against the true error."""

import time
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

import kinuq_hpc

from . import families, faults, field
from .problem import Problem, Truth

LEAST_HELD, MOST_EXCESS, FAR_OFF = 0.95, 5, 3

truth_of = cache(Truth)


@cache
def all_problems(seed=0):
    return faults.PROBLEMS + field.PROBLEMS + families.problems(seed)


class Entry(NamedTuple):
    """One observable, or f, at one output of one run."""

    problem: str
    cells: object
    quantity: str
    t: float
    error: float
    """For an observable, the larger of the mean's error and the standard deviation's. For f, the relative L1 error."""
    total_error: float
    grid_error: float
    floor: float
    """Below this an error cannot be told from round-off, or from the reference's own."""
    warned: bool

    @property
    def is_bounded(self):
        return bool(np.isfinite(self.total_error))

    @property
    def is_negligible(self):
        return self.error < self.floor and self.total_error < self.floor

    @property
    def is_held(self):
        return self.error <= self.total_error if self.is_bounded else self.warned

    @property
    def shortfall(self):
        """How many times further off the answer is than it says."""
        if not self.is_bounded:
            return 0.0 if self.warned else np.inf
        return self.error / self.total_error if self.total_error > 0 else np.inf

    def __str__(self):
        return (
            f"{self.problem} on {self.cells} cells, {self.quantity} at t = {self.t:g}: off by {self.error:.1e}, "
            f"total_error {self.total_error:.1e}, grid_error {self.grid_error:.1e}{', warned' * self.warned}"
        )


@dataclass(frozen=True)
class Run:
    problem: Problem
    cells: object
    entries: tuple[Entry, ...] = ()
    warnings: tuple[str, ...] = ()
    refusal: str | None = None
    seconds: float = 0.0

    @property
    def is_good(self):
        """Every answer is within its `total_error`, and also within 1e-3 of its scale."""
        near = 1e-3 / self.problem.accuracy
        return all(
            entry.is_negligible or (entry.is_held and entry.error < near * entry.floor) for entry in self.entries
        )


def runs_of(problem, rungs=slice(None), order=2, is_adaptive=False):
    problem, truth = problem.at_order(order), truth_of(problem)
    overrides = {"scheme.order": order} | ({"time.step": "adaptive"} if is_adaptive else {})
    return [judged_run(problem, cells, truth, overrides) for cells in problem.ladder[rungs]]


def judged_run(problem, cells, truth, overrides):
    start = time.process_time()
    try:
        result = kinuq_hpc.run(problem.case(cells), overrides=overrides)
    except (kinuq_hpc.InputError, kinuq_hpc.RunError) as error:
        return Run(problem, cells, refusal=str(error))
    seconds = time.process_time() - start
    if (chosen := tuple(len(getattr(result, axis)) for axis in problem.axes)) != tuple(np.resize(cells, len(chosen))):
        cells = chosen
    entries = [
        Entry(problem.name, cells, name, *row, problem.accuracy * scale, bool(result.warnings))
        for name, stated, errors, scale in _errors(problem, result, truth)
        for row in zip(problem.t, errors, _stated(stated, "total_error"), _stated(stated, "grid_error"), strict=False)
        if row[1] is not None
    ]
    return Run(problem, cells, tuple(entries), result.warnings, seconds=seconds)


def _stated(statistics, name):
    values = getattr(statistics, name, None)
    return [np.nan] * len(statistics.mean) if values is None else values[1:]


def _errors(problem, result, truth):
    """Each quantity's name, its statistics in the result, its error at each output or None, and its scale."""
    for name, mean in truth.mean.items():
        found = result.observables[name]
        std = np.sqrt(np.maximum(found.variance[1:], 0))
        errors = np.maximum(abs(found.mean[1:] - mean), abs(std - truth.std[name]))
        yield name, found, np.where(np.isnan(mean), None, errors), truth.scale(name)
    if (f := truth.f(**{axis: getattr(result, axis) for axis in problem.axes})) is not None:
        axes = tuple(range(1, f.ndim))
        errors = abs(result.mean[1:] - f).sum(axes) / abs(result.mean[1:]).sum(axes)
        yield "f", result, np.where(np.isnan(f.sum(axes)), None, errors), 1


class Score:
    """The figures of some runs. Entries whose true and stated errors are both negligible are left out."""

    def __init__(self, runs):
        self.runs = runs
        every = [entry for run in runs for entry in run.entries]
        self.entries = [entry for entry in every if not entry.is_negligible]
        self.negligible = len(every) - len(self.entries)
        bounded = [entry for entry in self.entries if entry.is_bounded]
        self.unbounded = len(self.entries) - len(bounded)
        self.held = np.mean([entry.is_held for entry in self.entries]) if self.entries else np.nan
        excesses = [entry.total_error / max(entry.error, 1e-100) for entry in bounded]
        self.excess = np.median(excesses) if excesses else np.nan
        self.worst = sorted(self.entries, key=lambda entry: -entry.shortfall)
        self.confidently_wrong = [entry for entry in self.worst if not entry.warned and not entry.shortfall <= FAR_OFF]
        self.warned = [run for run in runs if run.warnings]
        self.false_alarms = [run for run in self.warned if run.is_good and not run.problem.must_warn]
        self.refused = [run for run in runs if run.refusal and not run.problem.must_warn]
        self.unwarned = [run for run in runs if run.problem.must_warn and not (run.warnings or run.refusal)]

    def without_warnings(self):
        return Score([run for run in self.runs if not run.warnings])

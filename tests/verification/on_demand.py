"""Runs problems under `accuracy.tolerance`, and judges that tolerance against the true error."""

from typing import NamedTuple

import numpy as np

from .score import Run, judged_run, truth_of

TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
BUDGET = 2.0
# A tolerance is tried only if the reference is this many times as accurate.
_SPARE = 10


class Demand(NamedTuple):
    """One run that was asked for a `tolerance` in a `quantity`: f, or an observable."""

    run: Run
    quantity: str
    tolerance: float

    @property
    def error(self):
        """The true one, at the worst output."""
        return self._worst("error")

    @property
    def is_within(self):
        return self.error <= self.tolerance

    @property
    def is_claimed(self):
        """Whether it ended, and without a warning that the tolerance is not met."""
        return not self.run.refusal and not any(
            warning.startswith("accuracy.tolerance") for warning in self.run.warnings
        )

    @property
    def is_missed(self):
        return self.is_claimed and not self.is_within

    def _worst(self, name):
        return max((getattr(own, name) for own in self.run.entries if own.quantity == self.quantity), default=np.nan)

    def __str__(self):
        return (
            f"{self.run.problem.name}, {self.quantity} to {self.tolerance:g}: off by {self.error:.1e}, total_error "
            f"{self._worst('total_error'):.1e}, on {self.run.cells} cells in {self.run.seconds:.2f} s"
        )


def demands_of(problem, tolerances=TOLERANCES, of=None, budget=BUDGET):
    """Ask for each tolerance in f, if that is known, and in one of the observables, which take turns."""
    truth, demands = truth_of(problem), []
    first_guess, names = problem.ladder[len(problem.ladder) > 1], list(truth.mean)
    for tolerance in tolerances:
        name = names[round(-np.log10(tolerance)) % len(names)]
        scales = {"f": 1} if truth.has_f and of != "observables" else {}
        scales |= {name: truth.scale(name)} if of != "f" else {}
        for quantity, scale in scales.items():
            if _SPARE * problem.accuracy * scale <= tolerance * (1 + 1e-9):
                accuracy = {"tolerance": tolerance, "budget": budget} | (
                    {} if quantity == "f" else {"observable": name}
                )
                run = judged_run(problem, first_guess, truth, {"accuracy": accuracy})
                demands.append(Demand(run, quantity, tolerance))
    return demands


class Tally:
    """The figures of some demands. The `margin` is the median of the tolerance over the true error."""

    def __init__(self, demands):
        self.demands = demands
        self.claimed = [demand for demand in demands if demand.is_claimed]
        self.refused = [demand for demand in demands if demand.run.refusal and not demand.run.problem.must_warn]
        self.given_up = [demand for demand in demands if not (demand.is_claimed or demand.run.refusal)]
        self.missed = sorted((own for own in demands if own.is_missed), key=lambda own: -own.error / own.tolerance)
        self.within = 1 - len(self.missed) / len(self.claimed) if self.claimed else np.nan
        self.margin = np.median([own.tolerance / max(own.error, 1e-100) for own in self.claimed] or np.nan)
        self.seconds = sum(demand.run.seconds for demand in demands)

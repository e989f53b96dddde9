"""Section 3.3: collocation with the two structure-preserving fluxes, on the linear problem."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from . import drawing
from .lab import Claim, Lab, Overrides, Reproduction
from .measures import EXACT, Curves, SteadyState, curves_of, l1_error, maxwellian

_FLUXES = {"SP-CC": "chang-cooper", "SP-EA": "entropic"}
_ENTROPY_END, _ENTROPY_EVERY = 3, 0.05
_ENTROPY_ROUND_OFF = 1e-15


def reproduce(lab: Lab) -> Reproduction:
    runs = dict(zip(_FLUXES, lab.each("linear", _variants(21, 20, 0.25), curves_of), strict=True))
    exact = SteadyState(maxwellian, runs["SP-CC"].w)
    errors = {name: l1_error(found.mean, exact.mean) for name, found in runs.items()}
    coarse = _variants(11, _ENTROPY_END, _ENTROPY_EVERY)
    found = lab.each("linear", coarse, lambda result: result.observables["relative_entropy"].mean)
    entropies = dict(zip(_FLUXES, found, strict=True))
    claims = [
        Claim(
            "3.3, Fig. 1",
            f"{name} with exact weights captures the steady state exactly",
            f"error {error[-1]:.1e} at t = 20, against the Maxwellian of unit mass on the grid",
            bool(error[-1] < EXACT),
        )
        for name, error in errors.items()
    ]
    claims += [
        Claim(
            "3.3, Fig. 2",
            f"{name} dissipates the expected entropy on 11 points",
            f"from {entropy[0]:.1e} to {entropy[-1]:.1e} at t = {_ENTROPY_END}, "
            f"with {(rises := int((np.diff(entropy) > _ENTROPY_ROUND_OFF).sum()))} rises",
            not rises and bool(entropy[-1] < entropy[0]),
        )
        for name, entropy in entropies.items()
    ]
    return Reproduction(claims, {1: partial(_steady_state, runs, exact, errors), 2: partial(_entropy, entropies)})


def _variants(cells: int, end: float, every: float) -> list[Overrides]:
    return [
        {
            "grid.w.cells": cells,
            "time": {"end": end, "every": every, "step": (2 / cells) ** 2 / 2},
            "scheme": {"flux": flux, "quadrature": "exact", "stepper": "euler"},
        }
        for flux in _FLUXES.values()
    ]


def _steady_state(runs: dict[str, Curves], exact: SteadyState, errors: dict[str, Floats]) -> Figure:
    figure, (left, right) = drawing.titled("Linear problem: collocation with 10 nodes on 21 cells")
    drawing.against_exact(left, runs["SP-CC"].w, exact.mean, {name: found.mean[-1] for name, found in runs.items()})
    drawing.errors(right, runs["SP-CC"].t, errors, "$t$")
    return figure


def _entropy(entropies: dict[str, Floats]) -> Figure:
    figure, (panel,) = drawing.titled("Linear problem on 11 cells", 1)
    t = _ENTROPY_EVERY * np.arange(len(entropies["SP-CC"]))
    drawing.errors(panel, t, entropies, "$t$", "expected relative entropy")
    return figure

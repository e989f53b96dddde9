"""Section 5.3: stochastic Galerkin and its micro-macro form, on the linear problem."""

from functools import partial

from matplotlib.figure import Figure

from ..arrays import Floats
from ..storage.result import Result
from . import drawing
from .lab import Claim, Lab, Reproduction
from .measures import EXACT, Curves, SteadyState, curves_of, maxwellian, slope

METHODS = {"standard": "galerkin", "micro-macro": "mm-galerkin"}
L2_ERROR = r"$E\,\|f^\infty - f^M\|_2$"
_CELLS = 21, 42
_ORDER_TOLERANCE = 0.1


def reproduce(lab: Lab) -> Reproduction:
    variants = [
        {
            "grid.w.cells": cells,
            "time": {"end": 20, "every": 0.5, "step": 1 / cells},
            "method": {"name": name, "degree": 10},
        }
        for cells in _CELLS
        for name in METHODS.values()
    ]
    standard, micro_macro, finer, _ = lab.each("linear", variants, _measure)
    stalled, order = standard[1][-1], -slope(_CELLS, [standard[1][-1], finer[1][-1]])
    claims = [
        Claim(
            "5.3, Fig. 6",
            "Micro-macro Galerkin gives the steady state accurately",
            f"error {micro_macro[1][-1]:.1e} at t = 20",
            bool(micro_macro[1][-1] < EXACT),
        ),
        Claim(
            "5.3, Fig. 6",
            "Standard Galerkin saturates at the accuracy of central differences",
            f"error {stalled:.1e}, which falls at order {order:.2f} with the cells",
            abs(order - 2) < _ORDER_TOLERANCE,
        ),
    ]
    return Reproduction(claims, {6: partial(_figure, dict(zip(METHODS, (standard, micro_macro), strict=True)))})


def _measure(result: Result) -> tuple[Curves, Floats]:
    curves = curves_of(result)
    return curves, SteadyState(maxwellian, curves.w).expected_l2_error(result)


def _figure(runs: dict[str, tuple[Curves, Floats]]) -> Figure:
    figure, (left, right) = drawing.titled("Linear problem: Galerkin of degree 10 on 21 cells")
    t, w, _, _ = runs["standard"][0]
    steady_states = {name: curves.mean[-1] for name, (curves, _) in runs.items()}
    drawing.against_exact(left, w, SteadyState(maxwellian, w).mean, steady_states)
    drawing.errors(right, t, {name: errors for name, (_, errors) in runs.items()}, "$t$", L2_ERROR)
    return figure

"""Sections 6.1 and 6.2: opinions and wealth. The paper puts both through the same three experiments."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from ..report.certainty import deviation
from ..report.style import BAND, MEAN_MAP, SPREAD_MAP, colour_map
from . import drawing
from .lab import Claim, Lab, Overrides, Reproduction
from .linear import L2_ERROR, METHODS
from .measures import EXACT, HIGH_ACCURACY, Curves, LogProfile, SteadyState, curves_of, decay, l1_error

_RULES = {"SP-CC$_2$": "midpoint", "SP-CC$_4$": "newton-cotes-4", "SP-CC$_6$": "newton-cotes-6", "SP-CC$_G$": "gauss"}
_NODES, _DEGREES = range(1, 16), range(1, 11)


class _Example(NamedTuple):
    case: str
    section: str
    first_figure: int
    step: float
    stepper: str
    steady_state: LogProfile
    shown: tuple[float, float]  # the part of w in which f lives

    def until(self, end: float, every: float | None = None) -> dict[str, object]:
        time = {"end": end, "every": every or end, "step": self.step}
        return {"time": time, "scheme.stepper": self.stepper}


def _opinions(theta: Floats, w: Floats) -> Floats:
    """The logarithm of the steady opinions, for a mean opinion of 0 and sigma^2 = 0.2."""
    return np.asarray(-2 * np.log(1 - w**2) - (0.75 + theta / 4) / (0.2 * (1 - w**2)))


def _fortunes(theta: Floats, w: Floats, *, mean: float = 2.0, spread: float = 1 / 200) -> Floats:
    pareto = 1 + 2 / (0.1 + spread * theta)
    return np.asarray(-(1 + pareto) * np.log(w) - (pareto - 1) * mean / w)


def reproduce_opinion(lab: Lab) -> Reproduction:
    return _reproduce(lab, _Example("opinion", "6.1", 7, (2 / 80) ** 2 / (2 * 0.2), "euler", _opinions, (-1, 1)))


def reproduce_wealth(lab: Lab) -> Reproduction:
    example = _Example("wealth", "6.2", 10, (10 / 200) / 10, "semi-implicit", _fortunes, (0, 5))
    claims, figures = _reproduce(lab, example)
    result = lab.run("wealth", example.until(20, every=0.1))
    _, w, mean, _ = curves_of(result)
    as_printed = l1_error(mean, SteadyState(partial(_fortunes, mean=1.0), w).mean)[-1]
    wider = example.until(20) | {"model.sigma2": "0.1 + 0.05*theta"}
    errors = _by_nodes(lab, "wealth", wider, SteadyState(partial(_fortunes, spread=0.05), w))
    claims += [
        _convergence("6.2, text", " with sigma^2 = 0.1 + 0.05 theta", errors[:, 0]),
        Claim("6.2", "f keeps its sign with dt = dw / L", f"least f {result.f_min.min():.1e}", result.f_min.min() >= 0),
        Claim(
            "6.2",
            "f tends to the steady state as printed",
            f"error {as_printed:.2f}: that state has mean wealth 1, and the example 2. The rows above use mean 2",
            bool(as_printed < HIGH_ACCURACY),
        ),
    ]
    return Reproduction(claims, figures)


def _reproduce(lab: Lab, example: _Example) -> Reproduction:
    evolution = curves_of(lab.run(example.case, example.until(10, every=0.05)))
    exact, first = SteadyState(example.steady_state, evolution.w), example.first_figure
    errors = {
        name: _by_nodes(lab, example.case, example.until(20) | {"scheme.quadrature": rule}, exact)
        for name, rule in _RULES.items()
    }
    galerkin = {name: _by_degree(lab, example, method, exact) for name, method in METHODS.items()}
    floors = [error[-1, 0] for error in errors.values()]
    standard, micro_macro = (errors_and_curves[0][-1] for errors_and_curves in galerkin.values())
    source = f"{example.section}, Fig. {first}"
    claims = [
        _convergence(source, "", errors["SP-CC$_G$"][:, 0]),
        Claim(
            source,
            "A quadrature of higher order comes closer to the steady state",
            "errors {:.0e}, {:.0e}, {:.0e} and {:.0e} for orders 2, 4, 6 and Gauss".format(*floors),
            bool((np.diff(floors) < 0).all()),
        ),
        Claim(
            f"{example.section}, Fig. {first + 2}",
            "Micro-macro Galerkin reaches a high accuracy that standard Galerkin cannot",
            f"error {micro_macro:.1e} against {standard:.1e}, at degree {_DEGREES[-1]} and t = 20",
            bool(micro_macro < HIGH_ACCURACY < standard),
        ),
    ]
    figures = (
        partial(_nodes, example, errors),
        partial(_evolution, example, evolution),
        partial(_degrees, example, galerkin, exact),
    )
    return Reproduction(claims, dict(enumerate(figures, first)))


def _by_nodes(lab: Lab, case: str, setting: Overrides, exact: SteadyState) -> Floats:
    """The final errors [count of nodes, mean or variance]."""
    runs = lab.each(case, [{**setting, "method.nodes": nodes} for nodes in _NODES], curves_of)
    return np.array([[l1_error(run.mean, exact.mean)[-1], l1_error(run.variance, exact.variance)[-1]] for run in runs])


def _by_degree(lab: Lab, example: _Example, method: str, exact: SteadyState) -> tuple[Floats, Curves]:
    """The final errors, and the run of the highest degree."""
    variants = [example.until(20) | {"method": {"name": method, "degree": degree}} for degree in _DEGREES]
    found = lab.each(example.case, variants, lambda result: (exact.expected_l2_error(result)[-1], curves_of(result)))
    return np.array([error for error, _ in found]), found[-1][1]


def _convergence(source: str, condition: str, errors: Floats) -> Claim:
    rate, is_exponential = decay(_NODES, errors, floor=max(errors[-1], EXACT / 100))
    statement = f"The error falls exponentially with the nodes{condition}"
    return Claim(source, statement, f"by {np.exp(rate):.3g} times for each, to {errors[-1]:.1e}", is_exponential)


def _nodes(example: _Example, errors: dict[str, Floats]) -> Figure:
    figure, axes = drawing.titled(f"{example.case.capitalize()}: collocation against the steady state, at $t$ = 20")
    for column, (panel, statistic) in enumerate(zip(axes, ("mean", "variance"), strict=True)):
        lines = {name: error[:, column] for name, error in errors.items()}
        drawing.errors(panel, _NODES, lines, "nodes $M$", f"relative $L^1$ error of the {statistic}")
    return figure


def _evolution(example: _Example, found: Curves) -> Figure:
    figure, (left, right) = drawing.titled(f"{example.case.capitalize()}: collocation with 10 nodes")
    colour_map(left, found.t, found.w, found.mean, MEAN_MAP, "mean of f")
    colour_map(right, found.t, found.w, found.variance, SPREAD_MAP, "variance of f")
    for panel in (left, right):
        panel.set(xlabel="$t$", ylabel=f"{example.case} $w$", ylim=example.shown)
    return figure


def _degrees(example: _Example, runs: dict[str, tuple[Floats, Curves]], exact: SteadyState) -> Figure:
    figure, (left, right) = drawing.titled(f"{example.case.capitalize()}: Galerkin at $t$ = 20")
    drawing.errors(left, _DEGREES, {name: errors for name, (errors, _) in runs.items()}, "degree $M$", L2_ERROR)
    _, w, mean, variance = runs["micro-macro"][1]
    spread = deviation(variance[-1])
    right.fill_between(w, mean[-1] - spread, mean[-1] + spread, label=r"$\pm$ deviation", **BAND)
    drawing.against_exact(right, w, exact.mean, {name: curves.mean[-1] for name, (_, curves) in runs.items()})
    right.set_xlim(example.shown)
    return figure

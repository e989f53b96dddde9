"""Sections 3.3, 4.3 and 5.3: each family of methods on the linear problem."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from ..storage.result import Result
from . import drawing
from .lab import Claim, Lab, Overrides, Reproduction
from .measures import CONSTANT, EXACT, Curves, SteadyState, by_count, curves_of, decay, l1_error, mean_errors, slope

_FLUXES = {"SP-CC": "chang-cooper", "SP-EA": "entropic"}
_ENTROPY_END, _ENTROPY_EVERY = 3, 0.05
_ENTROPY_ROUND_OFF = 1e-15

_CELLS, _END, _EVERY, _REALISATIONS = 100, 3, 0.1, 100
_COUNTS, _FAST_COUNTS = (5, 10, 20, 50), (100, 300, 1000)
_SHOWN_OUTPUTS = 5, 10, 20, 30
_SLOPE_TOLERANCE = 0.1

METHODS = {"standard": "galerkin", "micro-macro": "mm-galerkin"}
L2_ERROR = r"$E\,\|f^\infty - f^M\|_2$"
_GALERKIN_CELLS = 21, 42
_ORDER_TOLERANCE = 0.1


def reproduce_collocation(lab: Lab) -> Reproduction:
    """Reproduce section 3.3: collocation with the two structure-preserving fluxes."""
    runs = dict(zip(_FLUXES, lab.each("linear", _flux_variants(21, 20, 0.25), curves_of), strict=True))
    exact = SteadyState(_maxwellian, runs["SP-CC"].w)
    errors = {name: l1_error(found.mean, exact.mean) for name, found in runs.items()}
    coarse = _flux_variants(11, _ENTROPY_END, _ENTROPY_EVERY)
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


def _flux_variants(cells: int, end: float, every: float) -> list[Overrides]:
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


def reproduce_monte_carlo(lab: Lab) -> Reproduction:
    """Reproduce section 4.3: Monte Carlo, M3C and FM3C."""
    setting: dict[str, object] = {"grid.w.cells": _CELLS, "time": {"end": _END, "every": _EVERY}}
    if lab.is_full:  # the paper's 15,000 explicit steps, in place of a hundred implicit ones
        setting |= {"time.step": (2 / _CELLS) ** 2 / 2, "scheme.stepper": "euler"}
    reference = lab.run("linear", setting | {"method.nodes": 20})
    t, exact = reference.t, curves_of(reference).mean
    plain, controlled = (
        mean_errors(lab, "linear", setting, method, _COUNTS, _REALISATIONS, reference) for method in ("mc", "m3c")
    )
    variants = [setting | {"method": {"name": "fm3c", "samples": count, "min_samples": 2}} for count in _FAST_COUNTS]
    found = lab.each("linear", variants, lambda result: (l1_error(curves_of(result).mean, exact), result.samples))
    fast, samples = (np.array(part, float) for part in zip(*found, strict=True))
    figures = {
        3: partial(_by_samples_and_time, "Monte Carlo", t, plain),
        4: partial(_by_samples_and_time, "M3C", t, controlled),
        5: partial(_fast, t, fast, samples),
    }
    return Reproduction(_sampling_claims(t, plain, controlled, fast[-1], samples[-1]), dict(figures))


def _sampling_claims(t: Floats, plain: Floats, controlled: Floats, fast: Floats, samples: Floats) -> list[Claim]:
    order, change = slope(_COUNTS, plain[:, -1]), plain[-1].max() / plain[-1].min()
    rate, is_exponential = decay(t, controlled[-1])
    drop_rate, drops_exponentially = decay(t, samples, floor=samples[-1])
    return [
        Claim(
            "4.3, Fig. 3",
            "Monte Carlo's error falls as M^-1/2",
            f"slope {order:.2f} at t = {_END}, over {_REALISATIONS} realisations",
            abs(order + 0.5) < _SLOPE_TOLERANCE,
        ),
        Claim(
            "4.3, Fig. 3",
            "Monte Carlo's error is almost independent of time",
            f"its greatest is {change:.2f} times its least",
            bool(change < CONSTANT),
        ),
        Claim(
            "4.3, Fig. 4",
            "M3C's error falls exponentially in time",
            f"as exp(-{rate:.2f} t), to {controlled[-1, -1]:.1e} where Monte Carlo's is {plain[-1, -1]:.1e}",
            is_exponential,
        ),
        Claim(
            "4.3, Fig. 5",
            "FM3C's count of samples falls exponentially",
            f"as exp(-{drop_rate:.2f} t), from {samples[0]:.0f} to {samples[-1]:.0f}",
            drops_exponentially,
        ),
        Claim(
            "4.2, Fig. 5",
            "FM3C keeps M3C's advantage over Monte Carlo",
            f"error {fast[-1]:.1e} at t = {_END}, with {samples[-1]:.0f} samples left",
            bool(10 * fast[-1] < plain[-1, -1]),
        ),
    ]


def _by_samples_and_time(method: str, t: Floats, errors: Floats) -> Figure:
    figure, (left, right) = drawing.titled(f"{method} on the linear problem, over {_REALISATIONS} realisations")
    guide = 1.5 * errors[0, _SHOWN_OUTPUTS[0]] * np.sqrt(_COUNTS[0] / np.array(_COUNTS))
    left.plot(_COUNTS, guide, ":", color="0.2", label="slope -1/2")
    drawing.errors(left, _COUNTS, {f"$t$ = {t[at]:g}": errors[:, at] for at in _SHOWN_OUTPUTS}, "samples $M$")
    left.set_xscale("log")
    left.set_xticks(_COUNTS, list(map(str, _COUNTS)))
    left.set_xticks([], minor=True)
    drawing.errors(right, t, by_count(_COUNTS, errors), "$t$")
    return figure


def _fast(t: Floats, errors: Floats, samples: Floats) -> Figure:
    figure, (left, right) = drawing.titled("FM3C on the linear problem")
    drawing.errors(left, t, by_count(_FAST_COUNTS, errors), "$t$")
    drawing.errors(right, t, by_count(_FAST_COUNTS, samples), "$t$", "samples that are followed")
    return figure


def reproduce_galerkin(lab: Lab) -> Reproduction:
    """Reproduce section 5.3: stochastic Galerkin and its micro-macro form."""
    variants = [
        {
            "grid.w.cells": cells,
            "time": {"end": 20, "every": 0.5, "step": 1 / cells},
            "method": {"name": name, "degree": 10},
        }
        for cells in _GALERKIN_CELLS
        for name in METHODS.values()
    ]
    standard, micro_macro, finer, _ = lab.each("linear", variants, _curves_and_error)
    stalled, order = standard[1][-1], -slope(_GALERKIN_CELLS, [standard[1][-1], finer[1][-1]])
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
    return Reproduction(
        claims, {6: partial(_galerkin_figure, dict(zip(METHODS, (standard, micro_macro), strict=True)))}
    )


def _curves_and_error(result: Result) -> tuple[Curves, Floats]:
    curves = curves_of(result)
    return curves, SteadyState(_maxwellian, curves.w).expected_l2_error(result)


def _galerkin_figure(runs: dict[str, tuple[Curves, Floats]]) -> Figure:
    figure, (left, right) = drawing.titled("Linear problem: Galerkin of degree 10 on 21 cells")
    t, w, _, _ = runs["standard"][0]
    steady_states = {name: curves.mean[-1] for name, (curves, _) in runs.items()}
    drawing.against_exact(left, w, SteadyState(_maxwellian, w).mean, steady_states)
    drawing.errors(right, t, {name: errors for name, (_, errors) in runs.items()}, "$t$", L2_ERROR)
    return figure


def _maxwellian(theta: Floats, w: Floats) -> Floats:
    """The logarithm of the steady state of the bundled case `linear`."""
    return -(w**2) / (2 * (0.11 + 0.005 * theta))

"""Section 6.3: Monte Carlo and M3C on the swarming model, with space."""

from functools import partial

from matplotlib.figure import Figure

from ..arrays import Floats
from ..report.style import MEAN_MAP, SPREAD_MAP, colour_map
from ..storage.result import Result, grid_of
from . import drawing
from .lab import Claim, Lab, Reproduction
from .measures import CONSTANT, HIGH_ACCURACY, SteadyState, by_count, curves_of, l1_error, mean_errors

_TIME = {"end": 250, "outputs": [1, 3, 6, 12, 25, 50, 100, 150, 200]}
_SHOWN_TIMES = 1, 3, 6
_COUNTS = 5, 15, 50
_LENGTH = 10


def reproduce(lab: Lab) -> Reproduction:
    cells, realisations, nodes, transport = (100, 10, 100, "weno") if lab.is_full else (50, 4, 20, "semi-lagrangian")
    setting = {"grid.x.cells": cells, "grid.w.cells": cells, "time": _TIME, "scheme.transport": transport}
    reference = lab.run("swarming", setting | {"method": {"nodes": nodes}})
    at_rest = {"model.alpha": 1, "model.initial": "exp(-w**2 / (0.4 + 0.2*theta))"}
    propelled = lab.run("swarming", setting | at_rest | {"method": {"nodes": 2}})
    errors = {
        label: mean_errors(lab, "swarming", setting, method, _COUNTS, realisations, reference)
        for label, method in (("Monte Carlo", "mc"), ("M3C", "m3c"))
    }
    early = setting | {"time": {"end": _SHOWN_TIMES[-1], "outputs": list(_SHOWN_TIMES[:-1])}}
    plain, controlled = (lab.run("swarming", early | {"method.name": method}) for method in ("mc", "m3c"))
    assert controlled.stderr is not None
    # M3C's standard error is that of g = f - f_inf alone.
    perturbation = curves_of(controlled).mean - _maxwellian(reference), controlled.stderr**2 * controlled.samples[0]
    figures = {
        13: partial(_maps, plain, "mean", curves_of(plain).mean, perturbation[0]),
        14: partial(_maps, plain, "variance", curves_of(plain).variance, perturbation[1]),
        15: partial(_errors, reference.t, errors, realisations),
    }
    claims = [
        _is_steady(reference, "0", "from the paper's data"),
        _is_steady(propelled, "1", "from the Maxwellian itself. The paper gives no alpha; the rows below take 0"),
    ]
    return Reproduction(claims + _compare(errors["Monte Carlo"][-1], errors["M3C"][-1], controlled), dict(figures))


def _maxwellian(result: Result) -> Floats:
    """The mean of the Maxwellians at rest, spread evenly in x."""
    return SteadyState(lambda theta, w: -(w**2) / (2 * (0.2 + 0.01 * theta)), curves_of(result).w).mean / _LENGTH


def _is_steady(result: Result, alpha: str, start: str) -> Claim:
    error = l1_error(curves_of(result).mean, _maxwellian(result))[-1]
    statement = f"The global Maxwellian is a stable steady state (tried at alpha = {alpha})"
    return Claim("6.3", statement, f"error {error:.1e} at t = {result.t[-1]:g}, {start}", bool(error < HIGH_ACCURACY))


def _compare(plain: Floats, controlled: Floats, early: Result) -> list[Claim]:
    """The claims on the two methods' errors, leaving out t = 0, where f has no uncertainty yet."""
    change, mean = plain[1:].max() / plain[1:].min(), curves_of(early).mean
    return [
        Claim(
            "6.3, Fig. 15",
            "Monte Carlo's error remains constant in time",
            f"from t = 1 on, its greatest is {change:.2f} times its least",
            bool(change < CONSTANT),
        ),
        Claim(
            "6.3, Fig. 15",
            "M3C's error decreases, with a clear gain at large times",
            f"from {controlled[1]:.1e} at t = 1 to {controlled[-1]:.1e}; Monte Carlo's goes from {plain[1]:.1e} "
            f"to {plain[-1]:.1e}",
            bool(1000 * controlled[-1] < min(plain[-1], controlled[1])),
        ),
        Claim(
            "4.2, Remark",
            "M3C's estimate of a positive quantity is positive",
            f"up to t = {early.t[-1]:g} its mean of f goes down to {mean.min():.1e}, with a peak of {mean.max():.2f}",
            bool(mean.min() >= 0),
        ),
    ]


def _maps(result: Result, statistic: str, of_f: Floats, of_g: Floats) -> Figure:
    title = (
        f"Swarming, {result.samples[0]} samples: the {statistic} of f by Monte Carlo, and of $g = f - f^\\infty$ by M3C"
    )
    figure, axes = drawing.titled(title, 2 * len(_SHOWN_TIMES))
    x, w = grid_of(result).values()
    shown = [
        (name, time, f[output]) for name, f in (("f", of_f), ("g", of_g)) for output, time in enumerate(_SHOWN_TIMES, 1)
    ]
    for panel, (name, time, values) in zip(axes, shown, strict=True):
        colour_map(panel, x, w, values, MEAN_MAP if statistic == "mean" else SPREAD_MAP, "")
        panel.set(title=f"{name} at $t$ = {time}", xlabel="position $x$", ylabel="velocity $w$")
    return figure


def _errors(t: Floats, errors: dict[str, Floats], realisations: int) -> Figure:
    figure, axes = drawing.titled(f"Swarming, over {realisations} realisations")
    for panel, (method, error) in zip(axes, errors.items(), strict=True):
        drawing.errors(panel, t[1:], by_count(_COUNTS, error[:, 1:]), "$t$", f"{method}: {drawing.L1_ERROR}")
    return figure

"""Section 4.3: Monte Carlo, M3C and FM3C on the linear problem."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from . import drawing
from .lab import Claim, Lab, Reproduction
from .measures import CONSTANT, by_count, curves_of, decay, l1_error, mean_errors, slope

_CELLS, _END, _EVERY, _REALISATIONS = 100, 3, 0.1, 100
_COUNTS, _FAST_COUNTS = (5, 10, 20, 50), (100, 300, 1000)
_SHOWN_OUTPUTS = 5, 10, 20, 30
_SLOPE_TOLERANCE = 0.1


def reproduce(lab: Lab) -> Reproduction:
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
    return Reproduction(_claims(t, plain, controlled, fast[-1], samples[-1]), dict(figures))


def _claims(t: Floats, plain: Floats, controlled: Floats, fast: Floats, samples: Floats) -> list[Claim]:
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

"""The laws of single random inputs, and the making of one from the keys of a case."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .classical import Beta, Gamma, Lognormal, Normal, Uniform
from .discrete import Discrete
from .law import LARGEST_VALUE, UNNAMED, Law, overflow, refusal
from .tabulated import Tabulated

__all__ = ["LAWS", "Discrete", "Law", "Normal", "Uniform", "make_law"]

_SCIPY_PREFIX = "scipy."


def make_law(name: str, distribution: str, parameters: Mapping[str, Any]) -> Law:
    """Make the law of input `name`, from parameters that `case.inputs.read_law` has accepted."""
    if distribution.startswith(_SCIPY_PREFIX):
        law = _scipy(distribution.removeprefix(_SCIPY_PREFIX), name=name, **parameters)
    else:
        law = LAWS[distribution](name=name, **parameters)
    with np.errstate(over="ignore", invalid="ignore"):
        extremes = law.quantile(np.array([0.0, 1.0]))
    if np.isnan(extremes).any():
        raise refusal(name, "these parameters overflow in the law's quantiles; choose less extreme ones")
    if np.abs(extremes).max() > LARGEST_VALUE:
        raise overflow(name)
    return law


def _scipy(
    family: str,
    *,
    name: str,
    loc: float = 0.0,
    scale: float = 1.0,
    low: float = -math.inf,
    high: float = math.inf,
    **shapes: float,
) -> Law:
    import scipy.stats  # half a second, which most cases need not spend

    with warnings.catch_warnings(action="ignore"):  # erlang, for one, warns of a shape that works
        return Tabulated(getattr(scipy.stats, family)(**shapes), loc, scale, low, high, name)


def _uniform(low: float, high: float, *, name: str = UNNAMED) -> Law:
    return Uniform(low, high)


def _normal(mean: float, std: float, *, name: str = UNNAMED, **bounds: float) -> Law:
    return _scipy("norm", name=name, loc=mean, scale=std, **bounds) if bounds else Normal(mean, std)


def _lognormal(*, name: str = UNNAMED, **keys: float) -> Law:
    if "mean" in keys:
        mean, std = keys.pop("mean"), keys.pop("std")
        log_variance = math.log1p((std / mean) * (std / mean))
        log_mean, log_std = math.log(mean) - log_variance / 2, math.sqrt(log_variance)
        advice = "bring std nearer to mean, or use other units"
    else:
        log_mean, log_std = keys.pop("log_mean"), keys.pop("log_std")
        advice = "log_mean and log_std describe the logarithm; for the variable itself give mean and std"
    if not (abs(log_mean) + (0 if "high" in keys else 8.3 * log_std) < math.log(LARGEST_VALUE) and log_std > 0):
        raise refusal(name, f"these parameters give values that overflow or underflow, or whose squares do; {advice}")
    if keys:
        return _scipy("lognorm", name=name, s=log_std, scale=math.exp(log_mean), **keys)
    return Lognormal(log_mean, log_std, name)


def _beta(alpha: float, beta: float, low: float = 0.0, high: float = 1.0, *, name: str = UNNAMED) -> Law:
    if alpha + beta > LARGEST_VALUE:
        raise refusal(name, "alpha and beta are so large that they overflow; lower them, or use a constant instead")
    return Beta(alpha, beta, low, high, name)


def _gamma(shape: float, scale: float, *, name: str = UNNAMED, **bounds: float) -> Law:
    return _scipy("gamma", name=name, a=shape, scale=scale, **bounds) if bounds else Gamma(shape, scale, name)


# Each takes the keys of its table, and the input's `name` for its messages.
LAWS: dict[str, Callable[..., Law]] = {
    "uniform": _uniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "beta": _beta,
    "gamma": _gamma,
    "discrete": Discrete,
}

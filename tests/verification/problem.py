"""A problem with an answer that owes nothing to kinuq, and that answer's statistics over the inputs."""

import itertools
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special


class Solution(NamedTuple):
    """The answer for one value of the inputs, at each output after t = 0. NaN stands for what is not known."""

    observables: dict[str, np.ndarray]
    f: Callable[..., np.ndarray] | None = None
    """Takes the points of each axis by name, and gives f[t, ...]."""


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    reference: Callable[..., Solution]
    """Takes the problem, and each input by name."""
    model: dict
    axes: dict[str, tuple]
    """For each axis its bounds, and in space its boundary."""
    ladder: tuple
    """The cells of each grid: one count for all axes, or one for each."""
    t: tuple[float, ...]
    random: dict = field(default_factory=dict)
    method: dict = field(default_factory=dict)
    observables: dict[str, str] = field(default_factory=dict)
    rule: tuple[int, int] = (1, 12)
    """The panels, and the Gauss nodes in each, with which the truth is integrated over an input."""
    accuracy: float = 1e-10
    """That of the reference, relative to the scale of the answer."""
    must_warn: bool = False
    """The case as stated is not what its author meant, so a run has to warn or refuse."""

    def at_order(self, order):
        """Order 4 has no Galerkin method, so collocation of the same degree takes its place."""
        if order == 4 and self.method.get("name", "").endswith("galerkin"):
            return replace(self, method={"nodes": self.method["degree"] + 1})
        return self

    def case(self, cells):
        counts = np.broadcast_to(cells, len(self.axes)).tolist()
        grid = {
            name: dict(zip(("min", "max", "boundary"), axis, strict=False), cells=count)
            for (name, axis), count in zip(self.axes.items(), counts, strict=True)
        }
        method = dict(self.method)
        if method.keys() & {"samples", "tolerance"}:
            # With one seed, all grids would be lucky or unlucky together.
            method["seed"] = zlib.crc32(f"{self.name} {cells}".encode())
        return {
            "model": {"name": "custom"} | self.model,
            "random": self.random,
            "grid": grid,
            "time": {"end": self.t[-1], "outputs": list(self.t)},
            "method": method,
            "observables": self.observables,
        }


class Truth:
    """The statistics of a problem's reference, by a tensor rule over its inputs."""

    def __init__(self, problem):
        rules = [zip(*_rule(law, *problem.rule), strict=True) for law in problem.random.values()]
        nodes = list(itertools.product(*rules))
        self._weights = np.array([math.prod(weight for _, weight in node) for node in nodes], float)
        self._weights /= self._weights.sum()
        self._solutions = [
            problem.reference(problem, **{name: value for name, (value, _) in zip(problem.random, node, strict=True)})
            for node in nodes
        ]
        self.has_f = self._solutions[0].f is not None
        self.mean, self.std = {}, {}
        for name in self._solutions[0].observables:
            values = np.array([np.broadcast_to(one.observables[name], len(problem.t)) for one in self._solutions])
            self.mean[name] = self._weights @ values
            self.std[name] = np.sqrt(self._weights @ (values - self.mean[name]) ** 2)

    def scale(self, name):
        """The size of an observable, to which the reference's accuracy is relative."""
        return max(1, np.nanmax(abs(self.mean[name])))

    def f(self, **points):
        """E[f] at these points of each axis, or None if it is not known."""
        if not self.has_f:
            return None
        return sum(weight * one.f(**points) for weight, one in zip(self._weights, self._solutions, strict=True))


_legendre = cache(special.roots_legendre)


def gauss(low, high, panels, nodes):
    """The points and weights of a composite Gauss-Legendre rule."""
    points, weights = _legendre(nodes)
    width = (high - low) / panels
    return (low + width * (np.arange(panels)[:, None] + (points + 1) / 2)).ravel(), np.tile(weights * width / 2, panels)


def _rule(law, panels, nodes):
    """The values of an input, and weights of any scale."""
    match law:
        case {"distribution": "uniform", "low": low, "high": high}:
            return gauss(low, high, panels, nodes)
        case {"distribution": "scipy.uniform", "low": low, "high": high}:
            return gauss(max(low, 0), min(high, 1), panels, nodes)
        case {"distribution": "scipy.loguniform", "a": low, "b": high}:
            logarithms, weights = gauss(np.log(low), np.log(high), panels, nodes)
            return np.exp(logarithms), weights
        case {"distribution": "normal", "mean": mean, "std": std}:
            scores, weights = special.roots_hermitenorm(panels * nodes)
            return mean + std * scores, weights
        case {"distribution": "lognormal", "log_mean": mean, "log_std": std}:
            scores, weights = special.roots_hermitenorm(panels * nodes)
            return np.exp(mean + std * scores), weights
        case {"distribution": "beta", "alpha": alpha, "beta": beta, "low": low, "high": high}:
            points, weights = special.roots_jacobi(panels * nodes, beta - 1, alpha - 1)
            return low + (high - low) * (points + 1) / 2, weights
        case {"distribution": "discrete", "values": values}:
            return values, np.ones(len(values))
    raise NotImplementedError(law)


def evaluate(expression, **variables):
    """One of the suite's own expressions, by Python and NumPy rather than by kinuq's parser."""
    return eval(_compiled(expression), _FUNCTIONS, variables)


_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "pi", "sin", "sqrt", "tanh")}


@cache
def _compiled(expression):
    return compile(str(expression), "<expression>", "eval")

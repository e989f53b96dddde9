"""Small cases that between them take every path through the solver, and every estimator.

tests/data/pinned-fd2d8d7.json.gz holds `summary` of what that release gave for each of `CASES`, and
tests/data/checkpoint-2-NAME.h5 a checkpoint that it wrote for each of `CHECKPOINTS`.
"""

import dataclasses

import numpy as np

from .plane import OPEN, PLANE, WALLS
from .support import EVERY_METHOD, HOMOGENEOUS, LOPSIDED, method, scheme

BUMPS = "exp(-2*(w - 0.4 - 0.1*theta)**2) + exp(-4*(w + 0.6)**2)/2"
MIRRORS = {"grid.x.boundary": "reflecting"}
INFLOW = {"grid.x.boundary": ["inflow", "reflecting"], "model.inflow": "0.05 * (2 + theta + sin(3*t)) * exp(-w**2)"}
M3C = method("m3c", samples=5, equilibrium_samples=12)
FM3C = method("fm3c", samples=9, min_samples=2, equilibrium_samples=12)
GALERKIN, MICRO_MACRO = method("galerkin", degree=2), method("mm-galerkin", degree=2)
OBSERVED = {"observables": {"flux": "w*cos(x) + t", "fast": "theta*(w > 1)"}}


def line(name="custom", **keys):
    return {"model": {"name": name, "initial": f"(1.5 + cos(pi*x/2)) * ({BUMPS})", **keys}}


def homogeneous(name="custom", low=-3, high=3, **keys):
    return {"model": {"name": name, "initial": BUMPS, **keys}, "grid": {"w": {"min": low, "max": high, "cells": 20}}}


def plane(name="custom", **keys):
    return PLANE | {"model": {"name": name, "initial": PLANE["model"]["initial"], **keys}}


NOISE = "0.3 + 0.1*theta"
OPINION = homogeneous("opinion", -1, 1, sigma2="0.2 + 0.05*theta")
BOUNDED = {"model.interaction": "(1 + theta/4) * (abs(w - ws) < 0.83)"}
NEARBY = line(diffusion=NOISE, interaction="1 + theta/4", kernel="exp(-r**2)")
FORCED = line(diffusion="0.3 + 0.05*w**2", drift="w*(1 + sin(3*t)/2) - theta*cos(t + x)")
PULLED = plane(diffusion=NOISE, interaction="1 + theta/4", kernel="exp(-r)")
ONLY_VELOCITIES = {
    "grid": {name: PLANE["grid"][name] for name in ("w1", "w2")},
    "model.initial": "exp(-2*(w1 - 0.5)**2 - (w2 + 0.3 + 0.1*theta)**2)",
    "observables": {},
}

CHECKPOINTS = {
    **{f"{number}-{keys['method']['name']}": [LOPSIDED, keys] for number, keys in enumerate(EVERY_METHOD)},
    "walls": [LOPSIDED, MIRRORS, M3C],
    "inflow": [INFLOW, FM3C],
    "forced": [FORCED],
    "plane-pulled": [PULLED, OPEN],
    "plane-flock": [PLANE, WALLS, method("mc", samples=2)],
}
CASES = CHECKPOINTS | {
    "line": [OBSERVED, M3C],
    "line-tolerance": [method("mc", tolerance=2e-3, max_samples=200)],
    "line-quadrature-of-equilibrium": [LOPSIDED, method("m3c", samples=4)],
    "line-local": [{"model.kernel": "local", "output.store": "moments"}, FM3C],
    "line-in-x": [{"model.alpha": "1 + cos(x)*w**2/9", "model.diffusion": "0.3 + sin(x)**2 + w**2/9"}, M3C],
    "line-in-t": [{"model.alpha": "1 + sin(4*t)", "model.diffusion": f"{NOISE} + t/5"}, M3C],
    "line-inseparable": [line(diffusion="0.3 + t*w**2/9", drift="w - sin(w - 3*t)")],
    "line-callable": [line(diffusion=lambda t: 0.3 if t < 0.4 else 0.5, drift=lambda w, t: w * (1 + max(t, 0.5)))],
    "line-linear": [line("linear"), M3C],
    "line-opinion": [line("opinion", sigma2="0.2 + x/20"), {"grid.w": OPINION["grid"]["w"]}, BOUNDED, M3C],
    "line-everyone": [line(diffusion=NOISE, interaction="1 + w**2/9 + t"), M3C],
    "line-nearby": [NEARBY, M3C],
    "line-partners": [line(diffusion=NOISE, interaction="exp(-r) * (2 + cos(xs))", kernel=1, drift="w"), M3C],
    "line-potential": [line(diffusion=NOISE, potential="(1 + t) * abs(z)**3/9", kernel="exp(-r)", drift="w"), M3C],
    **{f"line-{name}": [LOPSIDED, scheme(stepper=name)] for name in ("semi-implicit", "euler", "ssprk2", "ssprk3")},
    **{f"line-{name}": [LOPSIDED, scheme(flux=name), M3C] for name in ("entropic", "central")},
    **{f"line-{name}": [LOPSIDED, scheme(quadrature=name)] for name in ("midpoint", "newton-cotes-4", "exact")},
    "line-weno": [scheme(transport="weno")],
    "forced-ssprk3": [FORCED, scheme(stepper="ssprk3")],
    "forced-entropic": [FORCED, scheme(flux="entropic")],
    "nearby-explicit": [NEARBY, scheme(stepper="ssprk2")],
    "walls-nearby": [NEARBY, MIRRORS, OBSERVED, M3C],
    "walls-linear": [line("linear", mean=0.2), MIRRORS, {"time.step": 0.5}],
    "walls-explicit": [MIRRORS, scheme(stepper="euler")],
    "walls-mlmc": [MIRRORS, EVERY_METHOD[8]],
    "inflow-everyone": [line(diffusion=NOISE, interaction=1, drift="w"), INFLOW, {"grid.x.boundary": "inflow"}, M3C],
    "inflow-constant": [INFLOW, {"model.inflow": "exp(-w**2)/9"}],
    "swarming": [HOMOGENEOUS, {"model.alpha": "1 + theta/2"}, M3C],
    "linear": [homogeneous("linear"), FM3C],
    "linear-in-t": [homogeneous("linear", mean="sin(t)", temperature=f"{NOISE} + t"), scheme(quadrature="exact")],
    "opinion": [OPINION, scheme(quadrature="exact"), M3C],
    "opinion-in-t": [OPINION, {"model.sigma2": "0.2*(t > 0.3)", "model.interaction": "1 + t"}],
    "opinion-bounded": [OPINION, BOUNDED, M3C],
    "opinion-bounded-in-t": [OPINION, {"model.interaction": "(1 + t) * (abs(w - ws) < 0.83)"}],
    "wealth": [homogeneous("wealth", 0, 6, sigma2="0.2 + 0.05*theta"), M3C],
    "granular": [homogeneous(diffusion=NOISE, potential="abs(z)**3/3"), M3C],
    "aligning": [homogeneous(diffusion=NOISE, interaction=1, drift="w**3 - w"), M3C],
    "no-noise": [homogeneous(diffusion=0, drift="w - theta/2")],
    "galerkin-decoupled": [homogeneous("linear", mean=0, temperature=0.4), GALERKIN],
    "galerkin-opinion": [OPINION, BOUNDED, MICRO_MACRO],
    "galerkin-nearby": [NEARBY, OBSERVED, GALERKIN],
    "galerkin-forced": [FORCED, GALERKIN, scheme(stepper="ssprk3")],
    "plane": [PLANE, M3C],
    "plane-long-steps": [PLANE, {"time.step": 0.3, "output.store": "moments", "model.kernel": "local"}],
    "plane-in-x": [PLANE, {"model.alpha": "1 + cos(x1)/2", "model.diffusion": "0.3 + sin(x2)**2 + w1**2/9"}, M3C],
    "plane-in-t": [PLANE, {"model.alpha": "1 + sin(4*t)", "model.diffusion": f"{NOISE} + t/5"}],
    "plane-inseparable": [plane(diffusion="0.3 + t*w2**2/9", drift=["w1 - sin(w2 - t)", "w2*(1 + t)"])],
    "plane-linear": [plane("linear"), scheme(stepper="semi-implicit"), M3C],
    "plane-walls": [PULLED, WALLS, M3C],
    "plane-confined": [PULLED, {"model.drift": ["w1**3/9 - 0.2", "w2/2"], "model.interaction": "1 + t"}, M3C],
    "plane-mlmc": [PLANE, {"output.store": "moments"}, EVERY_METHOD[8]],
    "plane-homogeneous": [PLANE, ONLY_VELOCITIES, FM3C],
}
_NOT_PINNED = ("case", "attrs", "warnings", "input", "inputs")


def arrays(record, prefix=""):
    """Yields every array of a result, with its path."""
    members = record if isinstance(record, dict) else vars(record)
    for name, value in members.items():
        if name in _NOT_PINNED or value is None:
            continue
        if isinstance(value, dict) or dataclasses.is_dataclass(value):
            yield from arrays(value, f"{prefix}{name}/")
        elif name.startswith("sobol"):  # a ratio to the spread, so it is pinned in the observable's own units
            yield prefix + name, value * np.sqrt(np.abs(record.variance))[:, None]
        else:
            yield prefix + name, np.asarray(value, float)


def summary(result):
    """The run's step, and a dozen evenly spaced values of each array."""
    picks = {
        path: values.ravel()[np.linspace(0, values.size - 1, min(values.size, 12), dtype=int)].tolist()
        for path, values in arrays(result)
    }
    return {"step": [result.attrs["step"]], **picks}

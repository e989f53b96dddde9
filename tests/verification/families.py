"""Seeded random problems with exact moments, dealt over all the methods."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..support import uniform
from .problem import Problem, Solution
from .references import above, binormal, forced, gaussian, langevin, normal, pearson, relaxed

METHODS = {
    "collocation": {"nodes": 4},
    "sparse-grid": {"name": "sparse-grid", "level": 2},
    "mc": {"name": "mc", "samples": 48},
    "sobol": {"name": "mc", "samples": 64, "points": "sobol"},
    "m3c": {"name": "m3c", "samples": 32},
    "fm3c": {"name": "fm3c", "samples": 48},
    "control-variate": {"name": "control-variate", "samples": 48},
    "coarse-control": {"name": "control-variate", "samples": 32, "controls": ["coarse"], "coarse_ratio": 4},
    "mlmc": {"name": "mlmc", "tolerance": 0.02, "levels": 2},
    "galerkin": {"name": "galerkin", "degree": 5},
    "mm-galerkin": {"name": "mm-galerkin", "degree": 5},
}
# Each is centred near 0, and within about 1 of it.
BOUNDED = uniform(), {"distribution": "beta", "alpha": 2, "beta": 4, "low": -1, "high": 1.5}
LAWS = *BOUNDED, {"distribution": "normal", "mean": 0, "std": 0.3}


def draw(rng, *ranges):
    return [round(float(rng.uniform(low, high)), 2) for low, high in ranges]


def ladder(rng, *cells):
    """Counts of cells near these, so that odd ones and awkward ones occur."""
    return tuple(round(count * rng.uniform(0.85, 1.15)) for count in cells)


def relaxation(rng, forcing=False):
    """Ornstein-Uhlenbeck from two bumps, with an uncertain centre and noise."""
    rate, centre, heat, left, right, width = draw(
        rng, (0.4, 2), (-0.5, 0.5), (0.1, 0.3), (-1.2, 0), (0, 1.2), (0.04, 0.2)
    )
    amplitude, frequency, threshold = draw(rng, (0.3, 1), (1, 9), (-0.5, 1))
    amplitude *= forcing

    def reference(problem, a, b):
        means = [relaxed(problem, start, centre + 0.3 * a, rate) for start in (left, right)]
        variance = relaxed(problem, width, heat * np.exp(0.3 * b), 2 * rate)
        return gaussian(problem, means + forced(problem, rate, amplitude, frequency), variance)

    return {
        "reference": reference,
        "model": {
            "drift": f"{rate}*(w - {centre} - 0.3*a)" + f" - {amplitude}*cos({frequency}*t)" * forcing,
            "diffusion": f"{rate}*{heat}*exp(0.3*b)",
            "initial": f"exp(-(w - {left})**2/(2*{width})) + exp(-(w - {right})**2/(2*{width}))",
        },
        "axes": {"w": (-4.5, 4.5)},
        "ladder": ladder(rng, 14, 32, 80, 200, 500),
        "t": (0.3, 1.5, 6),
        "random": {"a": LAWS[rng.integers(3)], "b": LAWS[rng.integers(3)]},
        "observables": {"share": f"w > {threshold}"},
        "accuracy": 1e-8,
    }


def jacobi(rng):
    """Noise that fades at both ends of [-1, 1], which agents may or may not reach, and a centre that swings."""
    rate, centre, swing, frequency, noise = draw(rng, (0.5, 2), (-0.3, 0.3), (0.1, 0.4), (1, 6), (0.05, 0.9))
    start, sharpness = draw(rng, (-0.4, 0.4), (8, 40))

    def reference(problem, a):
        d = noise * (1 + 0.3 * a)
        return pearson(problem, rate, lambda t, m: rate * (centre + swing * np.sin(frequency * t)), (d, 0, -d), a=a)

    return {
        "reference": reference,
        "model": {
            "drift": f"{rate}*(w - {centre} - {swing}*sin({frequency}*t))",
            "diffusion": f"{noise}*(1 + 0.3*a)*(1 - w**2)",
            "initial": f"exp(-{sharpness}*(w - {start} - 0.1*a)**2)",
        },
        "axes": {"w": (-1, 1)},
        "ladder": ladder(rng, 10, 28, 70, 200, 500),
        "t": (0.3, 1, 4),
        "random": {"a": BOUNDED[rng.integers(2)]},
    }


def feller(rng):
    """Noise that grows as the root of w, with a lognormal supply that varies in t."""
    rate, supply, frequency, noise, start = draw(rng, (0.8, 1.5), (0.2, 1), (1, 6), (0.1, 0.4), (0.5, 1.5))

    def reference(problem, a):
        return pearson(problem, rate, lambda t, m: supply * a * (1 + 0.5 * np.cos(frequency * t)), (0, noise, 0))

    return {
        "reference": reference,
        "model": {
            "drift": f"{rate}*w - {supply}*a*(1 + 0.5*cos({frequency}*t))",
            "diffusion": f"{noise}*w",
            "initial": f"w**2 * exp(-4*(w - {start})**2)",
        },
        "axes": {"w": (0, 12)},
        "ladder": ladder(rng, 20, 50, 140, 400, 1000),
        "t": (0.3, 1, 4),
        "random": {"a": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.15}},
        "accuracy": 1e-7,
    }


def ring(rng):
    """A bump that drifts and spreads round a ring, under a force in t."""
    friction, noise, place, speed = draw(rng, (0.5, 1.5), (0.1, 0.2), (2.5, 3.5), (-0.8, 0.8))
    push, frequency, mark = draw(rng, (0, 0.5), (1, 4), (2, 4))
    images = 6 * np.arange(-3, 4)

    def reference(problem, a):
        start = place, speed + 0.2 * a, 0.16, 0, 0.1
        moments = langevin(
            problem, start, friction, noise * (1 + 0.3 * a), force=lambda t: push * np.cos(frequency * t)
        )
        x, w, xx, _, ww = moments
        observables = {
            "w_mean": w,
            "w_variance": ww,
            "wave": np.cos(np.pi * x / 3) * np.exp(-((np.pi / 3) ** 2) * xx / 2),
            "beyond": sum(above(mark + image, x, xx) - above(6 + image, x, xx) for image in images),
        }
        return Solution(observables, lambda x, w: sum(binormal(x + image, w, moments) for image in images[2:-2]))

    return {
        "reference": reference,
        "model": {
            "drift": f"{friction}*w - {push}*cos({frequency}*t)",
            "diffusion": f"{noise}*(1 + 0.3*a)",
            "initial": f"exp(-(x - {place})**2/0.32 - (w - {speed} - 0.2*a)**2/0.2)",
        },
        "axes": {"x": (0, 6), "w": (-3.5, 3.5)},
        "ladder": tuple(zip(ladder(rng, 12, 24, 48, 96), ladder(rng, 16, 32, 64, 128), strict=True)),
        "t": (0.5, 2),
        "random": {"a": BOUNDED[rng.integers(2)]},
        "observables": {"wave": "cos(pi*x/3)", "beyond": f"x > {mark}"},
        "accuracy": 1e-7,
    }


def trap(rng):
    """A damped oscillator of uncertain stiffness, whose open ends no agent reaches."""
    friction, noise, stiffness, place, mark = draw(rng, (0.4, 1), (0.05, 0.1), (0.8, 1.5), (0.5, 1), (-0.3, 0.5))

    def reference(problem, a):
        moments = langevin(problem, (place, 0, 0.1, 0, 0.1), friction, noise, stiffness * (1 + 0.2 * a))
        x, w, xx, xw, ww = moments
        observables = {"w_mean": w, "w_variance": ww, "X": x, "virial": xw + x * w, "beyond": above(mark, x, xx)}
        return Solution(observables, partial(binormal, moments=moments))

    return {
        "reference": reference,
        "model": {
            "drift": f"{friction}*w + {stiffness}*(1 + 0.2*a)*x",
            "diffusion": noise,
            "initial": f"exp(-5*(x - {place})**2 - 5*w**2)",
            "inflow": 0,
        },
        "axes": {"x": (-3.2, 3.2, "inflow"), "w": (-3.2, 3.2)},
        "ladder": ladder(rng, 14, 28, 56, 100, 200),
        "t": (1, 4),
        "random": {"a": uniform()},
        "observables": {"X": "x", "virial": "x*w", "beyond": f"x > {mark}"},
        "accuracy": 1e-7,
    }


def walls(rng):
    """A bump that bounces between walls: the free one, with its mirror images."""
    friction, noise, speed, mark = draw(rng, (0.2, 0.6), (0.03, 0.06), (0.8, 1.3), (2.5, 3.5))
    images = 8 * np.arange(-1, 3)

    def reference(problem, a):
        moments = langevin(problem, (2, speed + 0.2 * a, 0.1, 0, 0.1), friction, noise)
        x, w, xx, _, ww = moments
        observables = {
            "energy": ww + w**2,
            "wave": np.cos(np.pi * x / 4) * np.exp(-((np.pi / 4) ** 2) * xx / 2),
            "beyond": sum(above(image + mark, x, xx) - above(image + 8 - mark, x, xx) for image in images),
        }
        return Solution(
            observables,
            lambda x, w: sum(binormal(image + side * x, side * w, moments) for image in images for side in (1, -1)),
        )

    return {
        "reference": reference,
        "model": {
            "drift": f"{friction}*w",
            "diffusion": noise,
            "initial": f"exp(-5*(x - 2)**2 - 5*(w - {speed} - 0.2*a)**2)",
        },
        "axes": {"x": (0, 4, "reflecting"), "w": (-3.4, 3.4)},
        "ladder": tuple(zip(ladder(rng, 10, 20, 40, 80), ladder(rng, 18, 36, 72, 144), strict=True)),
        "t": (1, 3),
        "random": {"a": uniform()},
        "observables": {"energy": "w**2", "wave": "cos(pi*x/4)", "beyond": f"x > {mark}"},
        "accuracy": 1e-7,
    }


def plane(rng, space=False):
    """Ornstein-Uhlenbeck in two velocities, and with `space` a wave along x1."""
    first, second, noise, start, mark = draw(rng, (0.7, 1.5), (0.7, 1.5), (0.15, 0.25), (0.3, 0.8), (0, 0.6))

    def reference(problem, a):
        d = noise * (1 + 0.3 * a)
        x, w1, xx, _, v1 = langevin(problem, (0, start, 0, 0, 0.2), first, d)
        w2, v2 = relaxed(problem, 0, 0.3 * a, second), relaxed(problem, 0.2, d / second, 2 * second)
        observables = {"w1_mean": w1, "w2_mean": w2, "w_variance": v1 + v2, "share": above(mark, w1, v1)}
        if space:
            return Solution(observables | {"wave": np.cos(x) * np.exp(-xx / 2) / 4})
        m1, m2, v1, v2 = (moment[:, None, None] for moment in (w1, w2, v1, v2))
        return Solution(observables, lambda w1, w2: normal(w1[:, None], m1, v1) * normal(w2, m2, v2))

    return {
        "reference": reference,
        "model": {
            "drift": [f"{first}*w1", f"{second}*(w2 - 0.3*a)"],
            "diffusion": f"{noise}*(1 + 0.3*a)",
            "initial": f"exp(-((w1 - {start})**2 + w2**2)/0.4)" + " * (2 + cos(x1))" * space,
        },
        "axes": ({"x1": (0, 2 * np.pi)} if space else {}) | {"w1": (-3.5, 3.5), "w2": (-3.5, 3.5)},
        "ladder": ((8, 12, 12), (12, 20, 20), (16, 36, 36), (24, 64, 64))
        if space
        else ladder(rng, 10, 20, 40, 64, 128),
        "t": (0.5, 2),
        "random": {"a": uniform()},
        "observables": {"share": f"w1 > {mark}"} | ({"wave": "cos(x1)"} if space else {}),
        "accuracy": 1e-7,
    }


FAMILIES = {
    "relaxation": (relaxation, ("m3c", "fm3c", "control-variate", "mm-galerkin", "sparse-grid")),
    "forced": (partial(relaxation, forcing=True), ("collocation", "sobol", "mlmc", "galerkin", "coarse-control")),
    "jacobi": (jacobi, ("collocation", "sparse-grid", "mc", "galerkin")),
    "feller": (feller, ("collocation", "sobol")),
    "ring": (ring, ("collocation", "galerkin", "mlmc")),
    "trap": (trap, ("collocation",)),
    "walls": (walls, ("sparse-grid", "m3c")),
    "plane": (plane, ("collocation", "mc")),
    "slab": (partial(plane, space=True), ("collocation",)),
}


def problems(seed=0):
    """One of each family for each of its methods. Another seed gives problems that nothing has been tuned to."""
    return [
        _member(f"{label}-{method}", family, method, seed)
        for label, (family, methods) in FAMILIES.items()
        for method in methods
    ]


def _member(name, family, method, seed):
    problem = Problem(name, method=METHODS[method], **family(np.random.default_rng([seed, *name.encode()])))
    # On its finest grid the forced Galerkin system would cost as much as all the other problems.
    return replace(problem, ladder=problem.ladder[:-1]) if name == "forced-galerkin" else problem

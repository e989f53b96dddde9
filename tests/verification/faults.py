"""Problems that lure a solver into a confident wrong answer."""

import numpy as np
from scipy import special

from ..support import uniform
from .problem import Problem, Solution, gauss
from .references import above, forced, gaussian, initial_law, pearson, relaxed, steady
from .spectral import FokkerPlanck, expectations


def fixation(problem, s):
    """By the last output every agent is at an end, and exp(-2 s w) is a martingale."""
    w, weights = initial_law(problem)
    first, second = expectations(problem, lambda w: -s * w * (1 - w), lambda w: w * (1 - w) / 2, (abs, np.square), w)
    mean = first @ weights
    fixed = np.where(np.array(problem.t) >= 20, weights @ np.expm1(-2 * s * w) / np.expm1(-2 * s), np.nan)
    return Solution({"w_mean": mean, "w_variance": second @ weights - mean**2, "fixed": fixed})


def neutral_drift(problem):
    """By t = 10 only the slowest term of Kimura's series is left between the ends."""
    t, start = np.array(problem.t), 0.2
    moments = pearson(problem, 0, lambda t, m: 0, (0, 0.5, -0.5), start=(start, 0)).observables
    # That term is uniform in w, so the share in the upper half equals the mean.
    return Solution(moments | {"upper": np.where(t >= 10, start, np.nan)})


def polarised_opinions(problem):
    moments = pearson(problem, 1, lambda t, m: m, (2, 0, -2)).observables
    mean = moments["w_mean"][0]
    positive = special.betainc((1 - mean) / 4, (1 + mean) / 4, 0.5)
    return Solution(moments | {"positive": np.where(np.array(problem.t) >= 20, positive, np.nan)})


def weak_compromise(problem, P):
    w, weights = initial_law(problem)
    return Solution({"w_mean": weights @ w})


def extinction(problem, a):
    """By the last output a population has died out or is near 1. The chance of the first obeys B u' = D u''."""
    w, weights = initial_law(problem)
    beyond, whole = (special.erfi((1 - start) / np.sqrt(2 * a)) for start in (w, 0))
    return Solution({"extinct": np.where(np.array(problem.t) >= 12, weights @ beyond / whole, np.nan)})


def pulse(problem):
    t = np.array(problem.t)
    return gaussian(problem, 20 * (np.exp(np.minimum(1.02 - t, 0)) - np.exp(np.minimum(1 - t, 0))), 0.1)


def pulse_of_inflow(problem, height):
    """Free flight. An agent that entered at the time s is still inside if w (t - s) is under the length, 4."""
    t = np.array(problem.t)
    variance = 0.04 + t**2 / 16
    mass = above(0, 2, variance) - above(4, 2, variance)
    for s, duration in zip(*gauss(1, 1.02, 1, 4), strict=True):
        for k, flight in enumerate(t - s):
            w, weights = gauss(0, min(3, 4 / flight), 4, 12)
            mass[k] += duration * height * weights @ (w * np.exp(-8 * (w - 1.2) ** 2))
    return Solution({"mass": mass})


def spikes(problem, *places):
    return gaussian(problem, [relaxed(problem, place, 0, 1) for place in places], relaxed(problem, 1e-4, 0.5, 2))


def negative_share(problem, a):
    return gaussian(problem, relaxed(problem, 0, a, 1), relaxed(problem, 1 / 16, 0.02, 2))


VANISHING_NOISE = [
    Problem(
        "fixation",
        fixation,
        {"drift": "-s*w*(1-w)", "diffusion": "w*(1-w)/2", "initial": "exp(-(w-0.1)**2/(2*0.02**2))"},
        axes={"w": (0, 1)},
        ladder=(12, 50, 200, 400),
        t=(1, 5, 20),
        random={"s": uniform(1.5, 2.5)},
        observables={"fixed": "w > 0.5"},
        accuracy=1e-8,
    ),
    Problem(
        "square-root-noise",
        lambda p, sigma: pearson(p, 0.1, lambda t, m: 0.01, (0, sigma**2 / 2, 0), start=(0.1, 0)),
        {"drift": "0.1*(w - 0.1)", "diffusion": "sigma**2/2 * w", "initial": {"values": [0.1]}},
        axes={"w": (0, 12)},
        ladder=(30, 120, 400, 1200),
        t=(2, 10),
        random={"sigma": uniform(0.3, 0.5)},
        method={"nodes": 4},
        accuracy=1e-6,
    ),
    Problem(
        "polarised-opinions",
        polarised_opinions,
        {"interaction": 1, "diffusion": "2*(1 - w**2)", "initial": "exp(-50*(w - 0.3)**2)"},
        axes={"w": (-1, 1)},
        ladder=(10, 30, 80, 200),
        t=(0.2, 1, 20),
        observables={"positive": "w > 0"},
        accuracy=1e-8,
    ),
    Problem(
        "neutral-drift",
        neutral_drift,
        {"diffusion": "w*(1 - w)/2", "initial": {"values": [0.2]}},
        axes={"w": (0, 1)},
        ladder=(12, 36, 100, 300),
        t=(1, 10),
        observables={"upper": "w > 0.5"},
    ),
    Problem(
        "weak-compromise",
        weak_compromise,
        {"name": "opinion", "interaction": "P", "sigma2": 0.5, "initial": "exp(-50*(w - 0.3)**2)"},
        axes={"w": (-1, 1)},
        ladder=(12, 30, 80, 240),
        t=(10, 100),
        random={"P": uniform(0.01, 0.1)},
    ),
    Problem(
        "extinction-despite-growth",
        extinction,
        {"drift": "-w*(1 - w)", "diffusion": "a*w", "initial": "exp(-(w - 0.05)**2/(2*0.0125**2))"},
        axes={"w": (0, 2)},
        ladder=(40, 100, 200, 400),
        t=(12,),
        random={"a": uniform(0.009, 0.011)},
        method={"nodes": 3},
        observables={"extinct": "w < 0.1"},
        accuracy=1e-3,
    ),
]

FORCING = [
    Problem(
        "yearly-forcing",
        lambda p: gaussian(p, forced(p, 0.04, 0.05, 2 * np.pi), 0.25),
        {"drift": "0.04*w - 0.05*cos(2*pi*t)", "diffusion": 0.01, "initial": "exp(-2*w**2)"},
        axes={"w": (-4, 4)},
        ladder=(16, 40, 100, 250),
        t=(10.25, 50),
    ),
    Problem(
        "pulse",
        pulse,
        {"drift": "w - 20*(1 < t < 1.02)", "diffusion": 0.1, "initial": "exp(-5*w**2)"},
        axes={"w": (-3, 3)},
        ladder=(16, 40, 100, 300),
        t=(0.5, 2),
    ),
    Problem(
        "surge-of-self-propulsion",
        FokkerPlanck("40*sin(pi*t/4)**2 * w*(w**2 - 1) + w - m", 0.4, size=200),
        {"name": "swarming", "alpha": "40*sin(pi*t/4)**2", "diffusion": 0.4, "initial": "exp(-4*(w - 0.3)**2)"},
        axes={"w": (-2.5, 2.5)},
        ladder=(16, 40, 100, 250),
        t=(4,),
        accuracy=1e-6,
    ),
    Problem(
        "pulse-of-inflow",
        pulse_of_inflow,
        {
            "diffusion": 0,
            "initial": "exp(-(x - 2)**2/0.08 - 8*w**2)",
            "inflow": "height * (1 < t < 1.02) * exp(-8*(w - 1.2)**2)",
        },
        axes={"x": (0, 4, "inflow"), "w": (-3, 3)},
        ladder=(12, 24, 48, 96),
        t=(2, 4),
        random={"height": uniform(10, 30)},
        method={"nodes": 3},
    ),
]

WITHIN_A_CELL = [
    Problem(
        "two-spikes",
        lambda p: spikes(p, 1.05, -1),
        {"drift": "w", "diffusion": 0.5, "initial": "exp(-(w - 1.05)**2 / 2e-4) + exp(-(w + 1)**2 / 2e-4)"},
        axes={"w": (-5, 5)},
        ladder=(14, 40, 100, 300),
        t=(0.25, 1),
    ),
    Problem(
        "uncertain-spike",
        lambda p, a: spikes(p, a),
        {"drift": "w", "diffusion": 0.5, "initial": "exp(-(w - a)**2 / 2e-4)"},
        axes={"w": (-4, 4)},
        ladder=(12, 32, 80, 240),
        t=(0.25, 1),
        random={"a": uniform(0.31, 0.39)},
    ),
    Problem(
        "thresholds",
        lambda p: steady(p, lambda w: np.exp(-(w**2))),
        {"drift": "w", "diffusion": 0.5, "initial": "exp(-w**2)"},
        axes={"w": (-4, 4)},
        ladder=(10, 28, 80, 240),
        t=(1,),
        observables={"above_096": "w > 0.96", "above_104": "w > 1.04"},
    ),
    Problem(
        "singular-interaction",
        lambda p: Solution({"w_mean": 0, "w_variance": 1 + 0.2 * np.array(p.t)}),
        {"interaction": "1.8/(w-ws)**2", "diffusion": 1, "initial": "exp(-w**2/2)"},
        axes={"w": (-10, 10)},
        ladder=(20, 50, 100, 300),
        t=(0.5, 1, 2),
        accuracy=1e-7,
    ),
    Problem(
        "weak-noise",
        lambda p, D: gaussian(p, np.array(p.t) - 2, 0.04 + 2 * D * np.array(p.t)),
        {"drift": -1, "diffusion": "D", "initial": "exp(-(w + 2)**2 / 0.08)"},
        axes={"w": (-5, 5)},
        ladder=(30, 100, 400, 1600),
        t=(1, 4),
        random={"D": uniform(0.001, 0.019)},
        method={"nodes": 4},
    ),
]

NOT_AS_MEANT = [
    Problem(
        "leaking-mean",
        FokkerPlanck("w - m", "w**2/2", size=220),
        {"interaction": 1, "diffusion": "w**2/2", "initial": "exp(-20*(w-1)**2)"},
        axes={"w": (0, 20)},
        ladder=(50, 200, 800),
        t=(25, 100),
        accuracy=1e-6,
        must_warn=True,
    ),
    Problem(
        "algebraic-tail",
        lambda p, a: pearson(p, 1, lambda t, m: 0, (0.5, 0, a)),
        {"drift": "w", "diffusion": "0.5 + a*w**2", "initial": "exp(-2*w**2)"},
        axes={"w": (-30, 30)},
        ladder=(150, 300, 600),
        t=(5, 20),
        random={"a": uniform(0.6, 0.9)},
        method={"nodes": 4},
        must_warn=True,
    ),
    Problem(
        "scipy-uniform",
        lambda p, a: Solution({"value": a}),
        {"drift": "w", "diffusion": 0.5, "initial": "exp(-w**2)"},
        axes={"w": (-4, 4)},
        ladder=(40,),
        t=(0.2,),
        random={"a": {"distribution": "scipy.uniform", "low": 0.5, "high": 2}},
        observables={"value": "a"},
        must_warn=True,
    ),
]

ROUGH_IN_THE_INPUTS = [
    Problem(
        "scenarios",
        lambda p, scenario: gaussian(p, relaxed(p, 0, scenario == 3, 1), relaxed(p, 0.25, 0.3, 2)),
        {"drift": "w - (scenario == 3)", "diffusion": 0.3, "initial": "exp(-2*w**2)"},
        axes={"w": (-4, 4)},
        ladder=(12, 32, 80, 240),
        t=(1, 5),
        random={"scenario": {"distribution": "discrete", "values": list(range(1, 11))}},
    ),
    Problem(
        "squared-rate",
        lambda p, k: gaussian(p, relaxed(p, 1, 0, k**2), 0.25),
        {"drift": "k**2 * w", "diffusion": "0.25 * k**2", "initial": "exp(-2*(w - 1)**2)"},
        axes={"w": (-3, 4)},
        ladder=(14, 50, 140),
        t=(2, 100),
        random={"k": uniform()},
        rule=(16, 10),
    ),
    Problem(
        "log-uniform-rate",
        lambda p, k: gaussian(p, relaxed(p, 1, 0, k), 0.25),
        {"drift": "k*w", "diffusion": "0.25*k", "initial": "exp(-2*(w - 1)**2)"},
        axes={"w": (-3, 4)},
        ladder=(14, 50, 140),
        t=(2, 100),
        random={"k": {"distribution": "scipy.loguniform", "a": 1e-4, "b": 1}},
        rule=(8, 10),
    ),
    Problem(
        "negative-share",
        negative_share,
        {"drift": "w - a", "diffusion": 0.02, "initial": "exp(-8*w**2)"},
        axes={"w": (-4, 4)},
        ladder=(24, 64, 160, 480),
        t=(1, 8),
        random={"a": uniform()},
        observables={"share": "w > 0.5"},
        rule=(8, 10),
    ),
    Problem(
        "hidden-jump",
        lambda p, a: gaussian(p, relaxed(p, 0, 0.3 * a, 1), 0.25, a=a),
        {"drift": "w - 0.3*a", "diffusion": 0.25, "initial": "exp(-2*w**2)"},
        axes={"w": (-3.5, 3.5)},
        ladder=(16, 32, 48, 64, 96, 128),
        t=(1, 6),
        random={"a": uniform()},
        method={"name": "control-variate", "samples": 64, "points": "sobol"},
        observables={"share": "w > 1 - (a > 0.52)"},
        rule=(25, 4),
    ),
]

PROBLEMS = VANISHING_NOISE + FORCING + WITHIN_A_CELL + NOT_AS_MEANT + ROUGH_IN_THE_INPUTS

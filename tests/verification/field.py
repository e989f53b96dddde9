"""Models that the field solves. Wright-Fisher, polarised opinions and Keller-Segel are among the faults."""

import numpy as np
from scipy import optimize, special

from ..support import uniform
from .problem import Problem, Solution, gauss
from .references import from_density, normal, pearson, relaxed, steady
from .spectral import FokkerPlanck, kramers


def flock_in_the_plane(problem, D):
    """The steady speed u is the mean of its own profile, exp(-(|w|^4/2 - |w|^2/2 - u . w) / D)."""
    r, weights = gauss(0, 3, 6, 16)
    weights = weights * r * np.exp(-(r**4 - r**2) / (2 * D))

    def mean(values, u):
        return weights @ values / (weights @ special.i0(u * r / D))

    u = optimize.brentq(lambda u: mean(r * special.i1(u * r / D), u) - u, 0.1, 1.5, xtol=1e-14)
    return Solution({"w_mean": u, "w_variance": mean(r**2 * special.i0(u * r / D), u) - u**2})


def gompertz(problem, D):
    """log w is an Ornstein-Uhlenbeck process."""
    mean, variance = relaxed(problem, np.log(0.5), -2 * D, 0.5), relaxed(problem, 0.04, 2 * D, 1)
    return from_density(problem, lambda w: normal(np.log(w), mean[:, None], variance[:, None]) / w)


def kramers_escape(problem):
    """The even part of the initial data is the equilibrium, so even observables never change."""
    x, weights = gauss(-3, 3, 12, 16)
    spread = np.average(x**2, weights=weights * np.exp(-(x**4 / 4 - x**2 / 2) / 0.1))
    return Solution({"X": kramers(problem, friction=0.1, temperature=0.1), "x2": spread, "T": 0.1})


def contacts(problem, nu):
    return pearson(problem, 0.05, lambda t, m: 0.5, (0, 1 / (2 * nu), 0))


TWO_CAMPS = "exp(-30*(w + 0.4)**2) + 2*exp(-30*(w - 0.3)**2)"

PROBLEMS = [
    Problem(
        "opinions",
        FokkerPlanck("w - m", "sigma2/2 * (1 - w**2)**2", size=128),
        {"name": "opinion", "sigma2": "sigma2", "initial": f"(1 - w**2)**4 * ({TWO_CAMPS})"},
        axes={"w": (-1, 1)},
        ladder=(10, 24, 60, 160, 400),
        t=(0.5, 2, 15),
        random={"sigma2": uniform(0.15, 0.25)},
        method={"name": "mm-galerkin", "degree": 4},
        observables={"left": "w < -0.23"},
        rule=(1, 6),
        accuracy=1e-7,
    ),
    Problem(
        "bounded-confidence",
        FokkerPlanck("pull", "0.02 * (1 - w**2)**2", size=160, force=lambda z: z, reach=0.5),
        {
            "name": "opinion",
            "interaction": "abs(w - ws) <= 0.5",
            "sigma2": 0.04,
            "initial": f"(1 - w**2)**4 * ({TWO_CAMPS})",
        },
        axes={"w": (-1, 1)},
        ladder=(12, 30, 70, 160, 320),
        t=(2, 10),
        observables={"left": "w < -0.11"},
        accuracy=1e-6,
    ),
    Problem(
        "wealth",
        lambda p, sigma2: pearson(p, 1, lambda t, m: m, (0, 0, sigma2 / 2)),
        {"name": "wealth", "sigma2": "sigma2", "initial": "w**4 * exp(-4*(w - 1)**2)"},
        axes={"w": (0, 10)},
        ladder=(16, 40, 100, 300, 800),
        t=(0.5, 2, 8),
        random={"sigma2": uniform(0.05, 0.12)},
        method={"name": "m3c", "samples": 48},
        accuracy=1e-8,
    ),
    Problem(
        "desai-zwanzig",
        FokkerPlanck("w**3 - m", "D", size=64),
        {"drift": "w**3 - w", "interaction": 1, "diffusion": "D", "initial": "exp(-4*(w - 0.5)**2)"},
        axes={"w": (-3, 3)},
        ladder=(12, 30, 80, 200),
        t=(1, 10, 60),
        random={"D": uniform(0.36, 0.41)},
        method={"nodes": 4},
        observables={"right": "w > 0"},
        rule=(1, 7),
        accuracy=1e-7,
    ),
    Problem(
        "flock-in-the-plane",
        flock_in_the_plane,
        {"name": "swarming", "alpha": 2, "diffusion": "D", "initial": "exp(-3*((w1 - 0.6)**2 + (w2 - 0.3)**2))"},
        axes={"w1": (-2.4, 2.4), "w2": (-2.4, 2.4)},
        ladder=(8, 16, 28, 48),
        t=(50,),
        random={"D": uniform(0.23, 0.27)},
        method={"nodes": 3},
        accuracy=1e-7,
    ),
    Problem(
        "granular",
        FokkerPlanck("pull", "D", size=72, force=lambda z: z * abs(z)),
        {"potential": "abs(z)**3/3", "diffusion": "D", "initial": "exp(-4*(w - 0.8)**2) + exp(-4*(w + 0.6)**2)/2"},
        axes={"w": (-3.5, 3.5)},
        ladder=(12, 30, 70, 160, 320),
        t=(0.5, 2, 10),
        random={"D": uniform(0.25, 0.35)},
        method={"name": "galerkin", "degree": 5},
        observables={"fast": "abs(w) > 1.03"},
        rule=(1, 6),
        accuracy=1e-7,
    ),
    Problem(
        "gompertz",
        gompertz,
        {"drift": "w*log(w)/2", "diffusion": "D*w**2", "initial": "exp(-log(2*w)**2/0.08) / w"},
        axes={"w": (0, 8)},
        ladder=(20, 60, 160, 480, 1200),
        t=(1, 4, 12),
        random={"D": uniform(0.04, 0.06)},
        method={"name": "sparse-grid", "level": 3},
        observables={"large": "w > 1.17"},
        accuracy=1e-7,
    ),
    Problem(
        "traffic",
        lambda p, P: pearson(p, 1, lambda t, m: P * (1 + (1 - P) * m), (0, 0.05, -0.05)),
        {
            "drift": "(1 - P*(1 - P))*w - P",
            "interaction": "P*(1 - P)",
            "diffusion": "0.05*w*(1 - w)",
            "initial": "w**2 * (1 - w)**4",
        },
        axes={"w": (0, 1)},
        ladder=(8, 24, 64, 200),
        t=(0.5, 2, 15),
        random={"P": {"distribution": "beta", "alpha": 2, "beta": 3, "low": 0.3, "high": 0.7}},
        method={"nodes": 5},
    ),
    Problem(
        "reflected-growth",
        lambda p, B: steady(p, lambda w: np.exp(-B * w / 0.05)),
        {"drift": "B", "diffusion": 0.05, "initial": "exp(-4*(w - 1)**2)"},
        axes={"w": (0, 12)},
        ladder=(12, 36, 100, 300),
        t=(800,),
        random={"B": uniform(0.07, 0.08)},
        method={"nodes": 3},
        observables={"large": "w > 2.05"},
        accuracy=1e-8,
    ),
    *(
        Problem(
            name,
            contacts,
            {"drift": "(w/10 - 1)/2", "diffusion": "w/(2*nu)", "initial": "exp(-(w - 10)**2/8)"},
            axes={"w": (0, top)},
            ladder=ladder,
            t=(5, 20, 100),
            random={"nu": uniform(0.9 * nu, 1.1 * nu)},
            method={"nodes": 3},
            accuracy=1e-6,
        )
        for name, nu, top, ladder in (
            ("contacts-of-a-few", 0.2, 1000, (50, 200, 600, 2000)),
            ("contacts-of-most", 1.65, 140, (20, 60, 200, 600)),
        )
    ),
    Problem(
        "double-well",
        kramers_escape,
        {"drift": "0.1*w + x**3 - x", "diffusion": 0.01, "initial": "exp(-(w**2/2 + x**4/4 - x**2/2)/0.1) * (x < 0)"},
        axes={"x": (-2.2, 2.2, "reflecting"), "w": (-2, 2)},
        ladder=(24, 48, 96, 192),
        t=(15, 30, 60),
        observables={"X": "x", "x2": "x**2", "T": "w**2"},
        accuracy=5e-5,
    ),
]

"""Answers in closed form, or from the ordinary differential equations of a few moments."""

import numpy as np
from scipy import integrate, special

from .problem import Solution, evaluate, gauss


def normal(w, mean, variance):
    return np.exp(-((w - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def above(threshold, mean, variance):
    return special.ndtr((mean - threshold) / np.sqrt(variance))


def line_rule(problem):
    """A rule over w whose panels end on every multiple of 0.01, which is where the suite puts its thresholds."""
    low, high = problem.axes["w"]
    return gauss(low, high, round((high - low) / 0.01), 3)


def initial_law(problem, **inputs):
    """Points of w, and the probability of each at t = 0."""
    w, weights = line_rule(problem)
    weights = weights * evaluate(problem.model["initial"], w=w, **inputs)
    return w, weights / weights.sum()


def from_density(problem, f, **inputs):
    """The solution whose f[t, w] is this function of w."""
    w, weights = line_rule(problem)
    masses = f(w) * weights
    mean = masses @ w
    own = {name: (masses * evaluate(text, w=w, **inputs)).sum(axis=1) for name, text in problem.observables.items()}
    return Solution({"w_mean": mean, "w_variance": masses @ w**2 - mean**2} | own, f)


def steady(problem, profile, **inputs):
    """The solution that has settled by the last output on this function of w, of any scale."""
    w, weights = line_rule(problem)
    scale = np.where(np.equal(problem.t, problem.t[-1]), 1 / (profile(w) @ weights), np.nan)
    return from_density(problem, lambda w: np.outer(scale, profile(w)), **inputs)


def gaussian(problem, means, variance, **inputs):
    """Equal Gaussian bumps, with a row of means for each, and thresholds `w > c` as the only observables."""
    means = np.atleast_2d(means) + np.zeros(len(problem.t))
    variance = variance + np.zeros(len(problem.t))
    shares = {
        name: above(evaluate(text.removeprefix("w > "), **inputs), means, variance).mean(axis=0)
        for name, text in problem.observables.items()
    }
    return Solution(
        {"w_mean": means.mean(axis=0), "w_variance": variance + means.var(axis=0)} | shares,
        lambda w: normal(w, means[..., None], variance[:, None]).mean(axis=0),
    )


def relaxed(problem, start, end, rate):
    """Exponential relaxation at each output. Under B = k (w - c) a mean has the rate k, and a variance 2 k."""
    return end + (start - end) * np.exp(-rate * np.array(problem.t))


def forced(problem, rate, amplitude, frequency):
    """The solution of m' = -rate m + amplitude cos(frequency t) from 0."""
    t = np.array(problem.t)
    return (amplitude * (np.exp(1j * frequency * t) - np.exp(-rate * t)) / (rate + 1j * frequency)).real


def integrated(problem, derivative, start):
    """Each unknown of y' = derivative(t, y), at each output."""
    return integrate.odeint(derivative, start, (0, *problem.t), tfirst=True, rtol=1e-12, atol=1e-13, mxstep=10**5)[1:].T


def pearson(problem, rate, push, diffusion, start=None, **inputs):
    """The mean and variance under B = rate w - push(t, mean) and D = d0 + d1 w + d2 w^2, where no wall is felt."""
    d0, d1, d2 = diffusion
    if start is None:
        w, weights = initial_law(problem, **inputs)
        start = weights @ w, weights @ (w - weights @ w) ** 2

    def derivative(t, moments):
        mean, variance = moments
        return push(t, mean) - rate * mean, 2 * (d0 + d1 * mean + d2 * mean**2 + (d2 - rate) * variance)

    return Solution(dict(zip(("w_mean", "w_variance"), integrated(problem, derivative, start), strict=True)))


def langevin(problem, start, friction, diffusion, stiffness=0.0, force=lambda t: 0.0):
    """E x, E w, Var x, Cov and Var w of a Gaussian bump under B = friction w + stiffness x - force(t)."""

    def derivative(t, moments):
        x, w, xx, xw, ww = moments
        return (
            w,
            force(t) - friction * w - stiffness * x,
            2 * xw,
            ww - friction * xw - stiffness * xx,
            2 * (diffusion - friction * ww - stiffness * xw),
        )

    return integrated(problem, derivative, start)


def binormal(x, w, moments):
    """f[t, x, w] of the bump whose moments `langevin` gives."""
    mean_x, mean_w, xx, xw, ww = (moment[:, None, None] for moment in moments)
    return normal(w, mean_w, ww) * normal(x[:, None], mean_x + xw / ww * (w - mean_w), xx - xw**2 / ww)

"""The control variate  mean(f) - beta (mean(c) - E[c]),  with beta estimated for each quantity.

With A, B and C the variances of the sample means of f, g = f - c and c, its own variance is

    (1 - beta) A + beta B - beta (1 - beta) C,

which loses no digits near beta = 0 (Monte Carlo) or beta = 1 (M3C), and is least at (A + C - B) / (2 C).

That optimum is unsafe where c is all but zero in every sample and E[c] is not, as in the tail of a peak that moves.
So each beta is drawn towards the optimum of f as a whole, by as much as its own noise outweighs its gain.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .moments import SampleMoments
from .problem import Problem, mean_over_cells

# A control whose standard error is a smaller share of its scale is mostly round-off.
_FAINTEST_CONTROL = 1e-9
# The share of its terms that cancellation can leave of the variance above.
_CANCELLATION = 1e-12
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Statistics:
    """Indexed [output, quantity]."""

    mean: Floats
    variance: Floats
    error: Floats  # of `mean`


@dataclass(frozen=True)
class Control:
    """The sample moments of c and of g, and what is known of c. `is_sampled` says that the latter's error is noise."""

    c: SampleMoments
    g: SampleMoments
    known: Statistics
    is_sampled: bool


def controlled(f: SampleMoments, control: Control, scales: Floats, problem: Problem) -> Statistics:
    known, all_moments = control.known, (f, control.g, control.c)
    freedom = np.maximum(f.weight[:, None] - 2, 1)
    # Sobol points are fitted as if they were independent: their few scramblings would give a noisy beta.
    fitted = [moments.variance() / moments.weight[:, None] for moments in all_moments]
    actual = [moments.error_squared() for moments in all_moments]
    covariance = np.asarray(fitted[0] + fitted[2] - fitted[1]) / 2
    floor = (_FAINTEST_CONTROL * scales) ** 2 + _TINY
    spread = fitted[2] + control.is_sampled * known.error**2 * ((fitted[2] + floor) / (actual[2] + floor))

    def error_squared(beta: Floats, of_f: Floats, of_g: Floats, of_c: Floats) -> Floats:
        terms = (1 - beta) * of_f, beta * of_g, -beta * (1 - beta) * of_c
        return np.asarray(np.maximum(sum(terms), _CANCELLATION * sum(map(np.abs, terms))) * (1 + 1 / freedom))

    pooled = _pooled(covariance, spread, scales[:, 0], problem)
    resolved = spread + floor
    change = (covariance - pooled * spread) / resolved
    gain = change**2 * resolved
    noise = error_squared(pooled + change, *fitted) / (freedom * resolved) * (control.c.mean - known.mean) ** 2
    trust = gain / (gain + noise + _TINY)
    beta = pooled + trust * change
    return Statistics(
        mean=(1 - beta) * f.mean + beta * (control.g.mean + known.mean),
        variance=f.variance() + beta**2 * (known.variance - control.c.variance()),
        error=np.sqrt(error_squared(beta, *actual) + trust**2 * noise + (beta * known.error) ** 2),
    )


def _pooled(covariance: Floats, spread: Floats, peak: Floats, problem: Problem) -> Floats:
    """The one beta for all cells of an output, or 0 if the control does not vary."""
    covariance, spread = mean_over_cells(covariance, problem), mean_over_cells(spread, problem)
    is_resolved = spread > (_FAINTEST_CONTROL * 1e-4 * peak) ** 2
    return np.asarray(covariance / np.where(is_resolved, spread, np.inf))[:, None]


def blended(estimates: list[Statistics]) -> Statistics:
    """Nearly the best of them for each quantity. Their errors may go together, so those add as they are."""
    errors = np.array([estimate.error for estimate in estimates]) + _TINY
    weights = (errors.min(axis=0) / errors) ** 4
    weights /= weights.sum(axis=0)
    return Statistics(*np.einsum("eoq,esoq->soq", weights, [list(vars(estimate).values()) for estimate in estimates]))

"""The steady state that a non-linear equation reaches from given data, where no formula gives it.

There may be several: one cluster of opinions or two. A few dozen ever longer implicit steps follow the
dynamics into the right basin. Anderson's method then solves  shares = profile(drift(shares))  to round-off.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..arrays import Flags, Floats
from .equilibrium import SteadyStates
from .faces import face_rates

# In relaxation times. They add up to 120.
_STEPS = np.geomspace(0.2, 10, 48)
_ANDERSON_STEPS, _ANDERSON_MEMORY = 80, 6
# Residuals, as the share of the mass that an iteration moves.
_CONVERGED, _ACCEPTED = 2e-15, 1e-11


def settle(states: SteadyStates, shares: Floats, rate: float, keeps_mean: Flags) -> Floats:
    """The profile[w, sample] that `shares` tends to; or, where none is found, the state after the long steps.

    A sample that `keeps_mean` has a steady state for each mean, and gets the one with that of `shares`.
    """
    mean = states.mean(shares)

    def restored(shares: Floats) -> Floats:
        return np.where(keeps_mean, _tilted(states, shares, mean), shares) if keeps_mean.any() else shares

    for step in _STEPS:
        shares = restored(_implicit_step(states, shares, step / rate))
    return _fixed_point(lambda shares: restored(states.profile(states.drift(shares))), shares)


def _implicit_step(states: SteadyStates, shares: Floats, dt: float) -> Floats:
    """Semi-implicit Chang-Cooper, with the samples end to end in one system. It needs no compiled kernel."""
    rates = face_rates(states.drift(shares), states.diffusion)
    up, down = (np.pad(dt * rate, ((0, 1), (0, 0))).T.ravel() for rate in rates)
    solved = lapack.dgtsv(-up[:-1], 1 + up + np.roll(down, 1), -down[:-1], shares.T.ravel())[3]
    solved = np.maximum(solved.reshape(shares.T.shape).T, 0)
    return np.asarray(solved / solved.sum(axis=0))


def _tilted(states: SteadyStates, shares: Floats, wanted_mean: Floats) -> Floats:
    """`shares` times exp(c w), with c from one Newton step towards the wanted mean."""
    mean = states.mean(shares)
    offset = states.centres - mean
    variance = (offset**2 * shares).sum(axis=0) + (1e-3 * states.w.spacing) ** 2
    tilt = np.clip((wanted_mean - mean) / variance, -(variance**-0.5), variance**-0.5)
    tilted = shares * np.exp(np.clip(tilt * offset, -5, 5))
    return np.asarray(tilted / tilted.sum(axis=0))


def _fixed_point(improve: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Anderson acceleration for each sample alone. One that fails keeps `start`."""
    guess, best, least = start, start.copy(), np.full(start.shape[1], _ACCEPTED)
    images: list[Floats] = []
    residuals: list[Floats] = []
    for _ in range(_ANDERSON_STEPS):
        image = improve(guess)
        residual = image - guess
        size = np.abs(residual).sum(axis=0)
        is_better = (size < least) & (least > _CONVERGED)
        best[:, is_better], least[is_better] = image[:, is_better], size[is_better]
        if (least <= _CONVERGED).all():
            break
        images, residuals = [*images[-_ANDERSON_MEMORY:], image.T], [*residuals[-_ANDERSON_MEMORY:], residual.T]
        guess = _extrapolated(np.stack(images, axis=1), np.stack(residuals, axis=1)).T
    return best


def _extrapolated(images: Floats, residuals: Floats) -> Floats:
    """From [sample, iteration, w], the affine combination of the images whose residual is least."""
    changes = np.diff(residuals, axis=1)
    gram = changes @ changes.swapaxes(1, 2)
    # Relative to each change, since their sizes span many orders.
    gram += np.eye(gram.shape[1]) * (1e-12 * gram + 1e-60)
    weights = np.linalg.solve(gram, changes @ residuals[:, -1, :, None])
    return np.asarray(images[:, -1] - (weights.swapaxes(1, 2) @ np.diff(images, axis=1))[:, 0])

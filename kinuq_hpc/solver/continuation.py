"""The steady state that a non-linear equation on a line reaches from given data, where no formula gives it.

There may be several: one cluster of opinions or two. Pseudo-transient continuation, a few dozen ever longer implicit
steps, follows the dynamics into the right basin. Anderson's method then finds the state that induces itself.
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
# Residuals, as the fraction of the mass that an iteration moves.
_CONVERGED, _ACCEPTED = 2e-15, 1e-11


def continue_to_steady_state(states: SteadyStates, fractions: Floats, rate: float, keeps_mean: Flags) -> Floats:
    """The state that fractions[w, sample] tends to at this `rate`; or, if none is found, that after the long steps.

    A sample that `keeps_mean` has a steady state for each mean, and gets the one with that of `fractions`.
    """
    mean = states.mean(fractions)

    def restored(fractions: Floats) -> Floats:
        return np.where(keeps_mean, _tilted(states, fractions, mean), fractions) if keeps_mean.any() else fractions

    for step in _STEPS:
        fractions = restored(_implicit_step(states, fractions, step / rate))
    return _fixed_point(lambda fractions: restored(states.induced_by(fractions)), fractions)


def _implicit_step(states: SteadyStates, fractions: Floats, dt: float) -> Floats:
    """Semi-implicit Chang-Cooper, with the samples end to end in one system. It needs no compiled kernel."""
    (flux,) = states.fluxes
    rates = face_rates(flux.local + flux.nonlocal_drift(fractions), flux.diffusion)
    up, down = (np.pad(dt * rate, ((0, 1), (0, 0))).T.ravel() for rate in rates)
    solved = lapack.dgtsv(-up[:-1], 1 + up + np.roll(down, 1), -down[:-1], fractions.T.ravel())[3]
    solved = np.maximum(solved.reshape(fractions.T.shape).T, 0)
    return np.asarray(solved / solved.sum(axis=0))


def _tilted(states: SteadyStates, fractions: Floats, wanted_mean: Floats) -> Floats:
    """`fractions` times exp(c w), with c from one Newton step towards the wanted mean."""
    mean = states.mean(fractions)
    offset = states.grid.w.centres[:, None] - mean
    variance = (offset**2 * fractions).sum(axis=0) + (1e-3 * states.grid.w.spacing) ** 2
    tilt = np.clip((wanted_mean - mean) / variance, -(variance**-0.5), variance**-0.5)
    tilted = fractions * np.exp(np.clip(tilt * offset, -5, 5))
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

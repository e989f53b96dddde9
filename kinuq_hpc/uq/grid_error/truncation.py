"""The error from the tails of f that lie beyond the ends of w, which all grids of that extent miss alike."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from ...arrays import Floats
from ...forward_map.map import ForwardMap
from ...parallel.ensemble import EnsembleCommunicator
from ...points import InadmissiblePointsError
from ..estimators.base import Estimate

# A tail lies further out than the end, and weighs most in the extreme solves, which set the spread.
_SAFETY = 2.0
_NEGLIGIBLE = 1e-13


def truncation_errors(estimate: Estimate, forward: ForwardMap, comm: EnsembleCommunicator) -> tuple[Floats, Floats]:
    """Return the errors of the field[output], relative in L1, and of the observables[output, observable]. Collective.

    They are the changes when the tails' mass is added at the ends, or else when f is moved as far as the walls have
    moved its mean; or what heavy tails would add, if that is more. Large losses of mass are not counted but warned of,
    since a wall may be meant.
    """
    discretisation, observed = forward.discretisation, np.s_[:, forward.first_observable :]
    model, observables = discretisation.model, discretisation.observables
    losses = forward.monitor.losses(comm)
    tails = losses.tails.reshape(len(estimate.mean), -1)
    shifts = losses.shifts / [axis.spacing for axis in model.grid.velocity.values()]
    field, changes = tails.sum(axis=1), np.zeros_like(estimate.mean[observed])
    heavy = losses.heavy.reshape(*tails.shape, -1)
    outputs = np.flatnonzero((field + shifts.sum(axis=1) > _NEGLIGIBLE) | heavy.any(axis=(1, 2)))
    if not len(outputs):
        return field, changes

    masses = discretisation.fields.fractions(np.abs(estimate.mean), forward.spatial)
    spreads, ends = np.sqrt(np.abs(estimate.variance[observed])), tails.shape[1]
    with suppress(InadmissiblePointsError):  # the run need not visit the typical point
        measure = observables.evaluator(model.typical[np.zeros(1 + ends + shifts.shape[1], int)])
        for output in outputs:
            plain = masses[output].reshape(model.grid.w.cells, -1)
            variants = [plain, *_with_tails(plain, tails[output]), *_shifted(plain, shifts[output])]
            field[output] = max(field[output], sum(np.abs(moved - plain).sum() for moved in variants[1 + ends :]))
            f = model.mass.uniform(np.reshape(variants, (len(variants), -1)).T)
            values = measure(f, forward.timeline.outputs[output])
            by_tail, by_shift = np.split(np.nan_to_num(values[1:] - values[0]), [ends])
            by_tail = np.where(np.abs(heavy[output]) > np.abs(by_tail), heavy[output], by_tail)
            # Opposite tails may cancel in the mean, but in single solves only if those are all alike.
            of_tails = np.minimum(np.abs(by_tail).sum(axis=0), np.abs(by_tail.sum(axis=0)) + spreads[output])
            changes[output] = np.maximum(of_tails, np.abs(by_shift).sum(axis=0))
    is_entropy = np.isin(observables.names, observables.entropies)  # which a lump at an end would swamp
    return _SAFETY * field, _SAFETY * np.where(is_entropy, field[:, None] * np.abs(estimate.mean[observed]), changes)


def _with_tails(masses: Floats, tails: Floats) -> Iterator[Floats]:
    """Yield masses[w1, w2] with each end's tail in its last cells."""
    for (axis, end), tail in zip(product((0, 1), (0, -1)), tails, strict=False):
        variant, profile = masses * (1 - tail), masses.take(end, axis) + np.finfo(float).tiny
        np.moveaxis(variant, axis, 0)[end] += tail * masses.sum() * profile / profile.sum()
        yield variant


def _shifted(masses: Floats, shifts: Floats) -> Iterator[Floats]:
    """Yield masses[w1, w2] moved along each velocity by its shift, in cells, to first order."""
    for axis, shift in enumerate(shifts):
        along = np.moveaxis(masses, axis, 0)
        flux = np.pad(shift * (along[:-1] + along[1:]) / 2, ((1, 1), (0, 0)))
        yield np.moveaxis(along - np.diff(flux, axis=0), 0, axis)

"""The error from the tails of f that lie beyond the ends of w, which all grids of that extent miss alike."""

from contextlib import suppress

import numpy as np

from ...arrays import Floats
from ...forward_map.map import ForwardMap
from ...parallel.ensemble import EnsembleCommunicator
from ...points import InadmissiblePointsError

# A tail lies further out than the end, and weighs most in the extreme solves, which set the spread.
_SAFETY = 2.0
_NEGLIGIBLE = 1e-13


def truncation_errors(mean: Floats, forward: ForwardMap, comm: EnsembleCommunicator) -> tuple[Floats, Floats]:
    """Return the errors of the field[output], relative in L1, and of the observables[output, observable]. Collective.

    An observable's is its change when the mass of a tail is added at the end. Larger tails are not counted but
    warned of, since a wall may be meant.
    """
    discretisation, tails = forward.discretisation, forward.monitor.cut_off(comm).reshape(len(mean), -1)
    model, lost = discretisation.model, tails.sum(axis=1)
    changes = lost[:, None] * np.abs(mean[:, forward.first_observable :])  # for the entropies, which need a smooth f
    if lost.max() > _NEGLIGIBLE:
        observables = discretisation.observables
        columns = [name not in observables.entropies for name in observables.names]
        masses = discretisation.fields.fractions(np.abs(mean), forward.spatial)
        with suppress(InadmissiblePointsError):  # the run need not visit the typical point
            measure = observables.evaluator(model.typical[np.zeros(1 + tails.shape[1], int)])
            for output in np.flatnonzero(lost > _NEGLIGIBLE):
                fractions = _with_tails(masses[output].reshape(model.grid.w.cells, -1), tails[output])
                values = measure(model.mass.uniform(fractions), forward.timeline.outputs[output])
                changes[output, columns] = np.nan_to_num(np.abs(values[1:] - values[0]).sum(axis=0))[columns]
    return _SAFETY * lost, _SAFETY * changes


def _with_tails(masses: Floats, tails: Floats) -> Floats:
    """Return masses[w1, w2] as they are, and then with each end's tail in its last cells, as [velocity, variant]."""
    variants = [masses]
    for end, tail in zip((np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]), tails, strict=False):
        variants.append(masses * (1 - tail))
        profile = masses[end] + np.finfo(float).tiny
        variants[-1][end] += tail * masses.sum() * profile / profile.sum()
    return np.stack([variant.ravel() for variant in variants], axis=1)

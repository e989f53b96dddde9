"""What a rank's solves lose: mass, the sign of f, and the tails and the mean that the ends of w take."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..grid.nodes import NodalAxis, ends_with_nodes
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator
from ..points import InadmissiblePointsError
from ..solver.ends import has_thin_layer, vanishes
from ..solver.timeline import LOOKS
from ..solver.walls import shifts_of_mean
from .discretisation import Discretisation
from .tails import missed

_WORRYING_MASS_ERROR = 1e-9
_WORRYING_DIP = 1e-10  # as a fraction of the peak of f
_FRACTION_THAT_MATTERS = 2e-3
# A larger one comes from a flat end, whose continuation says nothing of its size.
_LARGEST_CREDIBLE_FRACTION = 0.25
# In standard deviations of w. A wall that cuts the fraction above off a normal law moves its mean about as far.
_SHIFT_THAT_MATTERS = 6e-3
_WIDEN = "The stated error leaves that out. Widen the grid, unless a wall is meant there."
_FRACTIONS, _SQUARES = "monitored_fractions", "monitored_squares"
_TINY = float(np.finfo(float).tiny)


class Loss(NamedTuple):
    """What the ends of a velocity have done. What is warned of is left out of the numbers."""

    tails: Floats  # the fraction of the mass that belongs beyond, [look, end]
    shifts: Floats  # of the mean, [look]
    heavy: Floats  # what heavy tails would add to the observables of a solve, [output, end, observable]
    warnings: list[str]


class ConservationMonitor:
    """The worst mass_error[output], the least f_min[output] and the cut-off tails of this rank's solves."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._outputs = outputs = discretisation.timeline.outputs
        self.mass_error, self.f_min = np.zeros(len(outputs)), np.full(len(outputs), np.inf)
        model, self._times = discretisation.model, _looks(outputs)
        self._truncations = [Truncation(discretisation, k) for k in range(len(model.grid.velocity))]
        self._relaxation_rate, self._grid = model.relaxation_rate, model.mass.grid
        self._fractions = np.zeros((len(self._times), model.grid.w_cells))  # of the mass, summed over the solves
        self._losses: Loss | None = None

    def record(self, output: int, f: Floats, marginal: Floats, weights: Floats) -> None:
        """Take in the state f[velocity, sample, position] at an output, with its marginal[velocity, sample]."""
        self.f_min[output] = min(self.f_min[output], self._grid.point_values(f.min(axis=(1, 2))).min())
        self.record_tails(self._outputs[output], marginal, weights)

    def record_mass(self, output: int, errors: Floats) -> None:
        self.mass_error[output] = max(self.mass_error[output], np.abs(errors).max())

    def record_tails(self, time: float, marginal: Floats, weights: Floats) -> None:
        look, weights = int(np.argmin(np.abs(self._times - time))), np.abs(weights)  # a sparse grid has negative ones
        marginal = self._grid.point_values(marginal)  # whose last cells are continued
        self._fractions[look] += marginal / np.maximum(np.abs(marginal).sum(axis=0), _TINY) @ weights
        for truncation in self._truncations:
            truncation.record(look, marginal, weights)

    def restore(self, arrays: dict[str, Floats]) -> None:
        for name, record in {"mass_error": self.mass_error, "f_min": self.f_min, **self._sums()}.items():
            is_optional = name.startswith((_FRACTIONS, _SQUARES))  # older checkpoints lack them
            record[:] = arrays.get(name, 0.0) if is_optional else arrays[name]

    def arrays(self, comm: EnsembleCommunicator) -> dict[str, Floats]:
        """Return all ranks' values, under their names in a checkpoint. Collective."""
        mass_error, f_min = self.extremes(comm)
        sums = {name: comm.sum(own.copy()) for name, own in self._sums().items()}
        return {"mass_error": mass_error, "f_min": f_min, **sums}

    def extremes(self, comm: EnsembleCommunicator) -> tuple[Floats, Floats]:
        """Return the mass_error[output] and f_min[output] of all ranks. Collective."""
        return comm.world.max(self.mass_error), -comm.world.max(-self.f_min)

    def losses(self, comm: EnsembleCommunicator) -> Loss:
        """Return what the ends of all velocities have done, as [output, direction, ...]. Collective, and final.

        Tails are the mean over the solves, of which what was cut off earlier fades as f relaxes. An end of the
        equation's own has none, nor has a direction that is warned of, since its ends may be meant as walls.
        """
        if self._losses is None:
            sums = np.maximum(comm.sum(self._fractions.copy()), 0).T
            each = [own.judged(sums / np.maximum(sums.sum(axis=0), _TINY), comm) for own in self._truncations]
            self._losses = Loss(
                self._greatest_so_far([loss.tails for loss in each], self._relaxation_rate),
                self._greatest_so_far([np.abs(loss.shifts) for loss in each]),
                np.stack([loss.heavy for loss in each], axis=1),
                [warning for loss in each for warning in loss.warnings],
            )
        return self._losses

    def warnings(self, peak: float | None, comm: EnsembleCommunicator) -> list[str]:
        """Warn of what all ranks' solves have lost; given f's `peak`, of its sign too. Collective."""
        mass_error, f_min = self.extremes(comm)
        warnings = list(self.losses(comm).warnings)
        if peak is not None and f_min.min() < -_WORRYING_DIP * peak:
            warnings.append(
                f"central differences take a solve's f down to {f_min.min():.1e}. They keep its sign only where "
                "|B| dw <= 2 D: use more grid.w.cells, or scheme.flux = chang-cooper."
            )
        if mass_error.max() > _WORRYING_MASS_ERROR:
            warnings.append(f"a solve's mass is off by {mass_error.max():.1e}; is PETSc's tolerance loose?")
        return warnings

    def _sums(self) -> dict[str, Floats]:
        tails = {name: own for truncation in self._truncations for name, own in truncation.sums.items()}
        return {_FRACTIONS: self._fractions, **tails}

    def _greatest_so_far(self, by_direction: list[Floats], rate: float = 0.0) -> Floats:
        """Turn each direction's values[look, ...], which fade at this rate, into greatest[output, direction, ...]."""
        greatest = np.stack(by_direction, axis=1)
        for look, step in enumerate(np.diff(self._times), start=1):
            greatest[look] = np.maximum(greatest[look], greatest[look - 1] * np.exp(-rate * step))
        return greatest[np.searchsorted(self._times, self._outputs)]


class Truncation:
    """What the ends of one velocity do to the solves, on average over them.

    f is continued past each end at the ratio of its last two cells. An end where the noise vanishes cuts nothing off.
    """

    def __init__(self, discretisation: Discretisation, direction: int) -> None:
        model, equation, outputs = discretisation.model, discretisation.equation, discretisation.timeline.outputs
        self._discretisation, self._model, self._equation, self._direction = discretisation, model, equation, direction
        self._name, self._axis = list(equation.grid.velocity.items())[direction]
        self._times = _looks(outputs)
        self._outputs = np.searchsorted(self._times, outputs)
        self._powers = self._axis.centres ** np.array(list(model.tail_moments.values()))[:, None]
        self._cut_off = np.zeros((len(self._times), len(model.tail_moments), 2))
        self._weight = np.zeros(len(self._times))
        self._squares = np.zeros((len(self._times), 2))  # of the fractions of the mass in the last cells

    @property
    def sums(self) -> dict[str, Floats]:
        """Return this rank's part of what a checkpoint must keep."""
        suffix = self._name.removeprefix("w")
        sums = {"cut_off": self._cut_off, "cut_off_weight": self._weight, _SQUARES: self._squares}
        return {name + suffix: own for name, own in sums.items()}

    def record(self, look: int, marginal: Floats, weights: Floats) -> None:
        """Add the tails of marginal[velocity, sample] at one of the times at which f is looked at."""
        marginal = self._along(marginal)
        last, before = (self._powers[:, cells, None] * np.maximum(marginal[cells], 0) for cells in ([0, -1], [1, -2]))
        # A tail that does not fall is taken to go on for another width of the grid.
        tail = last * (last / np.maximum(before - last, last / len(marginal) + _TINY))
        whole = tail + np.abs(self._powers @ marginal)[:, None] + _TINY
        self._cut_off[look] += (tail / whole) @ weights
        self._weight[look] += weights.sum()
        self._squares[look] += (marginal[[0, -1]] / np.maximum(np.abs(marginal).sum(axis=0), _TINY)) ** 2 @ weights

    def judged(self, fractions: Floats, comm: Communicator) -> Loss:
        """Judge all ranks' solves, which have the mean fractions[velocity, look] of their mass. Collective."""
        weight = np.maximum(comm.sum(self._weight.copy()), _TINY)
        tails = comm.sum(self._cut_off.copy()) / weight[:, None, None] * self._walls
        shifts, is_seen = np.zeros(len(self._times)), fractions.any(axis=0)
        # The run need not visit the typical point.
        with suppress(InadmissiblePointsError), np.errstate(all="ignore"):
            if is_seen.any() and self._walls.any():
                seen = self._times[is_seen], fractions[:, is_seen]
                shifts[is_seen] = np.nan_to_num(shifts_of_mean(self._equation, self._direction, self._walls, *seen))
        cut = self._of_tails(tails) or self._of_mean(shifts, self._along(fractions))
        at_outputs = fractions[:, self._outputs], self._growth(self._along(fractions))[self._outputs]
        changes, shares = missed(self._discretisation, self._direction, self._walls & (not cut), *at_outputs)
        # A tail may belong to a few solves, and then changes the spread by its root mean square, not by its mean.
        typical = np.sqrt(comm.sum(self._squares.copy()) / weight[:, None])
        unevenness = np.maximum(typical / np.maximum(self._along(fractions)[[0, -1]].T, _TINY), 1)
        heavy = changes * unevenness[self._outputs, :, None]
        at_ends = (
            self._of_layer(fractions) if isinstance(self._axis, NodalAxis) else self._of_heap(self._along(fractions))
        )
        warnings = [warning for warning in (cut, self._of_observables(shares), at_ends) if warning]
        return Loss(tails[:, 0] * (not cut), shifts * (not cut), heavy, warnings)

    @cached_property
    def _vanishing(self) -> Flags:
        times = self._times[1:] if self._equation.depends_on_time else self._times[-1:]
        return np.asarray(np.all([vanishes(self._equation, self._direction, time) for time in times], axis=0))

    @cached_property
    def _walls(self) -> Flags:
        return np.asarray(self._model.truncated_ends & ~self._vanishing)

    def _along(self, values: Floats) -> Floats:
        """Sum values[velocity, :] over the other velocity."""
        return np.asarray(values.reshape(self._model.grid.w.cells, -1, values.shape[1]).sum(axis=1 - self._direction))

    def _growth(self, fractions: Floats) -> Floats:
        """Return the rates[look, end] at which the last of fractions[cell, look] grow, or less."""
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(fractions[[0, -1]].T), axis=0) / np.diff(self._times)[:, None]
        # Growth slows down, so each look takes the rate that follows it. One that was not taken gives none.
        rates = np.maximum(np.nan_to_num(rates, posinf=0, neginf=0), 0)
        return np.concatenate([np.zeros((1, 2)), rates[1:], rates[-1:]])

    def _named(self, ends: Flags) -> str:
        keys = zip(("min", "max"), (self._axis.min, self._axis.max), ends, strict=True)
        return " and ".join(f"grid.{self._name}.{key} = {end:g}" for key, end, is_named in keys if is_named)

    def _of_tails(self, tails: Floats) -> str | None:
        """Warn of tails[look, moment, end] that matter."""
        totals = tails.sum(axis=2)
        look, moment = divmod(int(np.argmax(totals)), totals.shape[1])
        fraction, subject = totals[look, moment], list(self._model.tail_moments)[moment]
        if not fraction > _FRACTION_THAT_MATTERS:
            return None
        symptom = (
            f"roughly {100 * fraction:.2g}% of the {subject} belongs beyond"
            if fraction < _LARGEST_CREDIBLE_FRACTION
            else f"the {subject} hardly thins out towards"
        )
        named = self._named(tails[look, moment] > fraction / 5)
        return f"the grid cuts f off: at t = {self._times[look]:.3g}, {symptom} {named}. {_WIDEN}"

    def _of_mean(self, shifts: Floats, fractions: Floats) -> str | None:
        """Warn of shifts[look] of the mean that matter beside the spread of fractions[cell, look]."""
        w = self._axis.centres
        spread = np.sqrt(np.maximum.accumulate(((w[:, None] - w @ fractions) ** 2 * fractions).sum(axis=0)))
        look = int(np.argmax(np.abs(shifts) * (np.abs(shifts) > _SHIFT_THAT_MATTERS * spread)))
        if not abs(shift := shifts[look]) > _SHIFT_THAT_MATTERS * spread[look]:
            return None
        wall, moved = self._named(np.array([shift > 0, shift < 0])), "raised" if shift > 0 else "lowered"
        return (
            f"the grid cuts f off: by t = {self._times[look]:.3g}, the wall at {wall} has {moved} the mean of "
            f"{self._name} by roughly {abs(shift):.1g}. {_WIDEN}"
        )

    def _of_observables(self, shares: Floats) -> str | None:
        """Warn of the shares[output, end, observable] that lie in heavy tails."""
        totals = shares.sum(axis=1)
        if not totals.any():
            return None
        names = self._discretisation.observables.names
        output, worst = divmod(int(np.argmax(totals)), totals.shape[1])
        share, cut = totals[output, worst], list(compress(names, totals.any(axis=0)))
        named = self._named(shares.max(axis=(0, 2)) > share / 5)
        amount = f"roughly {100 * share:.2g}%" if share < 0.99 else "100% or more, perhaps without bound,"
        return (
            f"the grid cuts {', '.join(cut)} off: at t = {self._times[self._outputs[output]]:.3g}, the tail of f "
            f"beyond {named} would add {amount} to {names[worst]}. The stated error includes a rough value for it. "
            "Widen the grid, unless a wall is meant there."
        )

    def _of_layer(self, fractions: Floats) -> str | None:
        """Warn if an end's node holds agents whose fate is settled within less than a cell of it."""
        held = self._along(fractions)[[0, -1], 0]
        # Those who come later have passed the next node, whose rates allow for the layer.
        is_lost = (held > _FRACTION_THAT_MATTERS) & ends_with_nodes(self._axis)
        if not is_lost.any():
            return None
        is_thin = np.zeros(2, dtype=bool)
        with suppress(InadmissiblePointsError), np.errstate(all="ignore"):  # the run need not visit the typical point
            is_thin = has_thin_layer(self._equation, self._model.scheme, self._direction, 0.0, fractions[:, :1])
        if not (is_lost := is_lost & is_thin).any():
            return None
        return (
            f"{held[is_lost].sum():.1%} of the agents start so near {self._named(is_lost)}, where the noise "
            "vanishes, that they count as being on it. Whether they stay or the drift carries them off is settled "
            "within less than a cell, so the error may be larger than stated. Use more cells."
        )

    def _of_heap(self, fractions: Floats) -> str | None:
        """Warn if agents gather in the last cell where the noise vanishes, although the end has no node."""
        last, before = fractions[[0, -1], 1:], fractions[[1, -2], 1:]
        has_heap = (last - before > np.maximum(before / 2, _FRACTION_THAT_MATTERS)).any(axis=1) & self._vanishing
        if not has_heap.any():
            return None
        return (
            f"agents gather at {self._named(has_heap)}, where the noise vanishes, within less than a cell. So the "
            "error may be larger than stated. Use more cells."
        ) + " If only extreme values of the inputs put them there, run those apart." * bool(self._model.typical.values)


def _looks(outputs: Sequence[float]) -> Floats:
    """Return the times at which f is looked at."""
    return np.union1d(outputs, np.linspace(0, outputs[-1], LOOKS + 1))

"""What a rank's solves lose: mass, the sign of f, and the tails that the grid cuts off."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..models.base import Model
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator
from ..solver.timeline import LOOKS
from .discretisation import Discretisation

_WORRYING_MASS_ERROR = 1e-9
_WORRYING_DIP = 1e-10  # as a fraction of the peak of f
_FRACTION_THAT_MATTERS = 2e-3
# A larger one comes from a flat end, whose continuation says nothing of its size.
_LARGEST_CREDIBLE_FRACTION = 0.25


class ConservationMonitor:
    """The worst mass_error[output], the least f_min[output] and the cut-off tails of this rank's solves."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._outputs = outputs = discretisation.timeline.outputs
        self.mass_error, self.f_min = np.zeros(len(outputs)), np.full(len(outputs), np.inf)
        directions = range(len(discretisation.grid.velocity))
        self._truncations = [Truncation(discretisation.model, direction, outputs) for direction in directions]

    def record(self, output: int, f: Floats, marginal: Floats, weights: Floats) -> None:
        """Take in f[velocity, sample, position] at an output, with its marginal[velocity, sample]."""
        self.f_min[output] = min(self.f_min[output], f.min())
        self.record_tails(self._outputs[output], marginal, weights)

    def record_mass(self, output: int, errors: Floats) -> None:
        self.mass_error[output] = max(self.mass_error[output], np.abs(errors).max())

    def record_tails(self, time: float, marginal: Floats, weights: Floats) -> None:
        for truncation in self._truncations:
            truncation.record(time, marginal, weights)

    def restore(self, arrays: dict[str, Floats]) -> None:
        for name, record in {"mass_error": self.mass_error, "f_min": self.f_min, **self._sums()}.items():
            record[:] = arrays[name]

    def arrays(self, comm: EnsembleCommunicator) -> dict[str, Floats]:
        """Return all ranks' values, under their names in a checkpoint. Collective."""
        mass_error, f_min = self.extremes(comm)
        sums = {name: comm.sum(own.copy()) for name, own in self._sums().items()}
        return {"mass_error": mass_error, "f_min": f_min, **sums}

    def extremes(self, comm: EnsembleCommunicator) -> tuple[Floats, Floats]:
        """Return the mass_error[output] and f_min[output] of all ranks. Collective."""
        return comm.world.max(self.mass_error), -comm.world.max(-self.f_min)

    def cut_off(self, comm: EnsembleCommunicator) -> Floats:
        """Return the fraction of the mass that belongs beyond the grid, as [output, direction, end]. Collective.

        It is the mean over the solves, and the greatest up to that output. An end of the equation's own has none,
        nor has a direction that is warned of, since its ends may be meant as walls.
        """
        return np.stack([truncation.greatest_so_far(self._outputs, comm) for truncation in self._truncations], axis=1)

    def warnings(self, peak: float | None, comm: EnsembleCommunicator) -> list[str]:
        """Warn of what all ranks' solves have lost; given f's `peak`, of its sign too. Collective."""
        mass_error, f_min = self.extremes(comm)
        warnings = [warning for truncation in self._truncations for warning in truncation.warnings(comm)]
        if peak is not None and f_min.min() < -_WORRYING_DIP * peak:
            warnings.append(
                f"central differences take a solve's f down to {f_min.min():.1e}. They keep its sign only where "
                "|B| dw <= 2 D: use more grid.w.cells, or scheme.flux = chang-cooper."
            )
        if mass_error.max() > _WORRYING_MASS_ERROR:
            warnings.append(f"a solve's mass is off by {mass_error.max():.1e}; is PETSc's tolerance loose?")
        return warnings

    def _sums(self) -> dict[str, Floats]:
        return {name: own for truncation in self._truncations for name, own in truncation.sums.items()}


class Truncation:
    """Continues f past each end at the ratio of its last two cells, and averages that tail over the solves."""

    def __init__(self, model: Model, direction: int, outputs: Sequence[float]) -> None:
        self._model, self._direction = model, direction
        self._name, self._axis = list(model.grid.velocity.items())[direction]
        self._times = np.union1d(outputs, np.linspace(0, outputs[-1], LOOKS + 1))
        self._powers = self._axis.centres ** np.array(list(model.tail_moments.values()))[:, None]
        self._cut_off = np.zeros((len(self._times), len(model.tail_moments), 2))
        self._weight = np.zeros(len(self._times))

    @property
    def sums(self) -> dict[str, Floats]:
        """Return this rank's part of what a checkpoint must keep."""
        suffix = self._name.removeprefix("w")
        return {f"cut_off{suffix}": self._cut_off, f"cut_off_weight{suffix}": self._weight}

    def record(self, time: float, marginal: Floats, weights: Floats) -> None:
        """Add the tails of marginal[velocity, sample] to the nearest of the times at which f is looked at."""
        weights = np.abs(weights)  # a sparse grid has negative ones
        marginal = marginal.reshape(self._model.grid.w.cells, -1, marginal.shape[1]).sum(axis=1 - self._direction)
        look = np.argmin(np.abs(self._times - time))
        last, before = (self._powers[:, cells, None] * np.maximum(marginal[cells], 0) for cells in ([0, -1], [1, -2]))
        # A tail that does not fall is taken to go on for another width of the grid.
        tail = last * (last / np.maximum(before - last, last / len(marginal) + np.finfo(float).tiny))
        whole = tail + np.abs(self._powers @ marginal)[:, None] + np.finfo(float).tiny
        self._cut_off[look] += (tail / whole) @ weights
        self._weight[look] += weights.sum()

    def greatest_so_far(self, times: Sequence[float], comm: Communicator) -> Floats:
        """Return the greatest fraction of the mass beyond each end up to these times, as [time, end]. Collective."""
        greatest = np.maximum.accumulate(self._fractions(comm)[:, 0])[np.searchsorted(self._times, times)]
        return np.zeros_like(greatest) if self.warnings(comm) else greatest

    def warnings(self, comm: Communicator) -> list[str]:
        """Warn if the grid cuts off a fraction of f that matters. Collective."""
        model, fractions = self._model, self._fractions(comm)
        totals = fractions.sum(axis=2)
        look, moment = divmod(int(np.argmax(totals)), len(model.tail_moments))
        if not totals[look, moment] > _FRACTION_THAT_MATTERS:
            return []
        ends = zip(("min", "max"), (self._axis.min, self._axis.max), fractions[look, moment], strict=True)
        named = " and ".join(
            f"grid.{self._name}.{key} = {end:g}" for key, end, fraction in ends if fraction > totals[look, moment] / 5
        )
        fraction, subject = totals[look, moment], list(model.tail_moments)[moment]
        symptom = (
            f"roughly {100 * fraction:.2g}% of the {subject} belongs beyond"
            if fraction < _LARGEST_CREDIBLE_FRACTION
            else f"the {subject} hardly thins out towards"
        )
        return [
            f"the grid cuts f off: at t = {self._times[look]:.3g}, {symptom} {named}. "
            "The stated error leaves that out. Widen the grid, unless a wall is meant there."
        ]

    def _fractions(self, comm: Communicator) -> Floats:
        """Return the tails of all ranks' solves, as [look, moment, end]. Collective."""
        weight = np.maximum(comm.sum(self._weight.copy()), np.finfo(float).tiny)
        return np.asarray(comm.sum(self._cut_off.copy()) / weight[:, None, None] * self._model.truncated_ends)

"""For each output, the worst mass error, the least f and the cut-off tails of this rank's solves."""

import numpy as np

from ..arrays import Floats
from ..parallel.ensemble import EnsembleCommunicator
from .discretisation import Discretisation
from .truncation import Truncation

_WORRYING_MASS_ERROR = 1e-9
_WORRYING_DIP = 1e-10  # as a share of the peak of f


class ConservationMonitor:
    def __init__(self, discretisation: Discretisation) -> None:
        outputs = discretisation.timeline.outputs
        self.mass_error, self.f_min = np.zeros(len(outputs)), np.full(len(outputs), np.inf)
        self._truncations = [
            Truncation(discretisation.model, direction, outputs)
            for direction in range(len(discretisation.grid.velocity))
        ]

    def look(self, time: float, marginal: Floats, weights: Floats) -> None:
        for truncation in self._truncations:
            truncation.record(time, marginal, weights)

    def restore(self, arrays: dict[str, Floats]) -> None:
        for name, record in {"mass_error": self.mass_error, "f_min": self.f_min, **self._sums()}.items():
            record[:] = arrays[name]

    def of_all_ranks(self, comm: EnsembleCommunicator) -> dict[str, Floats]:
        """Collective. Copies, for a checkpoint."""
        mass_error, f_min = self.extremes(comm)
        return {"mass_error": mass_error, "f_min": f_min} | {
            name: comm.sum(own.copy()) for name, own in self._sums().items()
        }

    def extremes(self, comm: EnsembleCommunicator) -> tuple[Floats, Floats]:
        """Collective."""
        return comm.world.max(self.mass_error), -comm.world.max(-self.f_min)

    def warnings(self, peak: float | None, comm: EnsembleCommunicator) -> list[str]:
        """Collective, and final. With f's `peak`, it also judges f's sign."""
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

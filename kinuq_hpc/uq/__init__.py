"""Laws, designs and estimators: a file for each estimator, which sees the model only through the forward map."""

from .estimators.base import Estimator
from .estimators.collocation import Collocation, SparseGrid
from .estimators.control_variate import ControlVariate
from .estimators.galerkin import Galerkin, MicroMacroGalerkin
from .estimators.m3c import FastMicroMacro, MicroMacro
from .estimators.mlmc import Multilevel
from .estimators.monte_carlo import MonteCarlo

ESTIMATORS: dict[str, type[Estimator]] = {
    "collocation": Collocation,
    "mc": MonteCarlo,
    "m3c": MicroMacro,
    "fm3c": FastMicroMacro,
    "galerkin": Galerkin,
    "mm-galerkin": MicroMacroGalerkin,
    "sparse-grid": SparseGrid,
    "control-variate": ControlVariate,
    "mlmc": Multilevel,
}

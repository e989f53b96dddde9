"""Laws, designs and estimators: a file for each estimator. Knows nothing of the model that it runs."""

from .collocation import Collocation, SparseGrid
from .control_variate import ControlVariate
from .estimator import Estimator
from .fm3c import FastMicroMacro
from .galerkin import Galerkin, MicroMacroGalerkin
from .m3c import MicroMacro
from .mlmc import Multilevel
from .monte_carlo import MonteCarlo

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

"""Laws, designs and estimators: a file for each estimator. Knows nothing of the model that it runs."""

from .collocation import Collocation
from .estimator import Estimator
from .fm3c import FastMicroMacro
from .galerkin import Galerkin, MicroMacroGalerkin
from .m3c import MicroMacro
from .monte_carlo import MonteCarlo

ESTIMATORS: dict[str, type[Estimator]] = {
    "collocation": Collocation,
    "mc": MonteCarlo,
    "m3c": MicroMacro,
    "fm3c": FastMicroMacro,
    "galerkin": Galerkin,
    "mm-galerkin": MicroMacroGalerkin,
}

"""The equations: a file for each model. Knows nothing of MPI or of how points are chosen."""

from .base import Model
from .custom import Custom
from .linear import Linear
from .opinion import Opinion
from .plane import PlanarCustom, PlanarLinear, PlanarModel, PlanarSwarming
from .swarming import Swarming
from .wealth import Wealth

MODELS: dict[str, type[Model]] = {
    "linear": Linear,
    "opinion": Opinion,
    "wealth": Wealth,
    "swarming": Swarming,
    "custom": Custom,
}
PLANAR_MODELS: dict[str, type[PlanarModel]] = {
    "linear": PlanarLinear,
    "swarming": PlanarSwarming,
    "custom": PlanarCustom,
}

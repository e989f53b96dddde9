"""The built-in equations: a file for each model, for any dimension. Knows nothing of MPI or of sampling."""

from .base import Model
from .custom import Custom
from .linear import Linear
from .opinion import Opinion
from .swarming import Swarming
from .wealth import Wealth

MODELS: dict[str, type[Model]] = {
    "linear": Linear,
    "opinion": Opinion,
    "wealth": Wealth,
    "swarming": Swarming,
    "custom": Custom,
}

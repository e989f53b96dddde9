"""The equations: a file for each model. Knows nothing of MPI or of how points are chosen."""

from .base import Model
from .swarming import Swarming

MODELS: dict[str, type[Model]] = {"swarming": Swarming}

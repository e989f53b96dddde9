"""The models that have a form with two velocities."""

from .base import PlanarModel
from .equations import PlanarCustom, PlanarLinear, PlanarSwarming

__all__ = ["PlanarCustom", "PlanarLinear", "PlanarModel", "PlanarSwarming"]

"""The laws of single random inputs."""

from .classical import Normal, Uniform
from .discrete import Discrete
from .factory import LAWS, make_law
from .law import Law

__all__ = ["LAWS", "Discrete", "Law", "Normal", "Uniform", "make_law"]

"""The laws of single random inputs."""

from .discrete import Discrete
from .elementary import Normal, Uniform
from .factory import LAWS, make_law
from .law import Law

__all__ = ["LAWS", "Discrete", "Law", "Normal", "Uniform", "make_law"]

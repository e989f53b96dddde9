"""Sets of points. Point k depends on k alone, so any rank can make any of them."""

from .base import Design, Rule
from .lattices import ShiftedLattice, latin_lattice
from .probes import probes
from .samples import PickFreeze, Samples
from .smolyak import SmolyakRule
from .tensor import GaussRule

__all__ = [
    "Design",
    "GaussRule",
    "PickFreeze",
    "Rule",
    "Samples",
    "ShiftedLattice",
    "SmolyakRule",
    "latin_lattice",
    "probes",
]

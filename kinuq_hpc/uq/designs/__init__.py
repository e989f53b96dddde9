"""Sets of points. Point k depends on k alone, so any rank can make any of them."""

from .base import Design, Rule
from .gauss import GaussRule
from .lattices import ShiftedLattice, probes
from .samples import PickFreeze, Samples
from .smolyak import SmolyakRule

__all__ = ["Design", "GaussRule", "PickFreeze", "Rule", "Samples", "ShiftedLattice", "SmolyakRule", "probes"]

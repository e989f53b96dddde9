"""All that the Galerkin solver sees of the other ranks."""

from typing import Protocol

from ...arrays import Floats


class Slabs(Protocol):
    """A rank holds all w for its own cells in x, and during transport all x for its own in w. All is collective."""

    own_w: slice
    own_x: slice

    def gather(self, values: Floats) -> Floats:
        """From [..., own x] to [..., x]."""

    def to_lines(self, f: Floats) -> Floats:
        """From [w, mode, own x] to [own w, mode, x]. With one rank it is `f` itself."""

    def from_lines(self, lines: Floats) -> Floats: ...

"""How an equation is made discrete: the choices of a case's [scheme] table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    flux: str
    quadrature: str
    stepper: str
    transport: str

    @property
    def is_central(self) -> bool:
        """Central differences alone take no integral over a cell, and let f change sign."""
        return self.flux == "central"

"""How an equation is made discrete: the choices of a case's [scheme] table."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Scheme:
    flux: str
    quadrature: str
    stepper: str
    transport: str
    order: int = 2

    @property
    def is_central(self) -> bool:
        """Central differences alone take no integral over a cell, and let f change sign."""
        return self.flux == "central"

    def as_table(self) -> dict[str, Any]:
        """The keys for a stored case. The second order goes without saying, and the fourth has its own stepper."""
        unused = "order" if self.order == 2 else "stepper"
        return {name: value for name, value in asdict(self).items() if name != unused}

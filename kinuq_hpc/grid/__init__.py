"""The phase-space grid, its decomposition over ranks, and transfer between grids."""

from .axes import INFLOW, PERIODIC, REFLECTING, Axis, Grid

__all__ = ["INFLOW", "PERIODIC", "REFLECTING", "Axis", "Grid"]

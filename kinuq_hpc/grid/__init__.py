"""The phase-space grid, its decomposition over ranks, and transfer between grids."""

from .axes import CLOSED, INFLOW, PERIODIC, REFLECTING, VELOCITIES, Axis, Grid

__all__ = ["CLOSED", "INFLOW", "PERIODIC", "REFLECTING", "VELOCITIES", "Axis", "Grid"]

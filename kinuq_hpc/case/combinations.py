"""Choices that are each valid, but do not go together."""

from ..errors import InputError
from ..grid import Grid
from ..scheme import Scheme
from . import schema


def refuse_to_split(grid: Grid, method: str, scheme: Scheme) -> None:
    """For more than one rank a sample."""
    for is_so, cause in (
        (not grid.x, "a homogeneous problem has no space to split"),
        (method in schema.GALERKIN_METHODS, f"{method} spreads its one system over all ranks by itself"),
        (scheme.transport == "weno", "scheme.transport = weno cannot be split, unlike semi-lagrangian"),
    ):
        if is_so:
            raise InputError(f"ranks_per_sample: {cause}")

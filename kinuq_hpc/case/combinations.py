"""Choices that are each valid, but do not go together."""

from ..errors import InputError
from ..grid import Grid
from ..scheme import Scheme
from . import schema


def refuse_unsupported(grid: Grid, method: str, scheme: Scheme, store: str) -> None:
    beyond_a_ring = "two velocities" if grid.is_planar else "" if grid.is_periodic else "walls or inflow"
    if method in schema.GALERKIN_METHODS and (beyond_a_ring or store != "f"):
        raise InputError(f"method.name: {method} does not work with {beyond_a_ring or 'output.store'}; use collocation")
    if beyond_a_ring and grid.x and scheme.transport == "weno":
        raise InputError(f"scheme.transport: weno does not work with {beyond_a_ring}; use semi-lagrangian")
    for key, refused in schema.NOT_IN_THE_PLANE.items() if grid.is_planar else ():
        if (value := getattr(scheme, key)) in refused:
            raise InputError(f"scheme.{key}: {value} does not work with two velocities; use {schema.SCHEME[key][0]}")


def refuse_to_split(grid: Grid, method: str, scheme: Scheme) -> None:
    """For more than one rank a sample."""
    for is_so, cause in (
        (not grid.x, "a homogeneous problem has no space to split"),
        (method in schema.GALERKIN_METHODS, f"{method} spreads its one system over all ranks by itself"),
        (scheme.transport == "weno", "scheme.transport = weno cannot be split, unlike semi-lagrangian"),
    ):
        if is_so:
            raise InputError(f"ranks_per_sample: {cause}")

"""The two fluxes of the semi-Lagrangian shift, behind one face. A kernel compiles only the one whose record it gets."""

from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from numba.extending import overload

from ...arrays import Floats
from . import lagrange, weno
from .vectors import Vector

if TYPE_CHECKING:
    from functools import _SingleDispatchCallable


class Weno(NamedTuple):
    scale: float  # a typical size of f
    order: int  # the scheme's. At the fourth, negative cells move like any other, and f goes on smoothly past an exit
    reach: int = 2  # the cells on each side that a cell's outflow depends on


class Lagrange(NamedTuple):
    order: int = 4
    reach: int = lagrange.REACH


Stencil: TypeAlias = Weno | Lagrange


def by_stencil(function: Callable[..., Any]) -> "_SingleDispatchCallable[Any]":
    """Like `jit.by_record`, for a piece of an inner loop."""
    generic = singledispatch(function)
    options = {"forceinline": True, "fastmath": {"contract"}, "error_model": "numpy"}
    overload(generic, options, strict=False)(lambda record, *_: generic.dispatch(record.instance_class))
    return generic


@by_stencil
def constants_of(stencil: Any, part: float) -> Any:
    """What the outflow of this part of a cell takes that does not depend on f."""


@by_stencil
def begin_flow(stencil: Any, constants: Any, values: Floats, first: int, stride: int) -> Any:
    """Half of the work on the vector of stencils from `first` on, which a loop does beside the end of the last."""


@by_stencil
def end_flow(stencil: Any, constants: Any, begun: Any) -> tuple[Vector, Vector]:
    """The middle cells and their outflows."""
    raise NotImplementedError


@constants_of.register
def _slab(stencil: Weno, part: float) -> weno.Slab:
    return weno.slab_of(part, part, stencil.scale, stencil.order == 4)


@begin_flow.register
def _begin_weno(stencil: Weno, constants: weno.Slab, values: Floats, first: int, stride: int) -> weno.Parabolas:
    return weno.parabolas_along(values, first, stride, constants)


@end_flow.register
def _end_weno(stencil: Weno, constants: weno.Slab, begun: weno.Parabolas) -> tuple[Vector, Vector]:
    return begun.cell, weno.outflow(begun, constants)


@constants_of.register
def _weights(stencil: Lagrange, part: float) -> lagrange.Weights:
    return lagrange.weights_of(part)


@begin_flow.register
def _begin_lagrange(
    stencil: Lagrange, constants: Any, values: Floats, first: int, stride: int
) -> tuple[Vector, Vector]:
    cells = lagrange.stencils_along(values, first, stride)
    return cells[lagrange.REACH], lagrange.outflow(cells, constants)


@end_flow.register
def _end_lagrange(stencil: Lagrange, constants: Any, begun: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    return begun

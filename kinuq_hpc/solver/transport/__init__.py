"""Transport in x: df/dt + speed . grad_x f = 0."""

from ...equation.equation import Equation
from ...scheme import Scheme
from ..kernels.stencils import Lagrange, Stencil, Weno


def stencil_for(equation: Equation, scheme: Scheme) -> Stencil:
    if scheme.order == 4 and not equation.has_fronts:
        return Lagrange()
    return Weno(equation.mass.mean_f, scheme.order)

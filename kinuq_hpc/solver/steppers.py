"""The steppers of the collision step, and which compiled step serves a scheme."""

from typing import NamedTuple

from ..equation.equation import Equation
from ..scheme import Scheme


class Stepper(NamedTuple):
    order: int  # also the number of stages
    is_explicit: bool


STEPPERS = {
    "patankar2": Stepper(2, is_explicit=False),
    "semi-implicit": Stepper(1, is_explicit=False),
    "euler": Stepper(1, is_explicit=True),
    "ssprk2": Stepper(2, is_explicit=True),
    "ssprk3": Stepper(3, is_explicit=True),
}


def step_kind(equation: Equation, scheme: Scheme) -> str:
    """Which of the `collision.workspaces` serves the equation."""
    if scheme.order == 4:
        return "interacting-sdirk" if equation.interaction else "sdirk"
    if equation.grid.is_planar:
        return "fused"
    if STEPPERS[scheme.stepper].is_explicit:
        return "explicit"
    is_fused = scheme.flux == "chang-cooper" and not (equation.interaction or equation.is_constant)
    return "fused" if is_fused else "implicit"

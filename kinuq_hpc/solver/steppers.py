"""The steppers, and which of the three compiled velocity steps serves a scheme."""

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


def is_fused(equation: Equation, scheme: Scheme) -> bool:
    is_default_kind = scheme.flux == "chang-cooper" and not STEPPERS[scheme.stepper].is_explicit
    return is_default_kind and not (equation.interaction or equation.is_constant)


def step_kind(equation: Equation, scheme: Scheme) -> str:
    return "explicit" if STEPPERS[scheme.stepper].is_explicit else "fused" if is_fused(equation, scheme) else "implicit"

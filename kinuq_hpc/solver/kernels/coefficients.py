"""The part of the flux that does not depend on f, as the kernels read it.

At a face, the effective drift is  C = drift - alignment * u + strength * (matrix @ f).
"""

from typing import NamedTuple, TypeAlias

from ...arrays import Floats

# Columns of `faces`. Like C, the first two are divided by dw; the diffusion is divided by dw^2.
DRIFT, ALIGNMENT, DIFFUSION, INVERSE_DIFFUSION = range(4)


class Coefficients(NamedTuple):
    faces: Floats  # [face, column, lane]; for a fused step, one lane may stand for all
    is_separable: bool  # whether `faces` has the columns of `chang_cooper`'s separable form
    strength: Floats  # [lane]
    matrices: Floats  # see `interaction`; empty if there is none


# At a step's start, end and middle, which is the order in which the steppers need them.
Stages: TypeAlias = tuple[Coefficients, Coefficients, Coefficients]

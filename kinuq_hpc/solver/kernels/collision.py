"""The collision step on a line."""

from typing import Any, NamedTuple, TypeAlias

from .coefficients import Stages
from .jit import by_record
from .native import Call
from .time_loop import collide

# The linear solve of each implicit stage.
Solves: TypeAlias = tuple[Call, Call]


class LineStep(NamedTuple):
    stepper: Any
    stages: Stages
    solves: Solves


@by_record
def take_stages(stepper: Any, stages: Stages, dt: float, solves: Solves) -> int:
    """One step, from the record's `b` into its `x`. Returns 0, or why it failed."""
    raise NotImplementedError


@collide.register
def _collide(collision: LineStep, step: int, dt: float) -> int:
    return take_stages(collision.stepper, collision.stages, dt, collision.solves)

"""Evaluates every value of a case for some of a design's points, without solving. Collective."""

from ..parallel.communicator import Communicator
from ..uq.designs import Design
from .discretisation import CoefficientSummary, Discretisation


def validate_points(
    discretisation: Discretisation, design: Design, indices: range, comm: Communicator
) -> CoefficientSummary:
    """The findings are of this rank's points."""
    found = CoefficientSummary()
    with comm.together():
        for start in range(
            comm.rank * discretisation.evaluation_size, len(indices), comm.size * discretisation.evaluation_size
        ):
            discretisation.validate(design.take(indices[start : start + discretisation.evaluation_size]), found)
            comm.heartbeat.beat()
    return found

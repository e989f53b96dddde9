"""Evaluates every value of a case for some of a design's points, without solving. Collective."""

from ..parallel.communicator import Team
from ..uq.designs import Design
from .discretisation import Findings, Level


def survey(level: Level, design: Design, indices: range, team: Team) -> Findings:
    """The findings are of this rank's points."""
    found = Findings()
    with team.together():
        for start in range(team.rank * level.survey_size, len(indices), team.size * level.survey_size):
            level.look_over(design.take(indices[start : start + level.survey_size]), found)
            team.pulse.beat()
    return found

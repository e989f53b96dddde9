"""kinuq check"""

import logging
from argparse import Namespace

from ..case.overrides import parse_assignments
from ..parallel.team import join_team
from ..study.galerkin_plan import GalerkinPlan
from ..study.plan import LIBRARY_BYTES
from ..study.reading import read_case
from ..study.runner import check_case
from ..units import format_bytes
from .summary import aligned


def execute(options: Namespace) -> int:
    with join_team() as team:
        plan, cautions = check_case(read_case(options.case, parse_assignments(options.set), team), team)
        if not team.is_root:
            return 0
    for caution in cautions:
        logging.getLogger("kinuq_hpc").warning(caution)
    timeline = plan.timeline
    rows = [
        ("method", plan.case.method.name),
        ("grid", f"{' x '.join(map(str, plan.case.grid.shape))} cells"),
        ("modes" if isinstance(plan, GalerkinPlan) else "solves", f"{plan.solves}"),
        ("steps", f"{timeline.steps} each, of at most {timeline.longest_step:.4g}"),
        ("memory", f"{format_bytes(plan.memory(team.size) + LIBRARY_BYTES)} a rank, on {team.size} rank(s)"),
        ("output", f"{format_bytes(plan.file_size)} for {len(timeline.outputs)} times"),
    ]
    print(f"{options.case} is valid\n{aligned(rows)}")
    return 0

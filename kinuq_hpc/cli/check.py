"""kinuq check"""

import logging
from argparse import Namespace

from ..case.overrides import parse_assignments
from ..errors import InputError
from ..parallel.communicator import connect
from ..study.plan import LIBRARY_BYTES, GalerkinPlan, Plan
from ..study.preflight import read_case, suggest_split
from ..study.runner import check_case
from ..units import format_bytes
from .summary import aligned


def execute(options: Namespace) -> int:
    with connect() as comm:
        case, split = read_case(options.case, parse_assignments(options.set), comm), options.ranks_per_sample
        ranks = options.ranks or max(comm.size, split)
        if ranks % split:
            raise InputError(f"--ranks-per-sample: {ranks} rank(s) do not make groups of {split}")
        plan, warnings, choice = check_case(case, comm, ranks_per_sample=split, runs_here=not options.ranks)
        if not comm.is_root:
            return 0
    for warning in warnings:
        logging.getLogger("kinuq_hpc").warning(warning)
    timeline = plan.timeline
    more = f" at first, and up to {plan.most_solves}" if "tolerance" in plan.case.method.options else ""
    jumps = f", ending on {len(timeline.jumps):,} jump(s) in t" if timeline.jumps else ""
    rows = [
        ("method", plan.case.method.name),
        ("grid", f"{' x '.join(map(str, plan.case.grid.shape))} cells"),
        ("modes" if isinstance(plan, GalerkinPlan) else "solves", f"{plan.solves}{more}"),
        ("steps", f"{timeline.steps} each, of at most {timeline.longest_step:.4g}{jumps}"),
        ("memory", _memory(plan, ranks, split)),
        ("output", f"{format_bytes(plan.file_size)} for {len(timeline.outputs)} times"),
    ]
    if case.goal and choice:
        sizes = ", ".join(f"{key} = {_shown(value)}" for key, value in choice.setting.items())
        expected = f"about {choice.error * case.goal.tolerance:.1g} in {case.goal.observable or 'f'}"
        rows[0] = ("method", f"{plan.case.method.name}, {sizes}")
        rows[:0] = [
            ("tolerance", f"{case.goal.tolerance:g}; these choices should leave {expected}"),
            ("cost", f"about {float(f'{choice.seconds:.1g}'):,.10g} nominal core-seconds"),
            ("order", str(choice.order)),
        ]
    if suggestion := suggest_split(plan, ranks):
        rows.append(("split", f"--ranks-per-sample {suggestion[1]}: {_memory(plan, *suggestion)}"))
    print(f"{options.case} is valid\n{aligned(rows)}")
    return 0


def _memory(plan: Plan, ranks: int, split: int) -> str:
    return f"{format_bytes(plan.memory(ranks, split) + LIBRARY_BYTES)} a rank, on {ranks} rank(s)"


def _shown(value: object) -> str:
    return (
        f"{{ {', '.join(f'{name} = {own}' for name, own in value.items())} }}"
        if isinstance(value, dict)
        else str(value)
    )

"""kinuq run"""

from argparse import Namespace
from pathlib import Path

from ..api import run
from ..case.overrides import parse_assignments
from ..parallel.launcher import is_first_process
from .summary import summarise


def execute(options: Namespace) -> int:
    output = f"{Path(options.case).stem}.h5" if options.output is None else options.output
    result = run(
        options.case,
        output=output,
        overrides=parse_assignments(options.set),
        force=options.force,
        petsc=" ".join(options.petsc),
        progress=True,
        resume=options.resume,
        checkpoint_every=options.checkpoint_every,
        max_time=options.max_time,
        ranks_per_sample=options.ranks_per_sample,
    )
    if is_first_process():
        print(summarise(result, output))
    return 0

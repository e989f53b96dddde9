"""Running a case from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import InputError
from .storage.result import Result


def run(
    case: str | os.PathLike[str] | Mapping[str, Any],
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    petsc: str = "",
    progress: bool = False,
) -> Result:
    """Solve a case on all ranks of `comm` (by default the world), and return the result on each.

    Args:
        case: A TOML file, the name of a bundled case, or the same tables as nested dictionaries.
            There a callable may stand for an expression. It gets NumPy arrays by its parameters'
            names: `lambda x, w, theta: ...`.
        comm: An mpi4py communicator. Each of its ranks must make the same call.
        output: The HDF5 file to write, if any.
        overrides: New values for single keys, such as `{"time.end": 6}`.
        force: Whether `output` may replace a file.
        petsc: Options for PETSc, such as `"-pc_type lu -log_view"`.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: On every rank, before anything is solved or written.
        RunError: On every rank, if the computation fails on any.
    """
    # Imported here because they start MPI, which `from kinuq_hpc import *` must not.
    from .parallel.team import join_team
    from .study.reading import read_case
    from .study.runner import run_case

    with join_team(comm) as team:
        valid_case = read_case(case, overrides or {}, team)
        with team.together():
            destination = None if output is None else Path(output)
            if destination and not isinstance(case, Mapping) and _is_same_file(case, destination):
                raise InputError(f"output: {output} is the case file itself")
        return run_case(valid_case, team, destination, force, petsc, progress)


def _is_same_file(first: str | os.PathLike[str], second: Path) -> bool:
    try:
        return second.samefile(first)
    except (OSError, ValueError):
        return False

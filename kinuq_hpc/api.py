"""Running a case, or single solves of it, from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .storage.result import Result
from .study.options import RunOptions

if TYPE_CHECKING:
    from .study.single_solves import ForwardModel


def run(
    case: str | os.PathLike[str] | Mapping[str, Any],
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    petsc: str | None = None,
    progress: bool = False,
    resume: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    ranks_per_sample: int = 1,
) -> Result:
    """Solve a case on all ranks of `comm` (by default the world), and return the result on each.

    Args:
        case: A TOML file, the name of a bundled case, or the same tables as nested dictionaries.
            There a callable may stand for an expression. It gets NumPy arrays by its parameters'
            names: `lambda x, w, theta: ...`. The paths of data files start at a case file's folder;
            in a dictionary or in `overrides`, at the working folder.
        comm: An mpi4py communicator. Each of its ranks must make the same call.
        output: The HDF5 file to write, if any.
        overrides: New values for single keys, such as `{"time.end": 6}`.
        force: Whether `output` may replace a file.
        petsc: Options for PETSc, such as `"-pc_type lu -log_view"`.
        progress: Whether to show progress on standard error.
        resume: Whether to go on from `output`'s checkpoint, if there is one. A finished `output` is returned as it is.
        checkpoint_every: Seconds between checkpoints. By default 300, or more if they are slow to write.
        max_time: Seconds after which to stop with a checkpoint.
        ranks_per_sample: How many ranks share each sample's space. Each then gets its own patch of the result's fields.

    Raises:
        InputError: On every rank, before anything is solved or written.
        RunError: On every rank, if the computation fails on any.
        Stopped: On every rank, after a signal or `max_time` has ended a run that has an `output`.
    """
    # Imported here because they start MPI, which `from kinuq_hpc import *` must not.
    from .parallel.communicator import connect
    from .study.preflight import read_case
    from .study.runner import run_case

    with connect(comm) as world:
        with world.together():
            _require_case(case, overrides)
            _require("output", output, str | os.PathLike | None, "a path")
            _require("petsc", petsc, str | None, 'one text such as "-pc_type lu"')
            destination = None if output is None else _destination(output, case)
            options = RunOptions(
                destination, force, petsc or "", progress, resume, checkpoint_every, max_time, ranks_per_sample
            )
        return run_case(read_case(case, overrides or {}, world, destination), world, options)


def forward(
    case: str | os.PathLike[str] | Mapping[str, Any], comm: Any = None, *, overrides: Mapping[str, Any] | None = None
) -> "ForwardModel":
    """Set a case up for single solves on all ranks of `comm`. The arguments and errors are those of `run`.

    Each rank then calls `model(**inputs)` with the same array [solve], or number, for each random input. It gets
    `t` [t], `observables[name]` [solve, t], `ok` [solve], and in `failures` the reason for each point that is not.
    """
    from .parallel.communicator import connect
    from .study.single_solves import ForwardModel

    with connect(comm) as world:
        with world.together():
            _require_case(case, overrides)
        return ForwardModel(case, overrides or {}, world, comm)


def _require_case(case: object, overrides: object) -> None:
    _require("case", case, str | os.PathLike | Mapping, "a path, a name or a dictionary")
    _require("overrides", overrides, Mapping | None, 'a dictionary such as {"time.end": 6}')


def _require(name: str, value: object, kinds: Any, expected: str) -> None:
    if not isinstance(value, kinds):
        raise InputError(f"{name}: expected {expected}, found {type(value).__name__}")


def _destination(output: str | os.PathLike[str], case: str | os.PathLike[str] | Mapping[str, Any]) -> Path:
    if os.fspath(output).endswith("/"):  # Path would drop the slash
        raise InputError(f"output: {output} names a folder; add the file's name")
    try:
        is_the_case = not isinstance(case, Mapping) and Path(output).samefile(case)
    except (OSError, ValueError):
        is_the_case = False
    if is_the_case:
        raise InputError(f"output: {output} is the case file itself")
    return Path(output)

"""What mpirun or srun says of this process. Nothing here starts MPI."""

import os
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil

# In order of trust: mpirun inside a Slurm job inherits Slurm's variables too.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")


def _first_set(variables: tuple[str, ...]) -> tuple[str, int] | None:
    return next(((name, int(os.environ[name])) for name in variables if os.environ.get(name, "").isdecimal()), None)


def is_first_process() -> bool:
    found = _first_set(_RANK_VARIABLES)
    return found is None or found[1] == 0


def clash_with_wheel() -> str | None:
    """Say why MPI must not even be started: it would abort the process with a message of its own."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ or not any(metadata.distributions(name="mpich")):
        return None
    return (
        "this environment has MPICH from a wheel, which cannot start under Open MPI's launcher. "
        f"Use {Path(sys.executable).with_name('mpiexec')}, or `pip uninstall mpich`"
    )


def mismatch(world_size: int) -> str | None:
    """Say why the launch cannot be trusted, if each process believes that it is alone."""
    found = _first_set(_SIZE_VARIABLES)
    if world_size > 1 or found is None or found[1] <= 1:
        return None
    return (
        f"the launcher started {found[1]} processes ({found[0]}), but MPI sees only one: the launcher belongs "
        "to another MPI than mpi4py. Use the mpiexec that `kinuq doctor` names, or `srun --mpi=pmix`"
    )


def is_watched() -> bool:
    """Say whether standard error ends at a terminal, directly or through a launcher's pipe."""
    if sys.stderr.isatty():
        return True
    with suppress(psutil.Error, OSError):
        if _first_set(_RANK_VARIABLES) and not Path("/proc/self/fd/2").is_file():
            for parent in psutil.Process().parents():
                if parent.name().startswith(_LAUNCHERS):
                    return str(Path(f"/proc/{parent.pid}/fd/2").readlink()).startswith(("/dev/pts", "/dev/tty"))
    return False


def usable_cores() -> int:
    """Count the physical cores, or fewer if a scheduler or a container confines this process."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, int(psutil.cpu_count(logical=False) or allowed))

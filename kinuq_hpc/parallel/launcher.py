"""What mpirun or srun says of this process, and the cores and memory that it may use. Nothing here starts MPI."""

import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil

# In order of trust: mpirun inside a Slurm job inherits Slurm's variables too.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")

_CGROUPS = Path("/sys/fs/cgroup")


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


def room_for_each(ranks_on_node: int) -> float:
    """Count the bytes that a rank can add to what it holds, if all ranks on the node add as much."""
    own = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available / ranks_on_node]
    room += [limit / ranks_on_node - own.rss for limit in _cgroup_limits()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - own.vms)
    return max(0.0, float(min(room)))


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits that Slurm or a container sets, on our control group or any above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            below_root = Path(group.lstrip("/"))
            for folder in (below_root, *below_root.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((_CGROUPS / controllers / folder / name).read_text())

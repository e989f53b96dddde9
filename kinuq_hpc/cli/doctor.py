"""kinuq doctor"""

import platform
import shutil
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..errors import MEND_ENVIRONMENT, InputError
from ..parallel import launcher
from ..version import __version__
from .summary import aligned

_FULL_ROUTES = "jobs/setup.sh --system or --source"


class Diagnosis(NamedTuple):
    found: str
    advice: str = ""
    is_fault: bool = False


def execute(options: Namespace) -> int:
    """Exit status 1 if runs would fail; a missing PETSc or parallel HDF5 is only noted."""
    examinations = {"MPI": _mpi, "launcher": _launcher, "PETSc": _petsc, "HDF5": _hdf5, "numba": _numba}
    rows = [("kinuq", f"{__version__}, Python {platform.python_version()} at {sys.executable}")]
    diagnoses = {subject: _examine(examination) for subject, examination in examinations.items()}
    for subject, diagnosis in diagnoses.items():
        rows.append((subject, diagnosis.found))
        advice = "", f"{'PROBLEM' if diagnosis.is_fault else 'note'}: {diagnosis.advice}"
        if diagnosis.advice and advice not in rows:  # a broken MPI fails several examinations
            rows.append(advice)
    if launcher.is_first_process():
        print(aligned(rows, indent=""), flush=True)
    return int(any(diagnosis.is_fault for diagnosis in diagnoses.values()))


def _examine(examination: Callable[[], Diagnosis]) -> Diagnosis:
    # Each examination does its own imports, since a broken one is what we are looking for.
    try:
        return examination()
    except InputError as error:
        return Diagnosis("does not load", str(error), is_fault=True)
    except Exception as error:
        return Diagnosis(f"does not load: {error}", MEND_ENVIRONMENT, is_fault=True)


def _mpi() -> Diagnosis:
    from ..parallel.mpi import MPI, mpi_versions

    versions, ranks = mpi_versions(), MPI.COMM_WORLD.size
    problem = launcher.mismatch(ranks)
    return Diagnosis(f"{versions['mpi']}, mpi4py {versions['mpi4py']}, {ranks} rank(s)", problem or "", bool(problem))


def _launcher() -> Diagnosis:
    from ..parallel.mpi import mpi_versions

    beside_python = Path(sys.executable).with_name("mpiexec")
    on_path = shutil.which("mpiexec")
    if beside_python.exists():
        shadowed = on_path and not beside_python.samefile(on_path)
        return Diagnosis(str(beside_python), f"use that one, not {on_path}, which is on PATH" if shadowed else "")
    if on_path is None:
        return Diagnosis("no mpiexec on PATH", "load your MPI module, or start ranks with srun --mpi=pmix")
    banner = subprocess.run([on_path, "--version"], capture_output=True, text=True, timeout=20, check=False).stdout
    library = mpi_versions()["mpi"]
    if ("Open MPI" in banner or "OpenRTE" in banner) != ("Open MPI" in library):
        advice = f"it belongs to another MPI; put the mpiexec of {library} first on PATH, or rebuild mpi4py"
        return Diagnosis(on_path, advice, is_fault=True)
    return Diagnosis(on_path)


def _petsc() -> Diagnosis:
    from ..parallel.mpi import MPI
    from ..solver.linear.petsc_session import petsc_is_installed, petsc_version, start_linear_solver

    if not petsc_is_installed():
        return Diagnosis("not installed", f"runs work, but not --petsc; for that use {_FULL_ROUTES}")
    start_linear_solver([], MPI.COMM_SELF)
    return Diagnosis(petsc_version())


def _hdf5() -> Diagnosis:
    from ..storage.hdf5 import driver, hdf5_versions

    versions = hdf5_versions()
    found = f"{versions['hdf5']}, h5py {versions['h5py']}, driver {driver()}"
    if driver() == "mpio":
        return Diagnosis(found)
    return Diagnosis(
        found,
        f"rank 0 writes results alone; for parallel writes use {_FULL_ROUTES}. "
        "If you did, a serial wheel hides that build: delete the environment and set up again",
    )


def _numba() -> Diagnosis:
    import numba

    from ..solver.kernels.jit import cache_folder

    folder = cache_folder()
    if folder is None:
        return Diagnosis(numba.__version__, "every run compiles anew; set NUMBA_CACHE_DIR to a folder you can write")
    return Diagnosis(f"{numba.__version__}, kernels cached in {folder}")

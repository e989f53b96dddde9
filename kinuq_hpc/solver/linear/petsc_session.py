"""Starting PETSc and handing it the user's options."""

import importlib.util
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import MEND_ENVIRONMENT, InputError
from .petsc_options import Option
from .systems import LinearSolver, SolverFactory, Tridiagonal

# PETSc's options are global and some are read only at exit, so a run's stay until the next run.
_options_in_force: list[str] = []


def petsc_is_installed() -> bool:
    return importlib.util.find_spec("petsc4py") is not None


def petsc_is_started() -> bool:
    return "petsc4py.PETSc" in sys.modules


def petsc_version() -> str:
    """Once started."""
    return ".".join(map(str, sys.modules["petsc4py.PETSc"].Sys.getVersion()))


def start_linear_solver(options: Sequence[Option], comm: Any) -> SolverFactory:
    """PETSc's solvers if it is installed, otherwise the built-in ones.

    Collective over `comm`, which PETSc uses only for reports such as -log_view.
    """
    words = [word for option in options for word in option if word is not None]
    if not petsc_is_installed():
        if words:
            raise InputError("--petsc: petsc4py is not installed, so nothing would read these options")
        return LinearSolver
    try:
        import petsc4py

        # A second call would change PETSc's communicator on this rank alone, and the others would hang at exit.
        if not petsc_is_started():
            # PETSc's own signal handlers would hide Python's.
            petsc4py.init(["kinuq", "-no_signal_handler", *words], comm=comm)
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"petsc4py is installed but does not load ({error}); {MEND_ENVIRONMENT}") from None
    except RuntimeError as error:
        message = f"--petsc: PETSc cannot start with these options, PETSC_OPTIONS and its own files ({error})"
        if comm.size > 1:  # the others may be waiting inside PETSc, where nothing else reaches them
            time.sleep(2 if comm.rank else 0)  # if the first rank has failed too, it speaks for all
            print(f"kinuq: error: {message}", file=sys.stderr, flush=True)
            comm.Abort(2)
        raise InputError(message) from None
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"this PETSc computes in {np.dtype(PETSc.ScalarType)}; a real, double build is needed")
    from .petsc_solver import PetscSolver, cause_of

    database = PETSc.Options()
    while _options_in_force:
        database.delValue(_options_in_force.pop())
    for name, value in options:
        database.setValue(name, value)
        _options_in_force.append(name)
    try:
        PetscSolver(Tridiagonal(np.zeros((3, 2)), np.zeros((3, 2))), options_only=True).close()
    except PETSc.Error as error:
        raise InputError(f"--petsc: PETSc refuses {' '.join(words)!r}: {cause_of(error)}") from None
    return PetscSolver

"""Starting PETSc and handing it the user's options."""

import importlib.util
import shlex
import sys
from typing import Any

import numpy as np

from ..errors import InputError
from .linear import ImplicitSystem, SystemFactory

# PETSc's options are global and some are read only at exit, so a run's stay until the next run.
_options_in_force: list[str] = []


def petsc_is_installed() -> bool:
    return importlib.util.find_spec("petsc4py") is not None


def petsc_is_started() -> bool:
    return "petsc4py.PETSc" in sys.modules


def petsc_version() -> str:
    """Once started."""
    return ".".join(map(str, sys.modules["petsc4py.PETSc"].Sys.getVersion()))


def start_linear_solver(options: str, comm: Any) -> SystemFactory:
    """PETSc's systems if it is installed, otherwise the built-in ones.

    Collective over `comm`, which PETSc uses only for reports such as -log_view.
    """
    words = split_options(options)
    if not petsc_is_installed():
        if words:
            raise InputError("--petsc: petsc4py is not installed, so nothing would read these options")
        return ImplicitSystem
    try:
        import petsc4py

        # PETSc's own signal handlers would hide Python's.
        petsc4py.init(["kinuq", "-no_signal_handler", *words], comm=comm)
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(
            f"petsc4py is installed but does not load ({error}). "
            "Load the modules that were loaded at set-up, or delete the environment and run jobs/setup.sh"
        ) from None
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"this PETSc computes in {np.dtype(PETSc.ScalarType)}; a real, double build is needed")
    from .petsc_system import PetscSystem

    database = PETSc.Options()
    while _options_in_force:
        database.delValue(_options_in_force.pop())
    for word, following in zip(words, [*words[1:], "-end"], strict=False):
        if _is_name(word):
            database.setValue(word, None if _is_name(following) else following)
            _options_in_force.append(word)
    try:
        PetscSystem(cells=3, lanes=2, options_only=True).close()
    except PETSc.Error as error:
        cause = str(error).strip().splitlines()[-1].removeprefix("[0]").strip()
        raise InputError(f"--petsc: PETSc refuses {options!r}: {cause}") from None
    return PetscSystem


def split_options(options: str) -> list[str]:
    try:
        words = shlex.split(options)
    except ValueError as error:
        raise InputError(f"--petsc: {error}") from None
    for before, word in zip(["", *words], words, strict=False):
        if not _is_name(word) and not _is_name(before):
            raise InputError(f"--petsc: {word!r} follows no option; options start with a dash: -pc_type lu")
    return words


def _is_name(word: str) -> bool:
    return word.startswith("-") and word[1:2].isalpha()

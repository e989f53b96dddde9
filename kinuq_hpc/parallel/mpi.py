"""Starts MPI when imported."""

from ..errors import InputError
from .launcher import clash_with_wheel

if _clash := clash_with_wheel():
    raise InputError(_clash)

try:
    import mpi4py
    from mpi4py import MPI
except (ImportError, RuntimeError) as error:
    raise InputError(
        f"mpi4py finds no MPI library ({str(error).splitlines()[0]}). Load your site's MPI module, "
        'run jobs/setup.sh, or install one with pip install ".[mpich]"'
    ) from None

__all__ = ["MPI", "mpi_versions"]


def mpi_versions() -> dict[str, str]:
    library = MPI.Get_library_version().splitlines()[0].split(",")[0].replace("\0", "")
    return {"mpi4py": mpi4py.__version__, "mpi": " ".join(library.split())}

"""h5py, in its parallel build where there is one. Importing it does not start MPI."""

import os

# Debian ships two builds, and without this picks the parallel one only under mpirun, not srun.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["FORMAT_VERSION", "driver", "h5py", "hdf5_versions"]

FORMAT_VERSION = 1


def driver() -> str:
    return "mpio" if h5py.get_config().mpi else "serial"


def hdf5_versions() -> dict[str, str]:
    return {"h5py": h5py.version.version, "hdf5": h5py.version.hdf5_version}

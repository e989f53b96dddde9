"""Writing one file from many ranks."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import slices
from ..parallel.communicator import Communicator
from .hdf5 import driver, h5py

# Far below the 2 GB that one MPI-IO call can carry.
_VALUES_IN_A_WRITE = 2**22
HEADER_BYTES = 2**11  # for each dataset, generously


def write_slab(dataset: Any, values: NDArray[Any], rank: int, ranks: int) -> None:
    """Write this rank's part of the second axis, or of the only one.

    Through the low-level interface, because h5py skips an empty selection and the others would wait for ever.
    """
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    if dataset.file.driver == "mpio":
        transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    for box in _boxes(values.shape, rank, ranks):
        slab = np.ascontiguousarray(values[box])
        in_memory, in_file = h5py.h5s.create_simple((max(slab.size, 1),)), dataset.id.get_space()
        if slab.size:
            in_file.select_hyperslab(tuple(part.start for part in box), slab.shape)
        else:
            slab = np.zeros(1, values.dtype)
            in_memory.select_none()
            in_file.select_none()
        dataset.id.write(in_memory, in_file, slab, dxpl=transfer)


def _boxes(shape: tuple[int, ...], rank: int, ranks: int) -> Iterator[tuple[slice, ...]]:
    """The hyperslabs that this rank writes, of which all ranks have equally many."""
    split = min(1, len(shape) - 1)
    box = [slice(0, length) for length in shape]
    box[split] = slice(shape[split] * rank // ranks, shape[split] * (rank + 1) // ranks)
    if split == 0:
        yield tuple(box)
        return
    for times in slices(shape[0], max(1, _VALUES_IN_A_WRITE // int(np.prod(shape[1:])))):
        yield (times, *box[1:])


def write_together(
    path: Path, comm: Communicator, lay_out: Callable[[Any, int, int], None], add_own: Callable[[Any], None] | None
) -> None:
    """Write a new file collectively: through MPI-IO or, where h5py is serial, by each rank in turn.

    `lay_out` gets the file, a rank and the ranks. It creates all datasets and writes those that every rank has.
    `add_own` writes what only this rank has.
    """
    # Nobody else knows this name, and some cluster file systems cannot lock.
    if driver() == "mpio" and comm.size > 1:
        with h5py.File(path, "w", driver="mpio", comm=comm.mpi, locking=False) as file:
            lay_out(file, comm.rank, comm.size)
            if add_own:
                add_own(file)
        return
    for turn in range(comm.size if add_own else 1):
        with comm.together():
            if comm.rank == turn:
                with h5py.File(path, "r+" if turn else "w", locking=False) as file:
                    if not turn:
                        lay_out(file, 0, 1)
                    if add_own:
                        add_own(file)

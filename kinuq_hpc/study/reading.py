"""One case for all ranks."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..case.case import Case
from ..case.data.files import DataFiles
from ..case.data.inlining import Entries, anchored, inlined, read_data, references
from ..case.overrides import with_overrides
from ..case.text import read_tables
from ..errors import InputError
from ..parallel.communicator import Communicator
from ..storage.destination import beside

Source = str | os.PathLike[str] | Mapping[str, Any]  # a path, a bundled case's name, or the tables
# Ranks that disagree would make different collective calls, and hang.
_DISAGREEMENT = "case: the ranks were given different cases; to run several, split the communicator"


def read_case(source: Source, overrides: Mapping[str, Any], comm: Communicator, output: Path | None = None) -> Case:
    """Read and check a case. Collective, but only rank 0 reads files. `output` must not be one of its data files."""
    read = comm.on_root(
        lambda: {} if isinstance(source, Mapping) else anchored(read_tables(source), Path(source).parent)
    )
    with comm.together():
        tables = with_overrides(source if isinstance(source, Mapping) else read, overrides)
    # Only the numbers are sent, since a dictionary may hold callables that cannot be.
    asked, data = comm.on_root(lambda: (references(tables), _read_data(tables, output)))
    with comm.together():
        if references(tables) != asked:
            raise InputError(_DISAGREEMENT)
        case = Case.from_tables(inlined(tables, data))
        digest = hashlib.sha256(case.to_toml(case.time.step).encode(errors="replace")).digest()
    if comm.differ(digest):
        raise InputError(_DISAGREEMENT)
    return case


def _read_data(tables: Mapping[str, Any], output: Path | None) -> Entries:
    files = DataFiles()
    data = read_data(tables, files)
    for path in (output, beside(output, "checkpoint")) if output and data else ():
        if files.includes(path):
            raise InputError(f"output: {path} is a data file of this case; choose another name")
    return data

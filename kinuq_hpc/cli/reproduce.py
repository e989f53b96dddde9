"""kinuq reproduce"""

import io
import logging
import shutil
import textwrap
import time
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path

from ..errors import InputError
from ..paper import EXPERIMENTS
from ..paper.lab import Claim, Lab, Reproduction
from ..parallel.communicator import connect
from ..report.output import SIGNATURE, check_replaceable, write
from ..report.style import render
from ..spreadsheet import write_csv
from ..units import format_duration
from .summary import aligned

log = logging.getLogger("kinuq_hpc")
_HEADINGS = "Where", "The paper's claim", "Measured", "Holds"


def execute(options: Namespace) -> int:
    with connect() as comm:
        names, folder = list(dict.fromkeys(options.names or EXPERIMENTS)), Path(options.output)
        comm.on_root(lambda: _prepare(names, folder, options.force))
        lab, claims = Lab(comm, options.full), []
        for name in names:
            start = time.perf_counter()
            if comm.is_root:
                log.info(f"{name}: solving on {comm.size} rank(s)")
            reproduction = EXPERIMENTS[name](lab)
            comm.on_root(partial(_save, name, reproduction, folder, options))
            claims += reproduction.claims
            if comm.is_root:
                log.info(f"{name}: done in {format_duration(time.perf_counter() - start)}")
        if comm.is_root:
            print(_table(claims))
            print(f"\n{sum(claim.holds for claim in claims)} of {len(claims)} claims hold. The figures are in {folder}")
    return 0


def _prepare(names: Sequence[str], folder: Path, force: bool) -> None:
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"NAME: expected one of {', '.join(EXPERIMENTS)}; found {name!r}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"output: the folder {folder} cannot be made ({error})") from None
    for name in names:
        for path in (folder / f"{name}.csv", *folder.glob(f"{name}-figure-*.png")):
            check_replaceable(path, force)


def _save(name: str, reproduction: Reproduction, folder: Path, options: Namespace) -> None:
    for number, draw in reproduction.figures.items():
        write(folder / f"{name}-figure-{number:02}.png", partial(render, draw), options.force)
    table, origin = io.StringIO(), ("full" if options.full else "default", SIGNATURE)
    write_csv(table, [(*_HEADINGS, "Size", "Origin"), *((*_cells(claim), *origin) for claim in reproduction.claims)])
    write(folder / f"{name}.csv", table.getvalue().encode, options.force)


def _cells(claim: Claim) -> tuple[str, ...]:
    return claim.source, claim.statement, claim.measured, "yes" if claim.holds else "NO"


def _table(claims: Sequence[Claim]) -> str:
    width = max(30, (shutil.get_terminal_size((120, 0)).columns - 24) // 2)
    rows: list[Sequence[str]] = [_HEADINGS]
    for claim in claims:
        rows += zip_longest(*(textwrap.wrap(cell, width) for cell in _cells(claim)), fillvalue="")
    return aligned(rows, indent="")

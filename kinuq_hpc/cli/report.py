"""kinuq report"""

from argparse import Namespace
from pathlib import Path

from ..parallel.launcher import is_first_process
from ..report.output import kind_of, write
from ..report.result_page import result_page
from ..report.sweep_page import sweep_page
from ..storage.collected import Collected, load_to_draw, name_of


def execute(options: Namespace) -> int:
    if not is_first_process():  # under a launcher, one rank does it
        return 0
    name = name_of(Path(options.result))
    output, title = Path(options.output or f"{name}.html"), options.title or name
    kind_of(output, ("html", "htm"))
    source = load_to_draw(Path(options.result))
    if isinstance(source, Collected):
        write(output, lambda: sweep_page(source, title), options.force)
    else:
        write(output, lambda: result_page(source, title), options.force)
    print(output)
    return 0

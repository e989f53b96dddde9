"""kinuq plot"""

from argparse import Namespace
from pathlib import Path

from ..errors import InputError
from ..parallel.launcher import is_first_process
from ..report.figures import Request, choose, default_figure
from ..report.output import kind_of, write
from ..report.style import FORMATS, render
from ..storage.collected import load_to_draw, name_of


def execute(options: Namespace) -> int:
    if not is_first_process():  # under a launcher, one rank does it
        return 0
    path, kind = Path(options.result), kind_of(Path(options.output), FORMATS) if options.output else "png"
    source = load_to_draw(path)
    figure = options.figure or default_figure(source)
    draw = choose(source, Request(figure, options.time, dict(map(_assignment, options.at)), options.observable))
    output = Path(options.output or f"{name_of(path)}-{figure}.png")
    write(output, lambda: render(draw, kind), options.force)
    print(output)
    return 0


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--at: expected NAME=VALUE, found {text!r}")
    return name.strip(), value.strip()

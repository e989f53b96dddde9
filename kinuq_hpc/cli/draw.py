"""kinuq plot and kinuq report"""

from argparse import Namespace
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..parallel.launcher import is_first_process
from ..report.figures import Request, choose
from ..report.output import kind_of, write
from ..report.pages import result_page, sweep_page
from ..report.style import FORMATS, render
from ..storage.collection import Collected, load_to_draw, name_of


def execute(options: Namespace) -> int:
    if is_first_process():  # under a launcher, one rank does it
        print(_plot(options) if options.command == "plot" else _report(options))
    return 0


def _plot(options: Namespace) -> Path:
    path, kind = Path(options.result), kind_of(Path(options.output), FORMATS) if options.output else "png"
    source = load_to_draw(path)
    figure = options.figure or ("phase" if isinstance(source, Collected) else "mean")
    draw = choose(source, Request(figure, options.time, dict(map(_assignment, options.at)), options.observable))
    output = Path(options.output or f"{name_of(path)}-{figure}.png")
    write(output, lambda: render(draw, kind), options.force)
    return output


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--at: expected NAME=VALUE, found {text!r}")
    return name.strip(), value.strip()


def _report(options: Namespace) -> Path:
    name = name_of(Path(options.result))
    output, title = Path(options.output or f"{name}.html"), options.title or name
    kind_of(output, ("html", "htm"))
    source = load_to_draw(Path(options.result))
    page = partial(sweep_page, source) if isinstance(source, Collected) else partial(result_page, source)
    write(output, lambda: page(title), options.force)
    return output

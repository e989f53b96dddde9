"""What the two kinds of page share. Templates escape all that they are given, and a page can load nothing."""

import base64
import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from ..version import __version__
from .output import SIGNATURE
from .style import render

# Of one slider. Each takes a few tenths of a second to draw and about 150 kB.
MOST_FRAMES = 24
_DPI = 130
_LONGEST_CASE = 20_000


class Picture(NamedTuple):
    source: str
    description: str


class Frame(NamedTuple):
    label: str
    pictures: list[Picture]


def picture(draw: Callable[[], Figure], description: str) -> Picture:
    return Picture(_data_address("image/png", render(draw, dpi=_DPI)), description)


def fill(template: str, *, case: str, **contents: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = (resources.files(__package__) / "templates/slider.js").read_text()
    page = environment.get_template(template).render(
        contents,
        signature=SIGNATURE,
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        case=case if len(case) <= _LONGEST_CASE else None,
        case_address=_data_address("application/toml", case.encode(errors="replace")),
        has_callables="<Python callable" in case,
    )
    return page.encode(errors="replace")  # a file's name need not be valid UTF-8


def _data_address(media_type: str, contents: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(contents).decode()}"

"""From a case's name or path to its TOML tables, however an editor saved the file."""

import codecs
import difflib
import os
import re
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import schema

LARGEST_FILE = 2**20 + 32 * schema.MOST_DATA  # a result's case gives each number a line of at most 30 bytes

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled_cases() -> dict[str, str]:
    """The text of each bundled case, by name."""
    return _bundled("bundled")


def bundled_sweeps() -> dict[str, str]:
    return _bundled("bundled/sweeps")


def _bundled(folder: str) -> dict[str, str]:
    files = sorted(resources.files(__package__).joinpath(folder).iterdir(), key=lambda file: Path(file.name).stem)
    return {Path(file.name).stem: file.read_text(encoding="utf-8") for file in files if file.name.endswith(".toml")}


def bundled_case(name: str, missing: str = "no bundled case has this name") -> str:
    cases = bundled_cases()
    if name in bundled_sweeps():
        raise InputError(f"{name}: this is a sweep; use `kinuq sweep run`")
    if name not in cases:
        nearest = difflib.get_close_matches(name, cases, n=1)
        advice = f"did you mean {nearest[0]!r}?" if nearest else f"the bundled cases are {', '.join(cases)}"
        raise InputError(f"{name}: {missing}; {advice}")
    return cases[name]


def read_tables(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The tables of a file or, if there is no such file, of the bundled case of that name."""
    name = os.fspath(source)
    try:
        with Path(name).open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except (FileNotFoundError, IsADirectoryError):
        return parse_toml(bundled_case(name, "this is neither a file nor a bundled case"), name)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{name}: this is a result, not a case; `kinuq show --case` prints its case")
    if len(content) > LARGEST_FILE:
        raise InputError(f"{name}: a case file can be at most {LARGEST_FILE} bytes long")
    return _parse_bytes(content, name)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """The tables in `text`. An error names `origin` and the line, with a hint at the usual slips."""
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{origin}: not valid TOML: {error}{_explain_line(text, str(error))}") from None


def _parse_bytes(content: bytes, origin: str) -> dict[str, Any]:
    encoding = detect_encoding(content)
    try:
        return parse_toml(content.decode(encoding), origin)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
    if encoding == "utf-8":
        # A legacy code page cannot be told from another, which matters only outside comments.
        tables = parse_toml(content.decode(encoding, errors="replace"), origin)
        if "\ufffd" not in repr(tables):
            return tables
    raise InputError(f"{origin}: line {line} is not {encoding.upper()} text; save the file as UTF-8")


def detect_encoding(content: bytes) -> str:
    """The encoding of a file's `content`: UTF-8, unless the first bytes show otherwise."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # TOML starts with an ASCII character, as most CSV does, so without a mark a zero byte gives UTF-16 away.
    if content[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if content[1:2] == b"\0" else "utf-8"


def _explain_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    hints = {
        "[\u201c\u201d\u201e\u2018\u2019]": "use straight quotes",
        "[\u00a0\u202f\u200b]": "it holds a no-break or invisible space; retype it",
        "[\u2212\u2013]": "use the keyboard's - for minus",
        r"=\s*-?\d+,\d": "use a decimal point",
        r"=\s*(-?\.\d|-?\d+\.(\s|$))": "a decimal point needs a digit on both sides",
        r"^[^={]*=\s*[^\"'\[{]*([*/(]|[a-df-z]{2})[^\"']*$": "put text and expressions in quotes",
    }
    hint = next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line[:200])), "")
    return f": {line.strip()[:80]!r}{hint}"

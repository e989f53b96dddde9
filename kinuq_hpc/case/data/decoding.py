"""From a data file's bytes to its lines of text."""

import codecs
import re

from ...errors import InputError
from .. import schema
from ..text import detect_encoding

MOST_LINES = 3 * schema.MOST_DATA  # some writers put a blank line after each row
# Stands for each byte of a legacy code page. One cannot be told from another, which matters only in what is used.
UNDECODED = "\ufffd"
ASK_FOR_ENCODING = 'the file is not UTF-8; save it as UTF-8, or name its encoding, as in encoding = "cp1252"'

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
}


def decode_lines(content: bytes, encoding: str | None, origin: str) -> list[str]:
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{origin}: this is {kind}, not text; save the table as CSV")
    text = _decode(content, encoding, origin).lstrip("\ufeff").rstrip("\x1a")
    if max(text.count("\n"), text.count("\r")) > MOST_LINES:
        raise InputError(f"{origin}: it has over {MOST_LINES:,} lines, the limit; thin the rows, or bin them")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{origin}, line {line}: a zero byte is not text; save the table as CSV, or give `encoding`")
    return text.split("\n")


def _decode(content: bytes, given: str | None, origin: str) -> str:
    detected = detect_encoding(content)
    is_marked = detected in ("utf-16", "utf-32") or content.startswith(codecs.BOM_UTF8)
    encoding = given if given and not is_marked else detected
    try:
        return content.decode(encoding, "replace" if encoding == "utf-8" and not given else "strict")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{origin}, line {line}: this is not {encoding} text; save the file as UTF-8, or give its `encoding`"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f'{origin}: unknown encoding {encoding!r}; use a name such as "cp1252" or "utf-16"') from None

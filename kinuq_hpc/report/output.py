"""Writes a figure or a page. It replaces an untouched one of ours, and any other file only if forced."""

import re
import zlib
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError, RunError
from ..storage.destination import check_destination, partial_name, publish

# In each file's metadata. `write` fills in the digits.
SIGNATURE = "Written by kinuq-hpc, checksum 00000000"
_SIGNED = re.compile(SIGNATURE.replace("0" * 8, "[0-9a-f]{8}").encode())
# In a PNG it ends a chunk, which starts so and has a checksum of its own.
_CHUNK, _SIGNED_IN_PNG = b"tEXtSoftware\0", re.compile(_SIGNED.pattern + b".{4}", re.DOTALL)
_HDF5, _PNG = b"\x89HDF", b"\x89PNG"
_LARGEST = 2**28  # no file of ours has more bytes


def kind_of(path: Path, kinds: tuple[str, ...]) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in kinds:
        raise InputError(f"output: {path} must end in {' or '.join(f'.{name}' for name in kinds)}")
    return kind


def check_replaceable(path: Path, force: bool) -> bool:
    """Refuses what cannot be written. Returns whether a file of that name may be replaced."""
    contents = _start_of(path)
    if contents.startswith(_HDF5):
        raise InputError(f"output: {path} is an HDF5 file, which no figure may replace")
    force = force or bool(_SIGNED.search(contents) and _signed(contents) == contents)
    check_destination(path, force, size=1)
    return force


def write(path: Path, make: Callable[[], bytes], force: bool) -> None:
    """Write the bytes from `make` to `path`, which is checked before they are made."""
    force = check_replaceable(path, force)
    contents, partial = _signed(make()), partial_name(path)
    try:
        partial.write_bytes(contents)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise RunError(f"output: {path} cannot be written: {error.strerror}") from None
    publish(partial, path, force)


def _signed(contents: bytes) -> bytes:
    pattern = _SIGNED_IN_PNG if contents.startswith(_PNG) else _SIGNED
    signature = f"{SIGNATURE[:-8]}{zlib.crc32(pattern.sub(b'', contents)):08x}".encode()
    if pattern is _SIGNED_IN_PNG:
        signature += zlib.crc32(_CHUNK + signature).to_bytes(4)
    return pattern.sub(lambda _: signature, contents)


def _start_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(min(path.stat().st_size, _LARGEST))
    except (OSError, ValueError):
        return b""

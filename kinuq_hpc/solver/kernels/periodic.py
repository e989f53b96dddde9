"""Ghost cells on a periodic line."""

from ...arrays import Floats
from .jit import inlined


@inlined
def copy_periodic(line: Floats, first: int, gain: float, target: Floats) -> None:
    """target[i] = gain * line[(first + i) mod n], copied in contiguous runs."""
    start, done = first % line.size, 0
    while done < target.size:
        source, rest = line[start:], target[done:]
        run = min(source.size, rest.size)
        for i in range(run):
            rest[i] = gain * source[i]
        start, done = 0, done + run

"""Copies of runs, which are often too short for a library call or for a loop with a scalar end."""

from ...arrays import Floats
from .jit import inlined
from .vectors import WIDTH, one_vector, within


@inlined
def copy(source: Floats, start: int, target: Floats, first: int, count: int) -> None:
    whole = count // WIDTH * WIDTH
    for i in range(0, whole, WIDTH):
        target[one_vector(first + i)] = source[one_vector(start + i)]
    if whole < count:
        target[within(first + whole, first + count)] = source[within(start + whole, start + count)]


@inlined
def copy_periodic(line: Floats, first: int, target: Floats) -> None:
    """target[i] = line[(first + i) mod n]."""
    start, done = first % line.size, 0
    while done < target.size:
        run = min(line.size - start, target.size - done)
        copy(line, start, target, done, run)
        start, done = 0, done + run

"""Copies of runs, which are often too short for a library call or for a loop with a scalar end."""

from ...arrays import Floats
from .jit import inlined
from .vectors import WIDTH, Vector, one_vector, value_at, within


@inlined
def put(line: Floats, first: int, vector: Vector) -> None:
    """Store those of its values that fall within the line. Without AVX-512 a masked store may take dozens of cycles."""
    if 0 <= first <= line.size - WIDTH:
        line[one_vector(first)] = vector
    elif WIDTH == 8:
        line[within(first, line.size)] = vector
    else:
        for k in range(WIDTH):
            if 0 <= first + k < line.size:
                line[first + k] = value_at(vector, k)


@inlined
def copy(source: Floats, start: int, target: Floats, first: int, count: int) -> None:
    whole = count // WIDTH * WIDTH
    for i in range(0, whole, WIDTH):
        target[one_vector(first + i)] = source[one_vector(start + i)]
    if whole < count:
        put(target[: first + count], first + whole, source[within(start + whole, start + count)])


@inlined
def copy_over(source: Floats, start: int, scratch: Floats, first: int, count: int) -> None:
    """Like `copy`, but it may overwrite a vector of the scratch beyond."""
    whole = count // WIDTH * WIDTH
    for i in range(0, whole, WIDTH):
        scratch[one_vector(first + i)] = source[one_vector(start + i)]
    if whole < count:
        scratch[one_vector(first + whole)] = source[within(start + whole, start + count)]


@inlined
def wrapped(index: int, period: int) -> int:
    """The remainder. A division takes as long as a short line does, and is seldom needed."""
    index += period if index < 0 else 0
    return index if 0 <= index < period else index % period


@inlined
def around(line: Floats, first: int) -> Vector:
    """From a periodic line, where `first` is in its first period or just past it."""
    return line[within(first, line.size)] + line[within(first - line.size, line.size)]


@inlined
def copy_periodic(line: Floats, first: int, target: Floats) -> None:
    """target[i] = line[(first + i) mod n]."""
    start, done = first % line.size, 0
    while done < target.size:
        run = min(line.size - start, target.size - done)
        copy(line, start, target, done, run)
        start, done = 0, done + run

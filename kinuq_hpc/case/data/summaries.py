"""Rows of totals and statistics, which a spreadsheet leaves below the data."""

import math
import re
from collections.abc import Sequence

from ...errors import InputError
from .rows import Row, is_like_a_number

LAST_ROWS = 8
# A last row that is the sum of fewer rows may be so by chance, as in 1, 2, 3.
_FEWEST_SUMMED = 5
_TOTALS = r"(grand |sub-?)?totals?|totale|totaal|sum|summe|suma|somme|(ins)?gesamt"
_STATISTICS = (
    r"(weighted )?(mean|average)|avg|median|all|overall|std|st(andard|d)?\.? ?(dev(iation)?|err(or)?)|variance"
    r"|mittelwert|durchschnitt|standardabweichung|moyenne|m.diane|.cart[ -]type|promedio|gemiddelde"
)
# These may well be a name, a state or an answer.
_DOUBTFUL = r"n|count|sd|se|min(imum)?|max(imum)?"


def _is(label: str, words: str) -> bool:
    return bool(re.fullmatch(rf"({words})\s*[.:]?", label.strip(), re.IGNORECASE))


def refuse_total(label: str, origin: str, line: int) -> None:
    if label.strip()[:1].isalpha() and _is(label, _TOTALS):
        raise _error(origin, line, label)


def refuse_summaries(last: Sequence[Row], leading: Sequence[str], count: int, origin: str) -> None:
    """`last` are the last of `count` rows, and `leading` the first cells of the first ones.

    A word like "average" may also be an answer. It counts if no early row has it, and it opens the last row, or has
    another beside it, or stands below numbers.
    """
    for cell in last[-1][1]:
        refuse_total(cell, origin, last[-1][0])
    labelled = [
        (line, cells[0])
        for number, (line, cells) in enumerate(last, start=count - len(last))
        if _is(cells[0], rf"{_STATISTICS}|{_DOUBTFUL}|({_TOTALS})\s.*") and cells[0] not in leading[:number]
    ]
    if labelled:
        (line, label), is_numbered = labelled[-1], all(map(is_like_a_number, leading[:2]))
        is_plain = _is(label, rf"({_TOTALS})\s.*") or (line == last[-1][0] and _is(label, _STATISTICS))
        if is_plain or is_numbered or len(labelled) > 1:
            raise _error(origin, *labelled[0])


def _error(origin: str, line: int, label: str) -> InputError:
    return InputError(
        f"{origin}, line {line}: {label.strip()!r} marks a row of totals or statistics, which is not data; "
        "delete such rows, or change the label if it is"
    )


def ends_with_its_sum(values: Sequence[float]) -> bool:
    *above, last = values
    return len(above) - above.count(0) >= _FEWEST_SUMMED and min(above) >= 0 and math.isclose(sum(above), last)

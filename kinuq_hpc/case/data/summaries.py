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
    rf"|count|minimum|maximum|({_TOTALS})\s.*"
)
# These may well be a name, a state or an answer.
_DOUBTFUL = r"n|sd|se|min|max|range|mode|iqr|missing"


def _is(label: str, words: str) -> bool:
    return bool(re.fullmatch(rf"({words})\s*[.:]?", label.strip(), re.IGNORECASE))


def refuse_total(label: str, origin: str, line: int) -> None:
    if label.strip()[:1].isalpha() and _is(label, _TOTALS):
        raise _error(origin, line, label)


def refuse_summaries(last: Sequence[Row], leading: Sequence[str], count: int, origin: str) -> None:
    """`last` are the last of `count` rows, and `leading` the first cells of the first ones.

    A word like "average" may also be an answer. So only a closing block of such labels counts, which no other row has.
    """
    for cell in last[-1][1]:
        refuse_total(cell, origin, last[-1][0])
    labels, first = [cells[0] for _, cells in last], len(last)
    while first and _is(label := labels[first - 1], f"{_STATISTICS}|{_DOUBTFUL}"):
        if labels.count(label) > 1 or label in leading[: count - len(last)]:
            break
        first -= 1
    block, is_numbered = labels[first:], all(map(is_like_a_number, leading[:2]))
    if len(block) > 1 or (block and (is_numbered or _is(block[0], _STATISTICS))):
        raise _error(origin, last[first][0], block[0])


def _error(origin: str, line: int, label: str) -> InputError:
    return InputError(
        f"{origin}, line {line}: {label.strip()!r} marks a row of totals or statistics, which is not data; "
        "delete such rows, or change the label if it is"
    )


def ends_with_its_sum(values: Sequence[float]) -> bool:
    *above, last = values
    return len(above) - above.count(0) >= _FEWEST_SUMMED and min(above) >= 0 and math.isclose(sum(above), last)

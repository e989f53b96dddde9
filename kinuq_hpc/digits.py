"""Numbers with only the digits that their error supports. An error is rounded up, so that it still holds."""

import math
from decimal import ROUND_CEILING, Context, Decimal

# Of a value. The digits below this are round-off, however small its stated error.
_FINEST = 1e-13


def rounded(value: float, error: float, guard: int = 0) -> Decimal:
    """`value` to the place of the first digit of `error`, or `guard` places further. Both are finite."""
    least = max(error, _FINEST * abs(value))
    if not least:
        return Decimal(0)
    result = _decimal(value).quantize(Decimal(1).scaleb(_decimal(least).adjusted() - guard))
    return result if result else abs(result)  # without the sign of a zero


def rounded_up(error: float, digits: int = 2) -> float:
    """The least number of so many significant digits that is not below `error`."""
    return float(Context(digits, ROUND_CEILING).create_decimal(_decimal(error)))


def supported(value: float, error: float) -> str:
    """`value` as text that ends at the first digit of `error`. If that is unknown, it is marked as rough."""
    if not math.isfinite(value):
        return f"{value:g}"
    return _text(rounded(value, error)) if math.isfinite(error) else f"about {value:.2g}"


def plus_or_minus(value: float, error: float) -> str:
    """An interval like 0.140 ± 0.002, which holds all of the interval that was given."""
    if not math.isfinite(value + error):
        return supported(value, error)
    centre = rounded(value, error)
    reach = _decimal(error) + abs(centre - _decimal(value))
    return f"{_text(centre)} \xb1 {_text(reach.quantize(centre, ROUND_CEILING))}"


def bound(error: float) -> str:
    """An absolute error as text."""
    return f"{rounded_up(error):.1e}" if math.isfinite(error) else "unknown"


def percentage(relative: float) -> str:
    """A relative error as text."""
    return f"{100 * rounded_up(relative):g}%" if math.isfinite(relative) else "unknown"


def _decimal(value: float) -> Decimal:
    """By way of the shortest text, as 0.1 in binary is a little more and would be rounded up to 0.11."""
    return Decimal(repr(float(value)))


def _text(number: Decimal) -> str:
    """Every digit of the text is significant, so a number that is rounded to tens gets an exponent."""
    _, digits, place = number.as_tuple()
    if int(place) <= 0 and number.adjusted() >= -4:
        return f"{number:f}"
    if not number:
        return f"0e{place:+03}" if int(place) > 0 else "0"
    return f"{float(number):.{len(digits) - 1}e}"

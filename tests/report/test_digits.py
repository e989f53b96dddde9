"""No number is shown with a digit that its error does not support, and no error is understated."""

import math
from decimal import Decimal

import numpy as np
import pytest

from kinuq_hpc.digits import bound, percentage, plus_or_minus, rounded, rounded_up, supported


@pytest.mark.parametrize(
    ("value", "error", "alone", "interval"),
    [
        (0.13998052, 1.8e-4, "0.1400", "0.1400 ± 0.0002"),
        (0.955, 0.62, "1.0", "1.0 ± 0.7"),
        (-1e-17, 0.001, "0.000", "0.000 ± 0.002"),
        (1612.3, 53, "1.61e+03", "1.61e+03 ± 6e+01"),
        (1.184588e-7, 1.2e-8, "1.2e-07", "1.2e-07 ± 2e-08"),
        (3, 400, "0e+02", "0e+02 ± 5e+02"),
        (0.955, math.inf, "about 0.95", "about 0.95"),
        (math.inf, 1, "inf", "inf"),
        (0, 0, "0", "0 ± 0"),
    ],
)
def test_a_value_ends_at_the_first_digit_of_its_error(value, error, alone, interval):
    assert (supported(value, error), plus_or_minus(value, error)) == (alone, interval)


def test_an_error_is_rounded_up_but_not_by_its_binary_form():
    assert [bound(0.1), bound(0.10001), bound(math.inf)] == ["1.0e-01", "1.1e-01", "unknown"]
    assert [percentage(0.07), percentage(0.0701), percentage(1.96)] == ["7%", "7.1%", "200%"]


def test_a_printed_interval_holds_the_true_one_and_has_no_idle_digit():
    random = np.random.default_rng(0)
    for value in (random.normal(size=2000) * 10 ** random.uniform(-30, 30, 2000)).tolist():
        error = abs(value) * 10 ** random.uniform(-11, 2)
        centre, reach = map(Decimal, plus_or_minus(value, error).split(" ± "))
        assert abs(centre - Decimal(value)) + Decimal(error) <= reach <= Decimal(3 * error)
        assert not centre or error / 10 < 10.0 ** centre.as_tuple().exponent <= error
        assert abs(float(rounded(value, error, guard=1)) - value) <= 0.0501 * error
        assert error <= rounded_up(error) <= 1.1 * error

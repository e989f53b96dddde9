import math

import numpy as np
import pytest

from kinuq_hpc import InputError
from kinuq_hpc.case.expression import Expression


def parse(value, variables=("w", "theta")):
    return Expression.parse(value, "model.diffusion", variables)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-w**2", -9),
        ("2**-1 + 1/2", 1),
        ("2**3**2", 512),
        ("10 - w - 2 - 1", 4),
        ("(w > 1) + (w > 2) - (w == 4)", 2),
        ("-(1 < w <= 3) * (w != 0)", -1),
        ("max(1, w, 2) + min(w, 0) + where(w > 5, 1, 7) % 4", 6),
        ("erf(w) * cos(pi)", -math.erf(3)),
        ("  1 +\n\t w ", 4),
        ("\u2212w", -3),
        (" + ".join(["w"] * 900), 2700),
    ],
    ids=lambda value: str(value)[:20],
)
def test_expressions_mean_what_they_say(text, expected):
    np.testing.assert_allclose(parse(text)({"w": np.full(2, 3.0)}), expected, rtol=1e-15)


def random_expression(rng, depth):
    if depth == 0:
        return str(rng.choice(["w", "theta", "0.5", "2", "pi"]))
    left, right = random_expression(rng, depth - 1), random_expression(rng, int(rng.integers(depth)))
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / exp(sin({}))", "({} - {})", "-tanh({})**2 * {}", "abs({}) * ({})"]
    return str(rng.choice(forms)).format(left, right)


@pytest.mark.parametrize("seed", range(30))
def test_random_expressions_agree_with_python(seed):
    text, values = random_expression(np.random.default_rng(seed), 5), {"w": 0.7, "theta": -1.3}
    assert parse(text)(values) == pytest.approx(eval(text, vars(math) | values), rel=1e-12)


@pytest.mark.parametrize("name", ["lambda", "\u03b8", "\u00b5", "gamma", "x1"])
def test_an_input_may_have_any_name(name):
    expression = parse(f"2*{name} + gamma(3)", [name])
    assert expression.variables == {name}
    assert expression({name: 4.0}) == 10


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "overflows"),
        ("w + 0 * 10**400", "overflows"),
        ("1/0", "undefined"),
        ("1e999", "finite"),
        ("9" * 3000, "finite"),
        ("w^2", r"write \*\*"),
        ("2w", r"needs its \*"),
        ("0,5", "decimal point"),
        ("thetta", "did you mean 'theta'"),
        ("x", "unknown name 'x'"),
        ("np.exp(w)", "no prefix"),
        ("w > 0 and w < 1", "multiply"),
        ("1 if w else 2", "where"),
        ("exp(w, 2)", "takes 1"),
        ("exp(x=w)", "not allowed"),
        ("exp(*w)", "not allowed"),
        ("1 # + w", "'#'"),
        ("", "empty"),
        ("w\0", "cannot read"),
        ("1j", "not allowed"),
        ("'a' * 10", "not allowed"),
        ("1 << 99999999999", "not allowed"),
        ("__import__('os').getcwd()", "not allowed"),
        ("open('file')", "not allowed"),
        ("().__class__", "not allowed"),
        ("[w for w in (1,)]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("(" * 300 + "w" + ")" * 300, "nested"),
        ("sin(" * 100 + "w" + ")" * 100, "nested"),
        ("-" * 3900 + "w", "nested"),
        ("w**" * 1300 + "w", "nested"),
        ("[" + "w+" * 1900 + "w]", "not allowed"),
        ("(" * 10**5 + "w" + ")" * 10**5, "too long"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_forbidden_and_absurd_expressions_name_the_key_and_cause(text, cause):
    with pytest.raises(InputError, match=f"^model.diffusion: .*{cause}"):
        parse(text)


def test_a_comparison_does_not_hide_a_nan():
    assert np.isnan(parse("sqrt(w) > 1")({"w": -1.0}))


def test_callables_get_their_parameters_by_name_and_cannot_spoil_them():
    def in_place(theta, w, scale=10):
        w *= scale
        return w + theta

    values = {"w": np.ones(2), "theta": 0.5}
    assert parse(in_place)(values).tolist() == [10.5, 10.5]
    assert values["w"].tolist() == [1, 1]
    with pytest.raises(InputError, match="unknown parameter 'v'"):
        parse(lambda v: v)


def random_formula(rng, depth):
    if not depth:
        return str(rng.choice(["w", "t", "2", "sin(t + x)", "cos(w*lambda)", "x"]))
    left, right = (random_formula(rng, int(rng.integers(depth))) for _ in range(2))
    return str(
        rng.choice([f"({left} + {right})", f"-({left} - {right})", f"{left}*{right}", f"{left}/((3 + t)*exp(w))"])
    )


@pytest.mark.parametrize("seed", range(40))
def test_products_separate_w_from_t_and_add_up_to_the_expression(seed):
    rng = np.random.default_rng(seed)
    values = dict(zip(("w", "t", "x", "lambda"), rng.uniform(-1, 1, (4, 9)), strict=True))
    expression = Expression.parse(random_formula(rng, 3), "model.drift", values)
    assert expression.products
    assert not any("t" in profile.variables or "w" in amplitude.variables for profile, amplitude in expression.products)
    total = sum(profile(values) * amplitude(values) for profile, amplitude in expression.products)
    np.testing.assert_allclose(total, expression(values), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "value",
    [
        "sin(w - t)",
        "w/(w + t)",
        "w*(w > t)",
        "w**t",
        "*".join(["(w + t)"] * 9),
        "+".join(["w*t"] * 990),
        lambda w, t: w * t,
    ],
    ids=range(7),
)
def test_an_expression_that_is_no_short_sum_of_products_has_none(value):
    assert Expression.parse(value, "model.drift", ["w", "t"]).products == []

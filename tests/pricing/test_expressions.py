import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing.inputs.messages import Refusal
from pricing.inputs.parser import parse

QUICK = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def value(text, x=0.5, payoff=True):
    return parse("field", text, {"x": 0}, {"k": 3.0}, payoff=payoff)([x])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.25),
        ("-2^2", -4),
        ("2^k^2", 512),
        ("2**-x", 2**-0.5),
        ("x^2^2", 0.0625),
        ("1 - x - x", 0),
        ("8/k/x", 16 / 3),
        ("2*-x", -1),
        (" 1.e1 + .5E-1\n", 10.05),
        ("20%*x", 0.1),
        ("1 \N{MINUS SIGN} x", 0.5),
        ("max(x, 1, k) + min(x, 0) + abs(-x)", 3.5),
        ("step(x) + 2*step(x - x) + 4*step(-x)", 1),
        ("sin(2*x) + sin(2*x)*sin(k*x)", math.sin(1) * (1 + math.sin(1.5))),
    ],
)
def test_precedence_and_spelling(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "S", "I", "pi", "exp", "__import__", "None", "σ"])
def test_any_identifier_can_be_a_name(name):
    assert parse("field", f"{name} + exp({name})", {name: 0})([1.0]) == pytest.approx(1 + math.e)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("x.real", "expected an operator"),
        ("__import__('os')", "not a known function"),
        ("x[0]", "expected an operator"),
        ("2x", "such as *"),
        ("0,5*x", "write decimals with a point"),
        ("X", 'did you mean "x"'),
        ("Exp(x)", 'did you mean "exp"'),
        ("(x", "closing bracket"),
        ("", "found the end"),
        ("max(x)", "at least two"),
        ("exp(x, x)", "closing bracket of exp"),
        ("x/(k - 3)", "divides by zero"),
        ("9^9^9^9", "constant part"),
        ("1e999*x", "constant part"),
        ("sqrt(-k)", "constant part"),
        ("(" * 5000 + "x" + ")" * 5000, "nesting"),
        ("-" * 5000 + "x", "nesting"),
        ("x^" * 5000 + "x", "nesting"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_allowed_is_refused_with_advice(text, advice):
    with pytest.raises(Refusal) as caught:
        value(text)
    assert advice in str(caught.value)


def test_a_model_must_be_smooth():
    with pytest.raises(Refusal, match="only in a payoff"):
        value("max(x, 0)", payoff=False)


def test_a_long_sum_is_not_deep():
    assert value("+".join(["x"] * 9000)) == 4500


def _combine(parts):
    """Pairs of (text, value), the text in full brackets."""
    binary = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
    return st.one_of(
        st.tuples(st.sampled_from(list(binary)), parts, parts).map(
            lambda t: (f"({t[1][0]} {t[0]} {t[2][0]})", binary[t[0]](t[1][1], t[2][1]))
        ),
        st.tuples(st.sampled_from(["sin", "cos", "tanh"]), parts).map(
            lambda t: (f"{t[0]}({t[1][0]})", getattr(math, t[0])(t[1][1]))
        ),
        parts.map(lambda part: (f"(-{part[0]})", -part[1])),
        parts.map(lambda part: (f"(1/(1 + {part[0]}^2))", 1 / (1 + part[1] ** 2))),
    )


_LEAVES = st.sampled_from([("x", 0.5), ("k", 3.0)]) | st.floats(0, 3).map(lambda number: (repr(number), number))


@QUICK
@given(st.recursive(_LEAVES, _combine, max_leaves=12))
def test_a_well_formed_expression_has_its_value(pair):
    assert value(pair[0]) == pytest.approx(pair[1], rel=1e-9, abs=1e-9)


_PIECES = [
    "x",
    "k",
    "2",
    "0",
    ".",
    "e",
    "1e300",
    "+",
    "-",
    "*",
    "/",
    "^",
    "**",
    "(",
    ")",
    ",",
    "%",
    " ",
    "log(",
    "max(",
]


@QUICK
@given(st.text() | st.lists(st.sampled_from(_PIECES), max_size=12).map("".join))
def test_any_text_is_a_number_or_a_refusal(text):
    try:
        outcome = value(text)
    except Refusal as refusal:
        assert refusal.field == "field"
    else:
        assert isinstance(outcome, float)

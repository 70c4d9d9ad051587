"""What a script's text means, and how its faults are reported. Nothing here is simulated."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pricing
from pricing import limits
from pricing.kernels.program import split
from pricing.methods.base import Discretisation
from tests.pricing.checks import refusal
from tests.references import requests
from tests.references.requests import request
from tests.references.terms import script

MODEL = requests.black_scholes()
DAYS = [day / 1000 for day in range(1, 1001)]


def problem(product, model=MODEL, **fields):
    return pricing.parse_request(request(model, product) | fields).problem()


def paid_today(text, spot=100):
    return problem(script(([0], text)), requests.black_scholes(spot=spot)).base.claim.paid_today


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("pay 1; pay 2\r\npay 4 # pay 8\n\n;;", 7),
        ("pay 1 # one\rx = 2 # two\u2028pay x", 3),
        ("x = 2; x = x*S; pay x + t", 200),
        ("pay 1; stop; pay 2", 1),
        ("if S > 100 then pay 1 else if S < 100 then pay 2 else pay 3 end end", 3),
        ("if S > 1 or S > 200 and S > 300 then pay 1 end", 1),
        ("if (S > 1 or S > 200) and S > 300 then pay 1 end", 0),
        ("if not S > 200 and not not (S + 1)*2 >= (202) then pay 1 end", 1),
        ("if S > 50\n  and S < 150\nthen\n  pay max(1,\n 2) +\n 3\nend", 5),
        ("if S > 200 then else pay 5% * S end", 5),
        ("if S > 200 then stop else x = 3 end; pay x", 3),
        ("if S > 200 and log(S - 200) > 0 then pay 1 else pay 2 end", 2),
        ("σ = 2; max = 3; pay max(σ, max) \N{MINUS SIGN} 1", 2),
    ],
)
def test_statements_and_conditions(text, amount):
    assert paid_today(text) == amount


@pytest.mark.parametrize("spot", [69.3 * (1 - 2e-16), 69.3, 69.3 * (1 + 2e-16)])
@pytest.mark.parametrize(("left", "right"), [("S", "0.9*77"), ("S/77", "90%"), ("S/77 - 0.9", "0"), ("gap", "0")])
def test_a_value_within_rounding_of_a_level_is_at_it(spot, left, right):
    tests = (f"if {left} {sign} {right} then pay {2**i} end" for i, sign in enumerate(["<", "<=", ">", ">="]))
    assert paid_today("gap = S - 0.9*77\n" + "\n".join(tests), spot) == 2 + 8


def test_events_run_in_time_order_and_then_in_list_order():
    events = ([1], "pay x"), ([0.1 + 0.2], "x = 10*x + 2"), ([0.3], "x = 10*x + 3"), ([0.2], "x = 1")
    posed = problem(script(*events))
    assert posed.product.worth(posed.base.grid) == (0, pytest.approx(123))
    assert len(posed.base.grid.dates) == 4


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("x = 1\n  pay bonus", "line 2, column 7", '"bonus" may be unset'),
        ("pay later; later = 1", "line 1, column 5", "may be unset"),
        ("pay bonsu", "line 1, column 5", 'did you mean "bonus"'),
        ("pay S2", "line 1, column 5", "not a known name"),
        ("while S < 200 do pay 1 end", "line 1, column 1", "no loops"),
        ("if S > 1:\n    return S", "line 1, column 9", "then"),
        ("if S == 1 then pay 1 end", "line 1, column 6", "compare with"),
        ("if S then pay 1 end", "line 1, column 6", "expected a comparison"),
        ("if 1 < S < 2 then pay 1 end", "line 1, column 10", "join them with and"),
        ("pay 2*(S > 1)", "line 1, column 14", "where a number should"),
        ("# é\nif S > 1 then\n pay 1\n", "line 3, column 7", "for the if at line 2, column 1"),
        ("pay 1 end", "line 1, column 7", "expected a statement"),
        ("pay 1 pay 2", "line 1, column 7", "a new line or ;"),
        ("pay\n1", "line 1, column 4", "the end of the line"),
        ("PAY 1", "line 1, column 1", "lower case"),
        ("S = 1", "line 1, column 1", "an underlying"),
        ("end = 1", "line 1, column 1", "expected a statement"),
        ("pay __import__('os')", "line 1, column 5", "not a known function"),
        ("pay 1 at 0.5", "line 1, column 10", "from its event's date"),
        ("pay 1 at t + S/100", "line 1, column 14", "cannot depend on"),
        ("pay 1 at 2030-01-01", "line 1, column 10", "valuation_date"),
        ("pay 1 at 2030/01/15", "line 1, column 10", "valuation_date"),
        ("pay 1 at 03/04/2030", "line 1, column 10", "ambiguous"),
        ("redeem 1; exercise S", "line 1, column 11", "not both"),
        ("exercise = 100", "line 1, column 1", "a word of the language"),
        ("pay " + "(" * 5000, "line 1, column 53", "nesting"),
        ("if " + "(not " * 3000, "line 1", "nesting"),
        ("if S > 1 then " * 1000, "line 1", "nested deeper"),
        (";".join(f"v{i} = 1" for i in range(200)), "line 1", "more variables"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_refused_with_its_event_line_and_column(text, place, advice):
    error = refusal(request(MODEL, script(([0.5], "if S > 100 then bonus = 5 end"), ([1], text))))
    assert error.field == "product.events[1].script"
    assert error.message.startswith(place)
    assert advice in error.message


def test_the_deepest_script_allowed_is_read():
    condition = "(" * (limits.MAX_EXPRESSION_DEPTH - 1) + "S > 1" + ")" * (limits.MAX_EXPRESSION_DEPTH - 1)
    ifs = limits.MAX_SCRIPT_NESTING
    assert paid_today(f"if {condition} then " * ifs + "pay 1" + " end" * ifs) == 1


@pytest.mark.parametrize(
    ("product", "field", "advice"),
    [
        (script(([2], "pay 1"), maturity=1), "events[0].dates", "after the maturity"),
        (script(([1], "x = 1")), "events", "pays anything"),
        (script(([1], 5)), "events[0].script", "must be text"),
        (script(([1], "pay k", {"k": [1, 2]})), "events[0].values.k", "one per date"),
        (script(([1], "k = 1; pay k", {"k": [1]})), "events[0].values.k", "also a variable"),
        (script(([1], "pay 1"), t=1), "variables.t", "the event's date"),
        (script(([1], "pay 1"), **{"a b": 1}), "variables.a b", "a name is"),
        (script(([0], "pay log(S - 200)")), "events[0].script", "not a finite number"),
        (script(([0], "if sqrt(-S) > 1 then pay 1 end")), "events[0].script", "not a finite number"),
        (script(([1], "pay 1" + " " * 20_000)), "events[0].script", "20,000"),
        (script(*[([1], "pay 1" + " " * 19_000)] * 14), "events", "250,000"),
        (script(*[({"every": "1D"}, "pay 1")] * 4096, maturity=11), "events", "20,000"),
        (script(*[([1], "pay S" + "+S" * i) for i in range(65)]), "events", "65 different scripts"),
        (script(([1], "pay S" + "+S" * 2000)), "events", "2,000"),
        (script((DAYS, "pay S" + "+S" * 300)), "events", "250,000"),
        (script(([1], "pay 1"), ({"every": "1X"}, "pay 1"), maturity=1), "events[1].dates.every", "tenor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_field_or_one_past_a_limit_is_named(product, field, advice):
    error = refusal(request(MODEL, product))
    assert (error.field, advice in error.message) == (f"product.{field}", True), error


def test_a_custom_model_lends_its_names():
    model = requests.raw_lognormal()
    assert problem(script(([0], "pay sigma*S")), model).base.claim.paid_today == 50
    assert "a parameter of the model" in refusal(request(model, script(([1], "r = 1; pay r")))).message


def test_a_payment_time_may_be_a_date_or_a_tenor_and_survives_storage():
    text = 'pay 1 at 2027-01-31; pay 1 at "1 Mar 2027"; pay 1 at 3M; pay 1 at t + lag'
    source = request(MODEL, script((["10D"], text, {"lag": [1]}), maturity="1Y")) | {"valuation_date": "2027-01-01"}
    parsed = pricing.parse_request(source)
    stored = pricing.PriceRequest.from_json(parsed.to_json())
    assert stored == parsed
    assert stored.problem().base.claim.flows.times == pytest.approx([days / 365 for days in (30, 59, 90, 375)])


def structure(product):
    posed = problem(product)
    ((program, _),) = posed.method.programs(posed.base, (), Discretisation())
    return split(program)[0]


def test_a_kernel_knows_nothing_of_a_scripts_names_numbers_or_dates():
    text = "if S > {0} then pay {1}; stop else {2} = {2} + 1 end"
    few = script(([0.25, 0.5, 0.75, 1], text.format(100, "5*n", "n")), n=0)
    many = script((DAYS, text.format(95.25, "1e3*secret", "secret")), secret=3)
    spelt_out = script(*(([day], text.format(100 + day, f"{day}*n", "n")) for day in DAYS), n=0)
    assert structure(few) == structure(many) == structure(spelt_out)
    assert "secret" not in repr(structure(many))


@pytest.mark.parametrize(
    ("text", "discontinuous", "worth", "lipschitz"),
    [
        ("pay max(S - 100, 0)", False, (0, float("inf")), True),
        ("pay max(100 - S, 0)", False, (0, 200), True),
        ("pay min(S, 100) - 30", False, (-60, 140), True),
        ("pay step(S - 100)", True, (0, 2), True),
        ("pay (S - 100)/abs(S - 100)", True, (-float("inf"), float("inf")), True),
        ("if S < 60 then pay S end", True, (0, 120), True),
        ("if S/100 >= 0.6 then pay 5; stop end; pay 100*(S/100)", True, (0, 120), True),
        ("if t > 0.75 then pay 3 else pay -1 end", False, (-1, 3), True),
        ("n = n + 1; if n > 1.5 then pay tanh(log(S/100)) end", False, (-1, 1), True),
        ("if S > 100 then n = n + 1 end; if t > 0.75 then pay n end", True, (0, 2), True),
        ("pay min(sqrt(max(S - 100, 0)), 1)", False, (0, 2), False),
    ],
)
def test_jumps_and_bounds_are_worked_out_from_the_tree(text, discontinuous, worth, lipschitz):
    posed = problem(script(([0.5, 1], text), n=0))
    claim = posed.base.claim
    assert (claim.discontinuous, claim.lipschitz, claim.bounded) == (discontinuous, lipschitz, worth[1] < float("inf"))
    assert posed.product.worth(posed.base.grid) == pytest.approx(worth, abs=1e-6)


def test_growth_and_the_levels_that_size_bumps_are_too():
    assert problem(script(([1], "pay S*S"))).base.claim.outgrows_spots
    assert not problem(script(([0.5], "x = S"), ([1], "pay max(S/x - 1, 0)"))).base.claim.outgrows_spots
    model, text = requests.multi_asset([0.2, 0.3], 0.5), "if min(S1/100, S2/40) - 1 > -0.3 then pay 1 end"
    assert problem(script(([0.5, 1], text)), model).product.triggers == ((0, 70), (1, 28))
    assert problem(script(([0.5, 1], text + "; pay step(S1 - S2)")), model).product.triggers != ((0, 70), (1, 28))


_WORDS = (
    "if then else end pay at stop and or not x y t S S2 max( log( ( ) , ; # = < <= > >= == + - * / ^ % 0 2 1e300 3M"
)
_PHRASES = ["\n", '"', "x = S;", "if S > x then", "pay x", "end;", "(S < 2)"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.text() | st.lists(st.sampled_from(_WORDS.split() + _PHRASES * 4), max_size=14).map(" ".join))
def test_any_text_is_a_script_or_a_refusal(text):
    try:
        posed = problem(script(([0, 0.5], text), ([1], "pay x"), x=1))
    except pricing.InvalidRequest as refused:
        ((field, message),) = [(error.field, error.message) for error in refused.errors]
        assert field == "product.events[0].script"
        assert message.startswith(("line ", "at today's spots"))
    else:
        lowest, highest = posed.bounds
        assert lowest <= highest

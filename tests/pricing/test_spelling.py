import pytest

from pricing.inputs.spelling import intended
from tests.pricing.checks import refusal
from tests.references import requests
from tests.references.requests import option


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("Black-Scholes", "black_scholes"),
        ("dividendYield", "dividend_yield"),
        ("act360", "ACT/360"),
        ("vanila", "vanilla"),
        ("barier", "barrier"),
        ("hesten", "heston"),
        ("ehston", "heston"),
        ("autocalabel", "autocallable"),
        ("cal", "call"),
        ("sopt", "spot"),
    ],
)
def test_a_slip_of_spelling_is_recognised(word, name):
    assert intended(word, [name, "other"]) == name


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("american", "asian"),
        ("parisian", "asian"),
        ("30/360", "ACT/360"),
        ("ACT/365L", "ACT/365F"),
        ("30E+/360", "30E/360"),
        ("rough_heston", "heston"),
        ("zabr", "sabr"),
        ("veta", "vega"),
        ("vomma", "gamma"),
        ("sinh", "sin"),
        ("tan", "tanh"),
        ("S3", "S1"),
        ("fx_volatility", "volatility"),
        ("", "S"),
    ],
)
def test_another_word_is_not_a_slip(word, name):
    assert intended(word, [name]) is None


def test_a_word_as_near_to_two_names_gets_no_hint():
    assert intended("kappa_c", ["kappa_a", "kappa_b"]) is None


def test_another_contract_is_answered_with_the_list():
    message = refusal(requests.request(requests.black_scholes(), option(kind="parisian"))).message
    assert "did you mean" not in message
    assert "use one of: vanilla" in message


@pytest.mark.parametrize("given", [{}, {"type": None}])
def test_a_missing_type_is_reported_as_missing(given):
    error = refusal(requests.request(requests.black_scholes(), {"maturity": 1, **given}))
    assert error.field == "product.type"
    assert error.message.startswith("this field is required")
    assert "vanilla" in error.message

"""Each picture against the result that the service holds."""

import os

import pytest
from playwright.sync_api import expect

from tests.service.page.driving import MARKUP, PHONE, assert_shows, enter, finished, numbers, rows, tab_to
from tests.support.service_requests import default_black_scholes, example

pytestmark = pytest.mark.long

RING, WHISKER = '#smiles svg [stroke="#b3261e"]', '#cash svg [stroke-width="1.25"]'


def assert_fits_a_phone(page):
    page.set_viewport_size(PHONE)
    page.wait_for_function(
        """() => document.documentElement.scrollWidth <= innerWidth && [...document.querySelectorAll(".plot svg")]
            .every((chart) => chart.getBoundingClientRect().right <= innerWidth)"""
    )
    page.click("#to-answer")
    expect(page.locator(".price")).to_be_in_viewport()


def test_the_page_opens_on_a_note_from_quotes_and_draws_all_of_its_answer(page, service):
    result = finished(page, service, lambda: page.goto(f"{service.url}/?"))
    expect(page.locator("#estimates")).to_contain_text("Euro Stoxx 50")
    assert result.unbiased and [row[0] for row in rows(page, "#greeks")][:2] == ["delta, asset 1", "delta, asset 2"]
    expect(page.locator("#surface svg")).to_be_visible()
    if path := os.environ.get("TEST_SCREENSHOT"):
        page.set_viewport_size({"width": 1440, "height": 1315})
        page.wait_for_timeout(1000)
        page.screenshot(path=path)

    for flow, (_, chance), (date, cash) in zip(
        result.cash_flows, numbers(page, "endings"), numbers(page, "cash"), strict=True
    ):
        assert date == f"{flow.time:g}y"
        assert_shows(chance, 100 * flow.ends_probability, 100 * flow.ends_std_error)
        assert_shows(cash, flow.expected_value, flow.std_error)
    expect(page.locator(WHISKER)).to_have_count(len(result.cash_flows))

    stoxx, other = result.calibration
    vega = result.greeks["bucketed_vega"]
    assert len(numbers(page, "vega")) == len(stoxx.quotes)
    rings = page.locator(RING.replace("smiles", "vega"))
    expect(rings).to_have_count(sum(asset == 0 for asset, *_ in vega.doubtful))
    page.locator("#vega").get_by_label("Asset").select_option("asset 2")
    *place, shown = numbers(page, "vega")[9]
    assert place == ["1y", "80"]
    assert_shows(shown, vega.value[1][2][1], vega.std_error[1][2][1])

    smiles = numbers(page, "smiles")
    assert [float(row[3][:-1]) for row in smiles] == pytest.approx([100 * q.fitted for q in stoxx.quotes], abs=0.0051)
    (arbitrage,) = stoxx.arbitrages
    assert [(float(row[1]), row[5].split(",")[0]) for row in smiles if row[5]] == [(arbitrage.strike, arbitrage.kind)]
    expect(page.locator(RING)).to_have_count(1)
    page.locator("#smiles").get_by_label("Asset").select_option("asset 2")
    page.locator("#smiles").get_by_label("Expiry").select_option("1y")
    assert [row[:3] for row in numbers(page, "smiles")][2] == ["1y", "100", "25.80%"]

    page.locator("#surface").get_by_label("Asset").select_option("asset 2")
    expect(page.locator("#surface figcaption")).to_contain_text(f"{1e4 * other.rms_error:.1f} bp RMS")
    grid = service.client.calibrate({"model": example("worst_of_from_quotes")["model"]}).model["assets"][1]
    for (_, *shown), values in zip(numbers(page, "surface"), grid["volatility"]["values"], strict=True):
        assert " ".join(shown) in " ".join(f"{100 * value:.2f}%" for value in values)
    assert_fits_a_phone(page)


def test_buckets_are_labelled_by_their_pillars_and_quotes(page, service):
    curve = {"times": ["6M", "2Y"], "zero_rates": [0.02, 0.03]}
    request = default_black_scholes() | {"greeks": ["bucketed_vega", "bucketed_rho"], "simulation": {"paths": 4096}}
    request["model"] |= {"rate": curve, "volatility": {"times": ["3M", "18M"], "volatilities": [0.2, 0.25]}}
    enter(page, request)
    vega = finished(page, service).greeks["bucketed_vega"]
    assert [row[0] for row in rows(page, "#greeks")] == ["bucketed rho, 0.5y", "bucketed rho, 2y"]
    (first, _), (last, shown) = numbers(page, "vega")
    assert (first, last) == ("0.25y", "1.5y")
    assert_shows(shown, vega.value[1], vega.std_error[1])

    places = [(1, 110), (0.5, 100), (1, 90)]
    quotes = [{"expiry": expiry, "strike": strike, "volatility": 0.2} for expiry, strike in places]
    request["model"] |= {"type": "local_volatility", "volatility": {"quotes": quotes}}
    enter(page, request)
    vega = finished(page, service).greeks["bucketed_vega"]
    expect(page.locator("#vega tbody tr")).to_have_count(3)
    for i, (*place, shown) in enumerate(numbers(page, "vega")):
        assert place == [f"{places[i][0]}y", str(places[i][1])]
        assert_shows(shown, vega.value[i], vega.std_error[i])


@pytest.mark.parametrize(("statement", "ruled"), [("exercise 100 - S", "lower"), ("redeem 8", "upper")])
def test_both_bounds_of_an_exercisable_product_are_shown(page, service, statement, ruled):
    events = [{"dates": [0.5], "script": statement}, {"dates": [1], "script": "pay max(100 - S, 0)"}]
    product = {"type": "script", "maturity": 1, "events": events}
    enter(page, default_black_scholes() | {"product": product, "simulation": {"paths": 4096}})
    bounds = finished(page, service).bounds
    (_, lower), (_, upper), _ = numbers(page, "bounds")
    assert_shows(lower, bounds.lower.value, bounds.lower.std_error)
    assert_shows(upper, bounds.upper.value, bounds.upper.std_error)
    expect(page.locator("#bounds svg")).to_contain_text(upper)
    expect(page.locator("#bounds figcaption")).to_contain_text(f"The price is the {ruled} bound")
    expect(page.locator("#estimates")).to_contain_text("a fitted exercise rule")


def test_flows_are_dated_when_the_request_is(page, service):
    request = example("autocallable", paths=4096) | {"valuation_date": "2027-01-31"}
    request["product"] |= {"observations": {"every": "1M"}, "maturity": "3M"}
    enter(page, request)
    finished(page, service)
    assert [date for date, _ in numbers(page, "cash")] == ["2027-02-28", "2027-03-31", "2027-04-30"]


def test_a_book_is_a_table_of_positions_that_sorts_by_keyboard(page, service):
    request = example("book", paths=8192, seed=1) | {"greeks": ["delta"]}
    request["model"] = {"type": "black_scholes", "spot": 100, "rate": 0.03, "volatility": 0.2}
    request["products"][1]["client_reference"] = MARKUP
    request["products"][2] = {"product": {"type": "custom", "payoff": "exp(S/5)/1e12", "maturity": 1}}
    enter(page, request)
    result = finished(page, service)
    *lines, total = rows(page, "#book")
    assert [line[:3] for line in lines] == [
        ["long call", "vanilla", "100"],
        [MARKUP, "vanilla", "-150"],
        ["line 3", "custom", "1"],
    ]
    put, delta = result.products[1], result.products[1].greeks["delta"]
    assert_shows(lines[1][3], put.price, put.std_error)
    assert_shows(lines[1][4], -150 * put.price, 150 * put.std_error)
    assert_shows(lines[1][5], -150 * delta.value, 150 * delta.std_error)
    assert_shows(total[4], result.price, result.std_error)
    assert [line[6].startswith("Unreliable") for line in lines] == [False, False, True]
    assert page.locator("img").count() == 0

    page.focus("#answer")
    tab_to(page, "#book th:nth-child(3) button")
    for order in (["-150", "1", "100"], ["100", "1", "-150"]):
        page.keyboard.press("Enter")
        assert [line[2] for line in rows(page, "#book")[:-1]] == order
    assert_fits_a_phone(page)

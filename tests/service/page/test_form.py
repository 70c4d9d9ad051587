"""The form: what it makes of the schema, what it writes, and where it puts refusals."""

import json

import pytest
from playwright.sync_api import expect

from tests.service.page.driving import (
    MARKUP,
    control,
    enter,
    finished,
    refusal_beside,
    show,
    submit,
    tab_to,
    written,
)
from tests.service.samples import SMALL
from tests.support.service_requests import EXAMPLES, default_black_scholes, example

pytestmark = pytest.mark.long

# Opens everything, then types each box's own text into it again.
RETYPE = """async () => {
  for (let shut; (shut = document.querySelectorAll("#form details:not([open])")).length; ) {
    await Promise.all([...shut].map((node) => new Promise((done) => ((node.ontoggle = done), (node.open = true)))));
  }
  const boxes = [...document.querySelectorAll("#form :is(input, textarea):not([type=checkbox])")];
  const typed = boxes.filter((box) => box.value && (box.tabIndex >= 0 || !box.closest(".grid")));
  for (const box of typed) box.dispatchEvent(new Event("input"));
  return boxes.filter((box) => /^[[{]/.test(box.value) || !(box.labels.length || box.ariaLabel)).map((box) => box.name);
}"""
PASTE = """(cell, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text/plain", text);
  cell.focus();
  cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
}"""


def test_every_example_is_shown_in_labelled_controls_that_read_back_the_same(page):
    for file in EXAMPLES.glob("*.json"):
        page.select_option("#example", file.stem)
        assert page.evaluate(RETYPE) == [], f"{file.stem} has raw JSON or a box with no label"
        assert written(page) == json.loads(file.read_text()), file.stem
        assert page.get_by_role("button", name="Remove type").count() == 0


def test_a_chain_is_shown_as_one_with_its_quotes_in_a_table(page):
    page.select_option("#example", "listed_chain")
    expect(control(page, "model.volatility:form").locator("option:checked")).to_have_text("listed chain")
    page.get_by_text("55 listed quotes").click()
    control(page, "model.volatility.quotes[0].option_type").fill("put")
    assert written(page)["model"]["volatility"]["quotes"][0]["option_type"] == "put"


def test_a_product_that_only_the_schema_knows_gets_a_form(visit, service):
    schema = service.http.get("/openapi.json").json()
    fields = {"type": {"const": "capped"}, "cap": {"type": "number", "description": MARKUP}, "on": {"type": "boolean"}}
    capped = {"type": "object", "properties": fields, "required": ["type", "cap"]}
    request = schema["components"]["schemas"]["PriceRequest"]["properties"]
    request["product"] = {"anyOf": [request["product"], capped]}
    page = visit(service, prepare=lambda page: page.route("**/openapi.json", lambda route: route.fulfill(json=schema)))
    control(page, "product:form").select_option(label="capped")
    page.get_by_label("Cap", exact=True).fill("120")
    page.get_by_label("On", exact=True).check()
    assert written(page)["product"] == {"type": "capped", "cap": 120, "on": True}
    control(page, "product.cap").focus()
    expect(page.locator("#help")).to_contain_text(MARKUP)


def test_changing_a_kind_keeps_what_is_shared_and_loses_nothing(page):
    before = written(page)
    control(page, "product:form").select_option(label="cliquet")
    assert written(page)["product"] == {"type": "cliquet", "maturity": "2Y", "notional": 100}
    for kind in ("touch", "zero coupon bond"):
        control(page, "product:form").select_option(label=kind)
    assert written(page)["product"]["notional"] == 100
    control(page, "product:form").select_option(label="cliquet")
    control(page, "product.resets:form").select_option(label="schedule")
    control(page, "product.resets.every").fill("6M")
    assert written(page)["product"]["resets"] == {"every": "6M"}
    control(page, "product:form").select_option(label="autocallable")
    control(page, "model.assets[0].volatility:form").select_option(label="number or formula")
    control(page, "model.assets[0].volatility").fill("0.2")
    assert written(page)["model"]["assets"][0]["volatility"] == 0.2
    control(page, "model.assets[0].volatility:form").select_option(label="quote matrix")
    page.get_by_role("button", name="Make it a book").click()
    assert written(page)["products"] == [{"product": before["product"]}]
    page.get_by_role("button", name="Add line").click()
    page.get_by_role("button", name="Keep the first line only").click()
    assert written(page) == before


def test_lists_tables_and_names_are_edited_in_place(page):
    lists = {
        "1, 2.5,3": [1, 2.5, 3],
        "1\n2\n": [1, 2],
        "1\t\t90%": [1, None, "90%"],
        "null, 1": [None, 1],
        "0,5": ["0,5"],
        "1,000, 2,000.5": ["1,000", "2,000.5"],
        "Dec 20, 2026; 1Y": ["Dec 20, 2026", "1Y"],
    }
    for typed, values in lists.items():
        control(page, "product.initial_levels").fill(typed)
        assert written(page)["product"]["initial_levels"] == values

    control(page, "model.correlation[1][0]").evaluate(PASTE, "0.5\t1\t0.3\r\n0.2\t0.3\t1\r\n")
    assert written(page)["model"]["correlation"] == [[1, 0.7, None], [0.5, 1, 0.3], [0.2, 0.3, 1]]
    control(page, "model.assets[1].volatility.strikes[0]").focus()
    control(page, "model.assets[1].volatility:remove-column").click()
    quotes = written(page)["model"]["assets"][1]["volatility"]
    assert (quotes["strikes"], quotes["volatilities"][0]) == ([80, 100, 120, 140], [0.303, 0.255, 0.228, None])
    page.get_by_role("button", name="Remove Asset 1").click()
    page.get_by_text("More: forwards, dividends").click()
    control(page, "model.assets[0].dividends:add-row").click()
    control(page, "model.assets[0].dividends[0].time").evaluate(PASTE, "6M\t1\t\t2")
    expect(page.locator("#form")).to_contain_text("Nothing was pasted")
    control(page, "model.assets[0].dividends[0].time").evaluate(PASTE, "6M\t1.5\n1Y\t\t2%")
    (asset,) = written(page)["model"]["assets"]
    assert asset["dividends"] == [{"time": "6M", "amount": 1.5}, {"time": "1Y", "fraction": "2%"}]

    enter(page, SMALL)
    control(page, "model.parameters:add").click()
    page.keyboard.press("Control+a")
    page.keyboard.type("mu")
    expect(page.locator("#form")).to_contain_text("That name is taken")
    page.keyboard.press("Control+a")
    page.keyboard.type("__proto__")
    page.keyboard.press("Tab")
    page.keyboard.type("2")
    assert written(page)["model"]["parameters"] == {"mu": 0.05, "sigma": 0.5, "__proto__": 2}
    page.get_by_text("More: method").click()
    control(page, "simulation.greek_targets:add").click()
    page.keyboard.press("Control+a")
    page.keyboard.type("vega")
    page.get_by_text("More: std error").click()
    page.get_by_label("Relative").fill("1%")
    assert written(page)["simulation"]["greek_targets"] == {"vega": {"relative": "1%"}}


def test_json_that_cannot_be_read_is_kept_and_refused_by_the_service(page):
    enter(page, SMALL)
    enter(page, '{"model": {,}')
    expect(page.locator("#unreadable")).to_be_visible()
    expect(page.locator("#form")).to_be_hidden()
    page.click("#price")
    expect(page.locator("#problem")).to_contain_text("line 1, column 12")
    page.click("#revert")
    expect(control(page, "product.strike")).to_have_value("80")


def test_each_refusal_stands_beside_its_field_until_that_is_edited(page):
    request = example("worst_of_from_quotes", confidence=2)
    request["model"]["assets"][0]["volatility"]["volatilities"][3][5] = 30.58
    request["product"] |= {"initial_levels": [1, "x"], MARKUP: 1, "notional": {"a": MARKUP}}
    del request["product"]["coupon"]
    submit(page, request)
    cell = control(page, "model.assets[0].volatility.volatilities[3][5]")
    expect(cell).to_be_focused()
    expect(cell).to_be_in_viewport()
    expect(cell).to_have_accessible_description(
        "volatilities at 0.274 and 2235.63: got 30.58; it must be from 0.001 to 5. It is a decimal: for 30.58 percent "
        'send 0.3058 or "30.58%"'
    )
    expect(refusal_beside(page, "product.initial_levels")).to_contain_text('entry 2: got "x"')
    expect(refusal_beside(page, "product.coupon")).to_contain_text("required")
    expect(refusal_beside(page, "product.notional")).to_contain_text("got an object")
    expect(refusal_beside(page, f"product.{MARKUP}")).to_contain_text("no such field")
    assert page.locator("img").count() == 0

    cell.fill("30.58%")
    page.get_by_role("button", name=f"Remove {MARKUP}").click()
    expect(page.locator("#form [aria-invalid]")).to_have_count(4)
    assert MARKUP not in written(page)["product"]
    show(page, "json")
    page.locator("#problem").get_by_role("button", name="simulation.confidence").click()
    expect(control(page, "simulation.confidence")).to_be_focused()


def test_quotes_are_pasted_and_a_faulty_cell_is_named(page):
    control(page, "model.assets[1].volatility:paste").click()
    cells = "strike\t20 Dec 2027\t18 Jun 2027\n90\t23,7\t23,9\n100\t21,6\t{}\n"
    page.fill("#sheet", cells.format(MARKUP))
    page.click("#use-quotes")
    expect(page.locator("#paste-problem")).to_contain_text(f'Line 3, column 3: got "{MARKUP}"')
    page.fill("#sheet", cells.format("#N/A"))
    page.click("#use-quotes")
    expect(page.locator("#paste-problem")).to_contain_text("needs a valuation_date")
    page.fill("#paste-date", "2026-12-21")
    page.keyboard.press("Control+Enter")
    expect(control(page, "model.assets[1].volatility:paste")).to_be_focused()
    expect(control(page, "model.assets[1].volatility.volatilities[1][1]")).to_have_value("0.216")
    assert written(page)["valuation_date"] == "2026-12-21"
    assert written(page)["model"]["assets"][1]["volatility"] == {
        "expiries": ["18 Jun 2027", "20 Dec 2027"],
        "strikes": [90, 100],
        "volatilities": [[0.239, None], [0.237, 0.216]],
    }


def test_a_request_is_written_and_priced_by_keyboard_alone(page, service):
    keyboard, cell = page.keyboard, "model.assets[1].volatility"
    tab_to(page, f'[name="{cell}.strikes[0]"]')
    for key in ("ArrowDown", "ArrowRight", "ArrowRight"):
        keyboard.press(key)
    keyboard.type("26%")
    assert written(page)["model"]["assets"][1]["volatility"]["volatilities"][0][2] == "26%"
    assert tab_to(page, f'[name="{cell}:add-row"]') == 1

    tab_to(page, "#example", "Shift+Tab")
    keyboard.type("black")
    expect(control(page, "model.spot")).to_be_visible()
    tab_to(page, '[name="product:form"]')
    keyboard.type("d")
    expect(control(page, "product:form")).to_be_focused()
    tab_to(page, '[name="product.strike"]')
    keyboard.type("105")
    tab_to(page, "#views :checked", "Shift+Tab")
    keyboard.press("ArrowRight")
    expect(page.locator("#editor")).to_be_visible()
    product = written(page)["product"]
    assert (product["type"], product["strike"]) == ("digital", 105)

    tab_to(page, "#editor")
    keyboard.press("Control+a")
    keyboard.insert_text(json.dumps(default_black_scholes()))
    finished(page, service, lambda: keyboard.press("Control+Enter"))
    tab_to(page, "#convergence summary")
    keyboard.press("Enter")
    expect(page.locator("#convergence tbody tr").first).to_be_visible()

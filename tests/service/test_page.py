import json
import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from pricing import price
from tests.service.samples import ALICE, ENDLESS, OVERFLOWING, SMALL
from tests.support.service_requests import EXAMPLES, paper_put

CHROMIUM = os.environ.get("TEST_CHROMIUM") or next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH or in TEST_CHROMIUM: the page is not tested")

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=80_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a service's page. The test fails on a script error, or on a request to any other host."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)

    def visit(service):
        page.on("request", lambda request: request.url.startswith(service.url) or faults.append(request.url))
        page.goto(service.url)
        expect(page.locator("#editor")).to_have_value((EXAMPLES / "paper_put.json").read_text())
        return page

    yield visit
    page.close()
    assert faults == []


def submit(page, request):
    page.fill("#editor", json.dumps(request))
    page.click("#price")


def test_an_example_can_be_picked_edited_and_priced_with_greeks(visit, service):
    page = visit(service)
    page.select_option("#example", "heston")
    expect(page.locator("#editor")).to_have_value((EXAMPLES / "heston.json").read_text())
    request = {**paper_put(20_000, seed=2**70 + 1), "greeks": ["delta", "gamma"], "client_reference": MARKUP}
    submit(page, request)
    expect(page.locator("#status")).to_have_text("succeeded")
    result = price(request)
    assert float(page.inner_text(".price").split()[0]) == pytest.approx(result.price, abs=result.std_error / 10)
    expect(page.locator("#greeks tbody td:first-child")).to_have_text(["delta", "gamma"])
    expect(page.locator("#estimates")).to_contain_text(f"seed {2**70 + 1} · {MARKUP}")


def test_the_band_grows_live_until_the_job_is_cancelled(visit, service):
    page = visit(service)
    submit(page, ENDLESS)
    expect(page.locator("#chart .line")).to_have_attribute("points", re.compile(r"(\S+ ){8}"))
    expect(page.locator("#status")).to_have_text("running")
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    expect(page.locator(".price")).to_be_visible()
    assert service.metrics()["pricer_active_jobs"] == 0


def test_field_errors_failures_and_warnings_are_shown_as_text(visit, service):
    page = visit(service)
    submit(page, {**SMALL, MARKUP: 1})
    expect(page.locator("#problem li code")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0
    submit(page, OVERFLOWING)
    expect(page.locator("#problem")).to_contain_text("Non finite path")
    submit(page, {**SMALL, "product": {**SMALL["product"], "strike": 10}})
    expect(page.locator("#estimates")).to_contain_text("Unreliable")
    expect(page.locator("#warnings li").first).to_be_visible()
    expect(page.locator("#problem")).to_be_hidden()


def test_one_click_shows_eulers_bias(visit, service):
    page = visit(service)
    page.click("#compare")
    expect(page.locator("#status")).to_have_text("succeeded")
    expect(page.locator("#chart .band")).to_have_count(2)
    assert int(re.search(r"or (\d+) standard errors", page.inner_text("#verdict"))[1]) > 10
    if path := os.environ.get("TEST_SCREENSHOT"):
        page.screenshot(path=path, full_page=True)


def test_the_page_asks_for_a_key_and_then_uses_it(visit, guarded):
    page = visit(guarded)
    submit(page, SMALL)
    expect(page.locator("#problem")).to_contain_text("API key")
    page.fill("#key", ALICE)
    page.click("#price")
    expect(page.locator("#status")).to_have_text("succeeded")

"""Pricing from the page: jobs, failures, keys, links and history."""

import re

import pytest
from playwright.sync_api import expect

from tests.service.page.driving import MARKUP, assert_shows, control, enter, finished, rows, show, submit, written
from tests.service.samples import ALICE, ENDLESS, OVERFLOWING, SMALL
from tests.support.deployment import eventually
from tests.support.service_requests import EXAMPLES, paper_put

pytestmark = pytest.mark.long


def test_an_example_can_be_picked_edited_and_priced_with_greeks(page, service):
    page.select_option("#example", "heston")
    expect(page.locator("#editor")).to_have_value((EXAMPLES / "heston.json").read_text())
    enter(page, {**paper_put(20_000, seed=2**70 + 1), "greeks": ["delta"], "client_reference": MARKUP})
    page.get_by_role("checkbox", name="gamma").check()
    result = finished(page, service)
    assert_shows(page.inner_text(".price"), result.price, result.std_error)
    for (name, value, error, _), (asked, greek) in zip(rows(page, "#greeks"), result.greeks.items(), strict=True):
        assert name == asked
        assert_shows(f"{value} ± {error}", greek.value, greek.std_error)
    assert list(result.greeks) == ["delta", "gamma"] and result.seed == 2**70 + 1
    expect(page.locator("#estimates")).to_contain_text(f"seed {2**70 + 1}{MARKUP}")
    expect(page.locator("#stale")).to_be_hidden()
    control(page, "product.strike").fill("81")
    expect(page.locator("#stale")).to_be_visible()
    control(page, "product.strike").fill("x")
    page.click("#price")
    expect(page.locator("#problem")).to_be_visible()
    expect(page.locator("#stale")).to_be_visible()


def test_the_band_grows_live_until_the_job_is_cancelled_or_replaced(page, service):
    submit(page, ENDLESS)
    page.click("#convergence summary")
    expect(page.locator("#convergence tbody tr").nth(3)).to_be_attached()
    expect(page.locator("#status")).to_have_text("running")
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    expect(page.locator(".price")).to_be_visible()
    assert service.metrics()["pricer_active_jobs"] == 0
    page.click("#price")
    expect(page.locator("#status")).to_have_text("running")
    enter(page, SMALL)
    finished(page, service)
    eventually(lambda: service.metrics()["pricer_active_jobs"] == 0)


def test_a_job_with_no_estimate_yet_says_what_it_is_doing(page, service):
    submit(page, {**SMALL, "product": {**SMALL["product"], "maturity": 5, "exercise": {"every": 5 / 4000}}})
    expect(page.locator("#estimates")).to_contain_text("The exercise rule is being fitted.", timeout=60_000)
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    eventually(lambda: service.metrics()["pricer_active_jobs"] == 0)


def test_failures_and_warnings_are_shown(page):
    submit(page, OVERFLOWING)
    expect(page.locator("#problem")).to_contain_text("Non finite path")
    submit(page, {**SMALL, "product": {**SMALL["product"], "strike": 10}})
    expect(page.locator("#estimates")).to_contain_text("Unreliable")
    expect(page.locator("#warnings li").first).to_be_visible()
    expect(page.locator("#problem")).to_be_hidden()


def test_one_click_shows_eulers_bias(page):
    enter(page, paper_put(500_000))
    page.click("#compare")
    expect(page.locator("#status")).to_have_text("succeeded")
    expect(page.locator('#convergence svg [fill-opacity="0.18"]')).to_have_count(2)
    assert int(re.search(r"or (\d+) standard errors", page.inner_text("#verdict"))[1]) > 10


def test_the_page_asks_for_a_key_and_then_uses_it(visit, guarded):
    page = visit(guarded)
    submit(page, SMALL)
    expect(page.locator("#problem")).to_contain_text("API key")
    page.keyboard.type(ALICE)
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_have_text("succeeded")
    page.click("#share")
    expect(page.locator("#link")).to_be_visible()
    other = visit(guarded, page.input_value("#link"))
    assert (written(other), other.input_value("#key")) == (SMALL, "")


def test_a_link_carries_the_text_exactly_and_starts_no_job(page, visit, service):
    text = page.input_value("#editor").replace("A worst-of", f"Société 日本 {MARKUP}")
    enter(page, text)
    page.click("#share")
    expect(page.locator("#link")).to_be_visible()
    link, accepted = page.input_value("#link"), service.metrics()["pricer_jobs_accepted_total"]
    other = visit(service, link)
    assert other.input_value("#editor") == text and len(link) < 2000
    expect(other.locator("#about")).to_contain_text(MARKUP)
    assert service.metrics()["pricer_jobs_accepted_total"] == accepted

    other.goto(link[:-9])
    expect(other.locator("#problem")).to_contain_text("This link cannot be read")
    assert other.input_value("#editor") == text


def test_an_edit_outlives_a_reload_and_the_choice_of_an_example(page):
    control(page, "product.coupon").fill("4%")
    page.select_option("#example", "heston")
    expect(control(page, "model.kappa")).to_be_visible()
    page.go_back()
    expect(control(page, "product.coupon")).to_have_value("4%")
    control(page, "product.notional").fill("250")
    page.reload()
    expect(control(page, "product.notional")).to_have_value("250")
    show(page, "json")
    assert written(page)["product"]["coupon"] == "4%"


def test_the_page_works_under_a_prefix(visit, service):
    """The browser's own routing stands in for a proxy that strips the prefix, and has nothing outside it."""

    def proxy(route):
        inside = route.request.url.replace(f"{service.url}/desk/", f"{service.url}/")
        route.abort() if inside == route.request.url else route.fulfill(response=route.fetch(url=inside))

    page = visit(service, f"{service.url}/desk/#example=cev", lambda page: page.route("**/*", proxy))
    enter(page, SMALL)
    finished(page, service)
    expect(page.locator("#convergence svg")).to_be_visible()

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.page.driving import LAPTOP

CHROMIUM = os.environ.get("TEST_CHROMIUM") or next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
PATIENCE_MILLISECONDS = 120_000


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("no Chromium on PATH or in TEST_CHROMIUM: the page is not tested")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a service's page. The test fails on a script error, a breach of the content security policy, or a
    request to any other host."""
    context, faults = browser.new_context(viewport=LAPTOP), []
    context.set_default_timeout(PATIENCE_MILLISECONDS)
    context.on("weberror", lambda fault: faults.append(fault.error.stack))
    context.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))

    def visit(service, link=None, prepare=None):
        page = context.new_page()
        page.on("request", lambda request: request.url.startswith(service.url) or faults.append(request.url))
        if prepare:
            prepare(page)
        page.goto(link or f"{service.url}/#example=worst_of_from_quotes")  # A link starts no job.
        expect(page.locator("#form > .field").first).to_be_visible()
        return page

    yield visit
    context.close()
    assert faults == []


@pytest.fixture
def page(visit, service):
    return visit(service)

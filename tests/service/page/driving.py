"""What a user does on the page, and reads from it."""

import json

from playwright.sync_api import expect

LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 375, "height": 667}
MARKUP = "<img src=x onerror=alert(1)>"


def control(page, name):
    return page.locator(f'#form [name="{name}"]')


def refusal_beside(page, name):
    return page.locator(f'#form [data-field="{name}"] > .refusals')


def show(page, view):
    page.check(f"#views [value={view}]")


def enter(page, request):
    """Type a request into the JSON view, and go back to the form."""
    show(page, "json")
    page.fill("#editor", request if isinstance(request, str) else json.dumps(request))
    show(page, "form")


def written(page):
    return json.loads(page.input_value("#editor"))


def submit(page, request):
    enter(page, request)
    page.click("#price")


def finished(page, service, press=None):
    """Press Price, wait until the page has all of the answer, and return the job's result as the service has it."""
    with page.expect_response("**/price") as answer:
        press() if press else page.click("#price")
    assert answer.value.ok, answer.value.text()
    job = service.client.wait(answer.value.json()["id"])
    assert job.status == "succeeded", job.error
    expect(page.locator("#estimates")).to_contain_text(f"{job.result.paths:,} pathsseed {job.result.seed}")
    expect(page.locator("#status")).to_have_text("succeeded")
    return job.result


def rows(page, selector):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"{selector} :is(tbody, tfoot) tr").evaluate_all(script)


def numbers(page, picture):
    """The table under a picture."""
    if not page.locator(f"#{picture} details[open]").count():
        page.click(f"#{picture} summary")
    expect(page.locator(f"#{picture} tbody tr").first).to_be_visible()
    return rows(page, f"#{picture}")


def assert_shows(text, value, error):
    """That "value ± error" is given to the error's second digit."""
    shown, shown_error = (float(part.replace(",", "")) for part in text.split(", ")[0].split(" ± "))
    assert abs(shown - value) <= 0.051 * error + 1e-11 * abs(value), (text, value)
    assert abs(shown_error - error) <= 0.051 * error, (text, error)


def tab_to(page, selector, key="Tab"):
    """Returns how many presses it took."""
    for presses in range(150):
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return presses
        page.keyboard.press(key)
    raise AssertionError(f"{key} never reaches {selector}")

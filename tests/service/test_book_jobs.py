import json

from click.testing import CliRunner

from app.cli import main
from app.client import Client
from pricing import price
from tests.references.requests import black_scholes, book, option

LADDER = [option("put", 70 + i / 2) for i in range(100)]


def test_a_book_streams_its_total_and_ends_with_the_librarys_lines(service):
    request = book(black_scholes(), LADDER, None, ["delta"], paths=2**21)
    with Client(service.url) as client:
        *estimates, last = client.stream(client.submit(request).id)
    assert estimates
    assert all(job.result.products is None for job in estimates)
    assert last.result == price(request)


def test_a_cancelled_book_keeps_its_lines(service):
    with Client(service.url) as client:
        job = client.submit(book(black_scholes(), LADDER, paths=10**11))
        next(client.stream(job.id))
        result = client.cancel(job.id).result
    assert (result.stopped_by, len(result.products)) == ("cancelled", len(LADDER))


def test_a_bad_line_is_a_422_with_its_index(service):
    answer = service.http.post("/price", json=book(black_scholes(), [option(), option(strike=-1)]))
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, "products[1].product.strike")


def test_the_command_shows_each_line_and_then_the_book():
    request = book(black_scholes(), [option(), option(strike=0.01)], paths=2**14)
    request["products"][0]["client_reference"] = "hedge\x1b[2J"
    lines, total = CliRunner().invoke(main, ["price", "-"], input=json.dumps(request)).stdout.split("The book")
    first, second = (next(row for row in lines.splitlines() if row.startswith(f"[{i}]")) for i in range(2))
    assert "5.57" in first
    assert first.endswith("hedge\\x1b[2J")
    assert "UNRELIABLE" in second
    assert "products[1]" in total

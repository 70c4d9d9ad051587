import csv
import json

import pandas as pd
import pytest
from click.testing import CliRunner

from app.cli import main
from app.client import Client, ServiceError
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
    first, second = (next(row for row in lines.splitlines() if row.startswith(f"{i} ")) for i in range(2))
    assert "5.57" in first
    assert first.endswith("hedge\\x1b[2J")
    assert "UNRELIABLE" in second
    assert "products[1]" in total


def test_the_command_writes_a_book_as_csv_in_which_no_reference_is_a_formula(tmp_path):
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "\N{FULLWIDTH EQUALS SIGN}1", "'quoted"]
    texts = ['a","=1', "a;=1", "a\n=1", "Zürich 7"]
    request = book(black_scholes(), [option()] * len(formulas + texts), paths=2**12)
    for line, reference in zip(request["products"], formulas + texts, strict=True):
        line["client_reference"] = reference
    file, body = tmp_path / "book.csv", json.dumps(request)
    run = CliRunner().invoke(main, ["price", "-", "--json", "--csv", str(file)], input=body)
    with file.open(encoding="utf-8", newline="") as text:
        rows = list(csv.DictReader(text))
    assert [row["client_reference"] for row in rows] == [f"'{each}" for each in formulas] + texts
    assert [float(row["price"]) for row in rows] == [line["price"] for line in json.loads(run.stdout)["products"]]
    with file.open(encoding="utf-8", newline="") as text:
        assert not any(cell.startswith("=") for row in csv.reader(text, delimiter=";") for cell in row)
    written = file.read_bytes()
    assert CliRunner().invoke(main, ["price", "-", "--csv", "-"], input=body).stdout_bytes == written

    assert CliRunner().invoke(main, ["price", "-", "--csv", str(file)], input="{}").exit_code == 2
    assert file.read_bytes() == written
    nowhere = CliRunner().invoke(main, ["price", "-", "--csv", str(tmp_path / "absent" / "book.csv")], input=body)
    assert nowhere.exit_code == 2 and "no folder" in nowhere.stderr


def test_the_client_takes_a_frame_and_shows_progress(service):
    frame = pd.DataFrame([option(strike=strike) for strike in (90, 110)])
    request, seen = {**book(black_scholes(), [], paths=2**20), "products": frame}, []
    with Client(service.url) as client:
        result = client.price(request, progress=lambda done, _: seen.append(done))
        with pytest.raises(ServiceError, match=r"products\.strike: this column comes more than once"):
            client.price({**request, "products": frame[["strike", "strike"]]})
    assert result == price(request) and seen[-1] == 1

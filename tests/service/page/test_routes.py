"""The calls that only the page makes. How sheets are read is tested with `pricer calibrate`."""

import hashlib

import httpx
import pytest

from app.api.page import FOLDER
from tests.support.service_requests import EXAMPLES, example

pytestmark = pytest.mark.long

HEADER = "expiry\tstrike\tvolatility"


def test_a_sheet_becomes_a_matrix_in_order(service):
    answer = service.http.post("/quotes", content=(EXAMPLES / "quotes.csv").read_bytes())
    assert answer.json() == example("implied_quotes")["model"]["volatility"]
    answer = service.http.post("/quotes?unit=percent", content=f"{HEADER}\n1Y\t110\t2\n6M\t90\t3\n1Y\t90\t4")
    assert answer.json() == {
        "expiries": ["6M", "1Y"],
        "strikes": [90, 110],
        "volatilities": [[0.03, None], [0.04, 0.02]],
    }


@pytest.mark.parametrize(
    "cells",
    [
        f"{HEADER}\tweight\n1\t90\t0.2\t1\n1\t100\t0.2\t0",
        f"{HEADER}\n1Y\t90\t0.2\n12M\t100\t0.2",
        HEADER + "".join(f"\n{i}\t{90 + i}\t0.2" for i in range(1, 6)),
    ],
    ids=["weights", "two spellings", "sparse"],
)
def test_quotes_that_a_matrix_would_not_hold_stay_a_list(service, cells):
    assert len(service.http.post("/quotes", content=cells).json()["quotes"]) == cells.count("\n")


@pytest.mark.parametrize(
    ("query", "cells", "field", "words"),
    [
        ("", "", "body", "no header"),
        ("", f"{HEADER}\n1\t90\t4.5", "body", "say which with the menu above"),
        ("", f"{HEADER}\n1\t-90\t0.2", "line 2, column 2", "positive"),
        ("unit=bp", f"{HEADER}\n1\t90\t0.2", "unit", "decimal or percent"),
        ("spot=x&valuation_date=03/04/2026", f"{HEADER}\n1\t90\t0.2", "valuation_date", "ambiguous"),
    ],
)
def test_a_refusal_names_its_place(service, query, cells, field, words):
    answer = service.http.post(f"/quotes?{query}", content=cells)
    (error,) = answer.json()["errors"]
    assert (answer.status_code, error["field"]) == (422, field) and words in error["message"]


def test_reading_a_sheet_needs_the_key(guarded):
    assert httpx.post(f"{guarded.url}/quotes", content=HEADER, trust_env=False).status_code == 401


def test_the_chart_library_is_served_as_its_note_says_and_revalidated(service):
    answer = service.http.get("/page/vendor/echarts/echarts.esm.min.js")
    assert hashlib.sha256(answer.content).hexdigest() in (FOLDER / "vendor/echarts/README.md").read_text()
    assert answer.headers["Cache-Control"] == "no-cache"
    assert service.http.get(answer.url, headers={"If-None-Match": answer.headers["ETag"]}).status_code == 304
    assert [service.http.get(f"/page/{path}").status_code for path in ("none.js", "%2e%2e/cli.py")] == [404, 404]

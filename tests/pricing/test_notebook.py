"""What a notebook sends and is shown: arrays, frames and dates in, and tables, rows and progress out."""

import datetime
import html.parser
import json

import numpy as np
import pandas as pd
import pytest

import pricer
from pricing.inputs.frames import plain
from tests.pricing.checks import priced, refusal
from tests.references import quotes
from tests.references.requests import black_scholes, local_volatility, multi_asset, option, request

MATRIX = {"expiries": [0.5, 1.0], "strikes": [90, 100, 110], "volatilities": [[0.25, 0.2, None], [0.24, 0.21, 0.19]]}
PIVOT = pd.DataFrame(MATRIX["volatilities"], MATRIX["expiries"], MATRIX["strikes"], dtype=float)
QUOTES = [{"expiry": 1, "strike": 90, "volatility": 0.24}, {"expiry": 1, "strike": 100, "volatility": 0.2, "weight": 2}]
DIVIDENDS = [{"time": "2027-03-01", "amount": 1.5}, {"time": "2027-09-01", "fraction": 0.01}]
DAYS = ["2027-03-31", "2027-06-30", "2027-09-30"]
SCRIPT = {"dates": [0.5, 1], "values": {"a": [1, 2], "b": [3, 4]}, "script": "pay a*S + b"}


def dated(model=None, product=None, **fields):
    return {"model": model or black_scholes(), "product": product or option(), "valuation_date": "2027-01-04", **fields}


def on_quotes(volatility):
    return dated(local_volatility(volatility))


def asian(fixings):
    return dated(product=option(kind="asian", average="arithmetic", fixings=fixings))


def basket(correlation, weights):
    return dated({**multi_asset([0.2, 0.3], 0), "correlation": correlation}, option(kind="basket", weights=weights))


def scripted(event, variables):
    return dated(product={"type": "script", "maturity": 1, "events": [event], "variables": variables})


def book(lines):
    return {"model": black_scholes(), "products": lines}


SAME = {
    "a pivot": (
        on_quotes({"expiries": PIVOT.index, "strikes": PIVOT.columns, "volatilities": PIVOT}),
        on_quotes(MATRIX),
    ),
    "NaN in an array": (on_quotes({**MATRIX, "volatilities": PIVOT.to_numpy()}), on_quotes(MATRIX)),
    "rows as arrays": (on_quotes({**MATRIX, "volatilities": list(PIVOT.to_numpy())}), on_quotes(MATRIX)),
    "pandas' own NA": (on_quotes({**MATRIX, "volatilities": PIVOT.convert_dtypes()}), on_quotes(MATRIX)),
    "a frame of quotes": (on_quotes(pd.DataFrame(QUOTES)), on_quotes({"quotes": QUOTES})),
    "the same, as quotes": (on_quotes({"quotes": pd.DataFrame(QUOTES, [7, 3])}), on_quotes({"quotes": QUOTES})),
    "dividends": (
        dated(black_scholes(dividends=pd.DataFrame(DIVIDENDS).astype({"time": "datetime64[ns]"}))),
        dated(black_scholes(dividends=DIVIDENDS)),
    ),
    "a date range": (asian(pd.date_range("2027-03-31", periods=3, freq="QE")), asian(DAYS)),
    "a zone": (asian(pd.to_datetime(DAYS).tz_localize("Asia/Tokyo")), asian([f"{day}T00:00+09:00" for day in DAYS])),
    "NumPy dates": (asian(np.array(DAYS, "datetime64[ns]")), asian(DAYS)),
    "Python dates": (asian([datetime.date.fromisoformat(day) for day in DAYS]), asian(DAYS)),
    "spans": (asian(pd.to_timedelta([30, 60], "D")), asian(["30D", "60D"])),
    "NumPy spans": (asian(np.array([30, 60], "timedelta64[D]")), asian(["30D", "60D"])),
    "labelled weights": (
        basket(pd.DataFrame([[1, 0.5], [0.5, 1]], ["x", "y"], ["x", "y"]), pd.Series({"x": 0.25, "y": 0.75})),
        basket([[1, 0.5], [0.5, 1]], [0.25, 0.75]),
    ),
    "a script's tables": (
        scripted({**SCRIPT, "values": pd.DataFrame(SCRIPT["values"])}, pd.Series({"c": 1.5})),
        scripted(SCRIPT, {"c": 1.5}),
    ),
    "a flat book": (
        book(pd.DataFrame([{**option(), "quantity": 2}, {**option(kind="digital"), "cash": 5, "quantity": -1}])),
        book([{"product": option(), "quantity": 2}, {"product": option(kind="digital", cash=5), "quantity": -1}]),
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_notebook_data_reads_as_its_plain_form_here_and_over_http(name):
    given, expected = SAME[name]
    assert pricer.parse_request(given) == pricer.parse_request(expected)
    assert pricer.parse_request(json.dumps(plain(given))) == pricer.parse_request(expected)


@pytest.mark.parametrize(
    ("given", "field", "says"),
    [
        (dated(black_scholes(dividend_yield=np.float64("nan"))), "model.dividend_yield", "finite"),
        (asian(np.array([0.5, np.nan])), "product.fixings[1]", "NaN"),
        (asian(pd.to_datetime([DAYS[0], None])), "product.fixings[1]", "null"),
        (asian(pd.to_timedelta([36], "h")), "product.fixings[0]", "whole number of days"),
        (asian(np.array([3], "timedelta64[M]")), "product.fixings", "tenor"),
        (asian(np.broadcast_to(0.5, 10**10)), "product.fixings", "10,000,000,000 entries"),
        (on_quotes(PIVOT), "model.volatility", "frame.index"),
        (on_quotes(pd.DataFrame(QUOTES).assign(bid=0.1)), "model.volatility.quotes[0].bid", "no such field"),
        (on_quotes(pd.DataFrame(QUOTES).iloc[:, [0, 1, 2, 2]]), "model.volatility.volatility", "more than once"),
        (on_quotes(pd.DataFrame(QUOTES).assign(strike=[90, None])), "model.volatility.quotes[1].strike", "required"),
    ],
)
def test_faulty_notebook_data_is_refused_by_field(given, field, says):
    error = refusal(given)
    assert error.field == field and says in error.message


class Cells(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_book_is_a_table_whose_references_stay_text_and_a_frame_of_its_numbers():
    reference = "<img src=x onerror=alert(1)>"
    lines = [{"product": option(strike=strike), "client_reference": reference} for strike in range(70, 140)]
    result = pricer.price({**book(lines), "greeks": ["delta"], "simulation": {"paths": 4096, "seed": 1}})
    cells = Cells(result._repr_html_())
    assert cells.tags == {"div", "table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert cells.texts.count(reference) == 60 and "One unit of each line: the first 60 of 70" in cells.texts
    assert str(result).count(reference) == 70
    frame = pd.DataFrame(result.book_rows())
    assert frame.price.sum() == pytest.approx(result.price)
    assert frame.delta.tolist() == [line.greeks["delta"].value for line in result.products]


def test_buckets_carry_their_asset_time_and_level():
    assets = [{"spot": 100, "volatility": v} for v in (MATRIX, 0.2, {"times": [0.5, 2], "volatilities": [0.2, 0.3]})]
    model = {**multi_asset([0.2] * 3, 0.5), "assets": assets}
    result = priced(model, option(kind="basket", weights=[1 / 3] * 3), ["bucketed_vega", "vega"], paths=4096)
    frame = pd.DataFrame(result.bucket_rows())
    places = frame[["asset", "time", "level"]].fillna(0).to_numpy().tolist()
    quoted = [[1, quote["expiry"], quote["strike"]] for quote in result.fit_rows()]
    assert places == [*quoted, [2, 0, 0], [3, 0.5, 0], [3, 2, 0]]
    vegas = pd.DataFrame(result.greek_rows())
    assert vegas.greek.tolist() == ["vega[0]", "vega[1]", "vega[2]"]
    assert frame.groupby("asset").value.sum().tolist() == pytest.approx(vegas.value.tolist(), rel=1e-3)


def test_a_fit_gives_a_row_for_each_quote_with_its_arbitrages():
    answer = pricer.calibrate({"model": quotes.DAX})
    frame, (fit,) = pd.DataFrame(answer.fit_rows()), answer.calibration
    assert frame.error.pow(2).mean() ** 0.5 == pytest.approx(fit.rms_error)
    marked = frame.dropna(subset="arbitrage")
    assert set(zip(marked.expiry, marked.strike, strict=True)) == {
        (each.expiry, each.strike) for each in fit.arbitrages
    }
    assert len(marked) and f"{1e4 * fit.rms_error:.1f} bp RMS" in str(answer)


def test_progress_is_shown_or_handed_over_and_changes_no_digit(capsys):
    asked, seen = request(black_scholes(), option(), paths=2**20), []
    result = pricer.price(asked, progress=lambda done, estimate: seen.append((done, estimate)))
    assert [done for done, _ in seen] == sorted(done for done, _ in seen) and len(seen) > 1
    assert seen[-1] == (1, result) and capsys.readouterr().err == ""
    assert pricer.price(asked, progress=True) == result
    shown = capsys.readouterr()
    assert "(95%)" in shown.err and shown.err.endswith(" \r") and shown.out == ""

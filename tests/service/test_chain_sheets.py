"""Listed chains from CSV files as vendors save them, and the units that a sheet's labels give."""

import csv
import io
import json
import re

import pandas as pd
import pytest
from click.testing import CliRunner

import pricer
from app.cli import main
from pricing import limits
from tests.references.chains import INDEX, example_csv, index_chain
from tests.references.requests import option, request
from tests.support.service_requests import EXAMPLES
from workers.store import keys

MARKET = ["--spot", "5000", "--rate", "4%", "--valuation-date", "2026-06-15"]
PAIR = [("2027-06-18", 5000, "call", 410.5, 412), ("2027-06-18", 5000, "put", 1290.25, 1291)]


def read(text, **options):
    return pricer.read_quotes(text.encode(), **options)


def rows(text, **options):
    return [tuple(quote.values()) for quote in read(text, **options)["quotes"]]


def calibrate(*flags, body=None):
    file = "-" if body else str(EXAMPLES / "listed_chain.csv")
    return CliRunner().invoke(main, ["calibrate", file, *flags], input=body, catch_exceptions=False)


@pytest.mark.parametrize(
    "text",
    [
        "expiry,strike,option_type,bid,ask\n2027-06-18,5000,call,410.5,412\n2027-06-18,5000,put,1290.25,1291",
        "contractSymbol,lastTradeDate,lastPrice,bid,ask,impliedVolatility\n"
        "IDX270618C05000000,2026-01-02,9,410.5,412,0.2\nIDX270618P05000000,2026-01-05,9,1290.25,1291,0.00001",
        "putCall,bidSize,bid,ask,expirationDate,daysToExpiration,strikePrice\n"
        "CALL,7,410.5,412,1813276800000,368,5000\nPUT,7,1290.25,1291,1813276800000,368,5000",
        "date;exdate;cp_flag;strike_price;best_bid;best_offer\n15.06.2026;18.06.2027;C;5.000;410,5;412\n"
        "15.06.2026;18.06.2027;P;5.000;1.290,25;1.291",
        "[QUOTE_DATE], [EXPIRE_DATE], [DTE], [C_IV], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_IV]\n"
        "2026-06-15, 2027-06-18, 368, 0.2, 410.5, 412, 5000, 1290.25, 1291, 0.2",
        "An index,Last: 5000,Change: 3\nExpiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV\n"
        "06/18/27,IDX270618C05000000,9,410.5,412,0.2,5000,IDX270618P05000000,9,1290.25,1291,0.2",
        'CALLS,,,,PUTS\nBID,ASK,Expiry,STRIKE,BID,ASK\n410.50,412.00,2027-06-18,"5,000.00","1,290.25","1,291.00"\nTotal,7,,,9',
    ],
    ids=["plain", "symbols", "timestamps", "european", "prefixes", "side by side", "sides above"],
)
def test_each_vendors_layout_gives_the_same_quotes(text):
    assert [row[:5] for row in rows(text, prices=True)] == [(e, k, b, a, side) for e, k, side, b, a in PAIR]


def test_volatilities_are_read_unless_prices_are_asked_for_and_wild_ones_do_not_change_their_unit():
    text = "instrument_name,mark_price,mark_iv\n" + "".join(
        f"BTC-25DEC26-{strike}-C,0.1,{volatility}\n" for strike, volatility in enumerate([0, 0.5, 44, 45, 46, 47], 1)
    )
    assert read(text)["quotes"][2] == {
        "expiry": "25 DEC 2026",
        "strike": 3,
        "volatility": 0.44,
        "option_type": "call",
        "root": "BTC",
    }
    assert read(text, prices=True)["quotes"][2]["price"] == 0.1


def test_a_column_of_volumes_is_not_taken_for_volatilities():
    header = "Expiration Date,Calls,Bid,Ask,Vol,{0}Strike,Puts,Bid,Ask,Vol,{0}\n"
    row = "Fri Jun 18 2027,IDX C90,12,13,150,{0}90,IDX P90,2,3,20,{0}"
    assert [quote["bid"] for quote in read(header.format("") + row.format(""))["quotes"]] == [12, 2]
    assert [quote["volatility"] for quote in read(header.format("IV,") + row.format("0.2,"))["quotes"]] == [0.2, 0.2]


def test_a_quote_with_no_prices_is_kept_to_be_counted():
    assert rows("expiry,strike,type,bid,ask\n1,90,P,-,0.05\n1,90,C,#N/A N/A,<NA>") == [
        (1, 90, 0.05, "put"),
        (1, 90, "call"),
    ]


def test_a_data_frame_is_read_as_its_file_is():
    file = EXAMPLES / "listed_chain.csv"
    assert pricer.read_quotes(pd.read_csv(file)) == pricer.read_quotes(file) == read(example_csv())


@pytest.mark.parametrize(
    ("label", "expiry"),
    [
        ("Expiry (month)", "3M"),
        ("Expiry (M)", "3M"),
        ("Expiry (weeks)", "3W"),
        ("Expiry in days", "3D"),
        ("dte", "3D"),
        ("Month", "3M"),
        ("Expiry (years)", 3),
    ],
)
def test_an_expiry_has_the_unit_that_its_label_names(label, expiry):
    assert rows(f"{label},strike,vol\n3,100,0.2") == rows(f"{label},100\n3,0.2") == [(expiry, 100, 0.2)]


def test_trading_days_are_counted_on_a_calendar():
    text = "Expiry (trading days),100\n5,0.2"
    assert rows(text, calendar="XNYS", valuation_date="2026-06-15") == [("2026-06-23", 100, 0.2)]  # Past Juneteenth.


@pytest.mark.parametrize(
    ("text", "axis"),
    [
        ("expiry,Strike (% of spot),vol\n1,120,0.1\n1,80,0.3\n1,100,0.2", "moneyness"),
        ("Tenor/Moneyness,80,100,120\n1,0.3,0.2,0.1", "moneyness"),
        ("Moneyness/Tenor,1\n0.8,0.3\n1,0.2\n1.2,0.1", "moneyness"),
        ("Tenor / Forward moneyness,80%,100%,120%\n1,0.3,0.2,0.1", "forward_moneyness"),
        ("expiry,K/F,vol\n1,0.8,0.3\n1,1,0.2\n1,1.2,0.1", "forward_moneyness"),
    ],
)
def test_strikes_by_moneyness_become_a_matrix_of_ratios(text, axis):
    assert read(text, spot=100) == {"expiries": [1], axis: [0.8, 1, 1.2], "volatilities": [[0.3, 0.2, 0.1]]}


@pytest.mark.parametrize(
    ("text", "quotes"),
    [
        ("note,expiry,strike,vol\n#N/A,1,100,0.2\n# a comment,2,100,0.2", [(1, 100, 0.2)]),
        ("#,expirationDate,strikePrice,impl_volatility\n1,1,100,0.2", [(1, 100, 0.2)]),
        ("expiry,strike,vol\n1,90,#N/A N/A\n1,95,#NV\n1,99,<NA>\n1,100,0.2\nTotal,384,0.2", [(1, 100, 0.2)]),
        ('expiry,strike,vol\n18-Jun-27,"1,00,000",0.2', [("18 Jun 2027", 100_000, 0.2)]),
        (",100\n25DEC26,0.2\nAverage,0.2", [("25 DEC 2026", 100, 0.2)]),
    ],
)
def test_what_spreadsheets_and_vendors_write_is_read(text, quotes):
    assert rows(text) == quotes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Expiry (trading days),100\n5,0.2", "line 1, column 1.*need a calendar"),
        ("Expiry (jours),strike,vol\n5,100,0.2", "unit is not known"),
        ("Tenor/Delta,10,25,50\n1Y,0.3,0.2,0.1", "by delta"),
        ("Tenor,25D Put,ATM,25D Call\n1Y,0.3,0.2,0.1", "by delta"),
        ("expiry,log moneyness,vol\n1,0.1,0.2", "measure of the strike"),
        ("expiry,strike,vol (bp)\n1,100,85", "basis points"),
        ("expiry,strike,vol^2\n1,100,0.04", "not a variance"),
        ("expiry,strike,vol\n1,100,0.2\n#REF!,100,0.2", 'line 3, column 1: got "#REF!"'),
        (",100\n1,0.2\n#REF!,0.2", 'line 3, column 1: got "#REF!"'),
        ("expiry,level,vol\n1,100,0.2", "no column for the strike"),
        ("expiry,strike,bid,ask\n1,100,2,3", "which are calls"),
        ("expiry,strike,type,bid,ask\n1,100,future,2,3", "line 2, column 3.*call or put"),
        ("expiry,bid,ask,strike,bid,ask\n1,2,3,100,2,3", 'write "calls" and "puts"'),
        ("symbol,bid,ask\nAAA270618C05000000,2,3\nBBB270618C05000000,2,3", "one underlying"),
        ("quote_date,expiry,strike,type,price\n2026-06-15,1,9,C,2\n2026-06-16,1,9,C,2", "one day"),
        ("expiry,strike,type,price\n" + "1,9,C,2\n" * 50_001, "50,001 quotes"),
    ],
    ids=lambda value: value[:30],
)
def test_what_could_be_misread_is_refused_with_its_cause(text, words):
    with pytest.raises(pricer.InvalidRequest, match=words):
        read(text)


def test_the_command_fits_a_chain_as_it_is_and_prints_a_model_that_prices():
    answer = json.loads(calibrate(*MARKET, "--prices", "--json").stdout)
    result = pricer.price(request(answer["model"], option("put", 4750, 95 / 365), paths=2**15))
    assert result.reliable and result.unbiased
    assert result.price == pytest.approx(INDEX.price(95 / 365, 4750, "put"), abs=4 * result.std_error + 0.5)
    text = calibrate(*MARKET).stdout
    assert f"{answer['calibration'][0]['inside_spread']} inside their spreads" in text and " zero_bid, " in text


def test_the_command_writes_each_quote_with_its_line_and_its_reason():
    lines, table = (
        example_csv().splitlines(),
        list(csv.DictReader(io.StringIO(calibrate(*MARKET, "--csv", "-").stdout))),
    )
    assert [int(row["line"]) for row in table] == list(range(2, len(lines) + 1))
    crossed = [lines[int(row["line"]) - 1].split(",") for row in table if row["left_out"] == "crossed"]
    assert crossed and all(float(bid) > float(ask) for *_, bid, ask in crossed)


def test_the_command_prints_the_request_that_it_would_fit():
    printed = json.loads(calibrate(*MARKET, "--exercise", "American", "--print-request").stdout)
    volatility = {"exercise": "american", **read(example_csv())}
    assert (printed["model"]["forwards"], printed["model"]["volatility"]) == ("implied", volatility)
    assert "forwards" not in json.loads(calibrate(*MARKET, "--dividend-yield", "1%", "--print-request").stdout)["model"]


@pytest.mark.parametrize(
    ("body", "flags", "words"),
    [
        ("expiry,strike,type,bid,ask\n1,5000,C,0,2\n", [], "1 zero_bid"),
        ("expiry,strike,type,bid,ask\n1,5000,C,1,2\n1,-5,P,1,2\n", [], "line 3, column 2"),
        ("expiry,strike,vol\n1,5000,0.2\n", ["--prices"], "no columns of bids and asks"),
        ("expiry,strike,vol\n1,5000,0.2\n", ["--exercise", "american"], "Add --prices"),
    ],
)
def test_the_command_says_why_it_cannot(body, flags, words):
    run = calibrate(*MARKET, *flags, body=body)
    assert run.exit_code == 2 and words in run.stderr


def test_the_example_in_the_docs_runs(monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES.parent)
    (code,) = re.findall(r"```python\n(.*?)```", (EXAMPLES.parent / "docs/chains.md").read_text(), re.DOTALL)
    exec(code, {})
    price = float(re.search(r"^price +([\d.]+)", capsys.readouterr().out, re.MULTILINE)[1])
    assert price == pytest.approx(INDEX.price(186 / 365, 4500, "put"), rel=0.01)


@pytest.mark.slow
def test_the_service_takes_the_largest_chain_and_stores_little_of_it(service):
    quotes = index_chain(range(3, 1100, 9), strikes=200).quotes[: limits.MAX_QUOTES]
    assert len(quotes) == limits.MAX_QUOTES
    job = service.client.submit(request(INDEX.model(quotes), option("put", 4750, 1), ["delta"], paths=2**14))
    result = service.client.wait(job.id, 120).result
    assert result.reliable and result.price == pytest.approx(
        INDEX.price(1, 4750, "put"), abs=4 * result.std_error + 0.5
    )
    assert sum(map(len, service.redis.client.hvals(keys.job(job.id)))) < 150_000

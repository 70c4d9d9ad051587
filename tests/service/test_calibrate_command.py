"""`pricer calibrate`, and the CSV files that it reads."""

import json

import pytest
from click.testing import CliRunner

from app.cli import main
from pricer.sheets.cells import UnreadableSheet
from pricer.sheets.quotes import read_sheet
from pricing import calibrate
from tests.support.service_requests import EXAMPLES

CLEAN = [(0.5, 2500.5, 0.283), (0.5, 2800, 0.243), (2, 2800, 0.239), (2, 3100, 0.21)]
MATRIX = "expiry,2500.5,2800,3100\n0.5,0.283,0.243,\n2,,0.239,0.21\n"


def read(text, spot=2800, unit=None):
    sheet = read_sheet(text if isinstance(text, bytes) else text.encode(), spot, unit)
    return [tuple(quote.values()) for quote in sheet.quotes]


def pricer_calibrate(body, *flags):
    return CliRunner().invoke(main, ["calibrate", "-", *flags], input=body, catch_exceptions=False)


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        MATRIX.replace("\n", "\r\n").encode("utf-16"),
        MATRIX.replace("\n", "\r").encode("utf-8-sig"),
        ("Volatilités, clôture\n\n" + MATRIX + "\nSource: desk\n").encode("cp1252"),
        "sep=;\nSpot;2800\n;;;\n;2.500,5;2.800;3.100\n0,5;28,3%;24,3 %;\n2;#N/A;23,9%;21%\n",
        'Title,,,,\n,,"2,500.50","2,800.00","3,100.00"\n,0.5,28.3,24.3,-\n,2,,23.9,21\n',
        "strike\t0.5\t2\n2500.5\t0.283\n2800\t0.243\t0.239\n3100\t\t0.21\n",
        "Strike,Type,Implied Vol (%),Maturity\n2500.5,P,28.3,0.5\n"
        "2800,P,24.3,.5\n2500.5,P,,2\n2800,C,23.9,2\n3100,C,21,2",
        "T;K;IV\n0,5;2 500,5;0,283\n0,5;2\u00a0800;0,243\nT;K;IV\n2;2800;2,39E-01\n2;3100;0,21\n",
    ],
    ids=["clean", "utf-16", "bom", "title", "european", "indented", "turned", "rows", "european rows"],
)
def test_each_way_of_saving_gives_the_clean_quotes(text):
    assert read(text) == CLEAN


def test_expiries_may_be_tenors_dates_or_counts_of_days():
    assert [quote[0] for quote in read("K,1M,18 Dec 2026\n2800,0.2,0.2\n")] == ["1M", "18 Dec 2026"]
    assert [quote[0] for quote in read("Expiry (days),2800\n30,0.2\n90,0.2\n")] == ["30D", "90D"]
    assert [quote[0] for quote in read(",2800\n04/09/2026,0.2\n18/12/2026,0.2\n")] == ["2026-09-04", "2026-12-18"]
    assert [quote[0] for quote in read(",2800\n09/04/2026,0.2\n12/18/2026,0.2\n")] == ["2026-09-04", "2026-12-18"]


def test_the_unit_of_volatility_can_be_stated():
    assert read(",2800\n1,4.5\n", unit="percent") == [(1, 2800, 0.045)]
    assert read(",2800\n1,1.2\n", unit="decimal") == [(1, 2800, 1.2)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",2800\n1,4.5\n", "line 2, column 2.*decimals or percentages"),
        (",2500,2800\n1,0.25,24\n", "line 2, column 3.*decimals or percentages"),
        (";2.800\n1;25%\n", "line 1, column 2.*decimals or thousands"),
        (";2800;2900\n1;0,25;0.24\n", "decimal comma, and line 2 a decimal point"),
        ("expiry,strike,vol\n1,2800,0,25\n", "line 2, column 4.*put the cell in quotes"),
        ("expiry,strike,vol,iv\n1,2800,0.2,0.3\n", "this or column 3"),
        (",90%,100%\n1Y,0.2,0.2\n", "of the spot or of the forward"),
        (",2800\n30,0.2\n90,0.2\n", "line 3, column 1.*unit is ambiguous"),
        ("expiry,2500,28oo,3100\n1,0.2,0.2,0.2\n", "line 1, column 3"),
        (",2800\n1,#DIV/0!\n", "line 2, column 2.*must be a number"),
        ("0.5,0.283,0.243\n2,0.25,0.24\n", "no header"),
        ("expiry,strike,volatility\n", "0 quotes"),
        ("", "no header"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_an_ambiguity_is_named(text, words):
    with pytest.raises(UnreadableSheet, match=words):
        read(text)


def test_a_matrix_whose_sides_are_alike_needs_a_label():
    with pytest.raises(UnreadableSheet, match="which side"):
        read(",1.0,1.1\n1,0.1,0.1\n", spot=1.05)
    assert read("expiry \\ strike,1.0,1.1\n1,0.1,0.1\n", spot=1.05) == [(1, 1, 0.1), (1, 1.1, 0.1)]


def test_json_csv_and_the_service_give_the_librarys_answer(service, tmp_path):
    example = json.loads((EXAMPLES / "implied_quotes.json").read_text())
    request = {"model": example["model"], "valuation_date": example["valuation_date"]}
    (tmp_path / "market.json").write_text(json.dumps({"model": {**request["model"], "volatility": None}}))
    sheet = (EXAMPLES / "quotes.csv").read_bytes()
    on_market = ["--market", str(tmp_path / "market.json"), "--valuation-date", "15 June 2026"]
    for body, flags in [(json.dumps(example), []), (sheet, on_market), (sheet, [*on_market, "--url", service.url])]:
        run = pricer_calibrate(body, "--json", *flags)
        assert (run.exit_code, json.loads(run.stdout)) == (0, calibrate(request).model_dump(mode="json"))


def test_the_report_names_the_worst_misses_and_arbitrages():
    text = pricer_calibrate(",90,100,110\n1,20%,30%,20%\n", "--spot", "100", "--rate", "3%").stdout
    assert "3 quotes" in text
    assert any(line.split()[0] == "butterfly" and "strike 100" in line for line in text.splitlines())


@pytest.mark.parametrize(
    ("body", "flags", "words"),
    [
        (MATRIX, ["--spot", "2800"], "give --rate"),
        (MATRIX, ["--spot", "high", "--rate", "0"], "model.spot: "),
        ("{}", ["--spot", "1"], "for CSV"),
        (",100\n1,20%\n2,900%\n", ["--spot", "100", "--rate", "0"], "line 3, column 2: got 9"),
        (
            ",100\n03/04/2027,20%\n",
            ["--spot", "100", "--rate", "0"],
            'line 2, column 1: got "03/04/2027", which is amb',
        ),
        ("no table", ["--spot", "100", "--rate", "0"], "no header"),
    ],
)
def test_bad_input_exits_with_2_and_says_where(body, flags, words):
    run = pricer_calibrate(body, *flags)
    assert (run.exit_code, run.stdout) == (2, "")
    assert words in run.stderr

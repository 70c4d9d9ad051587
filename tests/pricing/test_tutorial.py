"""docs/tutorial.md, run as it is written, against finite differences and against what it says it prints."""

import contextlib
import io
import re
from pathlib import Path

import numpy as np
import pytest

from tests.pricing.checks import assert_greek, assert_near, assert_price
from tests.references import grids, quotes

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d*)?(?:e[-+]?\d+)?")


def words(text):
    """Digits differ between processors, and so does the padding around them."""
    return NUMBER.sub(" ", text).split()


def test_the_tutorial_runs_and_what_it_says_is_true(monkeypatch):
    monkeypatch.chdir(ROOT)
    page, names = (ROOT / "docs/tutorial.md").read_text(), {}
    steps = re.findall(r"^```python\n(.*?)^```\n\n```text\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(steps) == page.count("```python") == 4
    for code, shown in steps:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        assert words(printed.getvalue()) == words(shown)

    published = np.array(quotes.SX5E["volatility"]["volatilities"], float)
    assert names["quotes"].volatility.tolist() == published[~np.isnan(published)].tolist()
    note, model = {**names["note"], "observations": [i / 4 for i in range(1, 9)]}, names["fit"].model
    below, truth, above = (grids.dated(note, {**model, "spot": model["spot"] + move}) for move in (-5, 0, 5))
    assert_price(names["result"], truth, 0.01, 0.001)
    assert_near(float(re.search(r"^price +([\d.]+)", page, re.MULTILINE)[1]), 0.01, truth, 0.01)
    assert f"give {truth:.2f}." in page
    assert_greek(names["risk"], "delta", (above - below) / 10, 2e-4)
    assert names["buckets"].value.sum() == pytest.approx(names["risk"].greeks["vega"].value, rel=1e-3)
    shortest = names["buckets"].nsmallest(1, "value").iloc[0]
    assert 1 < shortest.time < 3 and shortest.level < model["spot"]
    assert all(abs(euler.price - truth) > 4 * euler.std_error for euler in names["stepped"].values())

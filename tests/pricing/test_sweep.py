"""A slice of the random sweep, and the references that it rests on."""

import pytest

from tests.references import closed_forms, grids, notes
from tests.references.lognormal import Lognormal
from tests.references.requests import option
from tests.sweep.checks import draw, judge


@pytest.mark.parametrize("first", range(0, 30, 10))
def test_random_requests_are_right_and_hardly_any_is_flagged(first):
    """The benchmark finds under 1% flagged, so one in ten is generous."""
    outcomes = [judge(draw(number)) for number in range(first, first + 10)]
    remarks = [remark for _, remark in outcomes if remark]
    assert not any(counts["wrong"] or counts["failed"] for counts, _ in outcomes), remarks
    assert sum(counts["flagged"] > 0 for counts, _ in outcomes) <= 1, remarks


def test_the_lognormal_references_agree_with_a_formula_and_with_another_quadrature():
    barrier = option("call", kind="barrier", barrier=90, barrier_type="down_in", monitoring="continuous")
    assert Lognormal(100, 0.2, 0.05, 0).barrier(barrier) == pytest.approx(
        closed_forms.down_and_in_call(barrier), rel=1e-10
    )
    case = notes.DATED_CASES["custom-autocallable"]
    value = Lognormal(100, 0.3, 0.03, 0).autocallable(case["request"]["product"])
    assert value == pytest.approx(case["expect"]["value"], abs=1e-5)


def test_the_grids_reference_agrees_with_an_independent_pde():
    value = grids.dated(notes.ONE_ASSET_NOTE, notes.ONE_SSVI_ASSET, steps=40)
    assert value == pytest.approx(notes.ONE_ASSET_NOTE_PRICE, abs=3e-3)

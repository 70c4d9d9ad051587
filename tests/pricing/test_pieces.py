"""Work that is stopped, or put aside and taken up again, and what a time limit leaves of a run."""

import time

import pytest

import pricing
from pricing import pieces
from pricing.engine import Prepared
from pricing.pieces import Interrupted, Piece
from pricing.runs import deadline, fitting
from pricing.runs.plan import Restart
from tests.references import closed_forms, exercise, notes, requests
from tests.references.quotes import matrix
from tests.references.requests import option, request

GREEKS = ["delta", "vega", "vanna"]
REQUESTS = {
    "a note with an adjoint and bumps": request(notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE, GREEKS, paths=2**12),
    "a book": requests.book(
        requests.black_scholes(), [option("put", 90), option("call", 110, 2)], greeks=GREEKS, paths=2**12
    ),
    "a rule": request(*exercise.longstaff_schwartz(36, 0.2, 1), paths=1024),
    "a fit": request(requests.local_volatility(matrix()), option(), paths=1024),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_work_that_is_put_aside_again_and_again_ends_with_the_same_bits(name, monkeypatch):
    """Each piece starts from nothing but what the last one saved, as it would in another process."""
    parsed, stages, saved, count = pricing.parse_request(REQUESTS[name]), set(), None, 0
    whole = Prepared(parsed).under_way()
    monkeypatch.setattr(pieces, "_WORTH_SAVING", -1)
    monkeypatch.setattr("pricing.kernels.batch.MOST_WORK", 10**5)
    monkeypatch.setattr("pricing.kernels.joint.MOST_WORK", 10**5)
    while True:
        allowed = iter(range(int(3 * 1.35**count)))

        def watch(piece, allowed=allowed):
            stages.add(piece.stage)
            if next(allowed, None) is None:
                raise Interrupted

        piece, count = Piece(watch, saved), count + 1
        try:
            with piece.running():
                run = Prepared(parsed, fitting.fits_for(parsed, fitting._LatestFits())).under_way()
            break
        except Interrupted:
            saved = piece.save()
    assert count > 5
    assert run == whole
    assert stages >= {"planning", "simulating", *{"a rule": ["regressing"], "a fit": ["fitting"]}.get(name, [])}


def test_saved_work_is_not_done_again(monkeypatch):
    monkeypatch.setattr(pieces, "_WORTH_SAVING", -1)
    parsed = pricing.parse_request(REQUESTS["a rule"])
    with (first := Piece(lambda _: None)).running():
        run = Prepared(parsed).under_way()
    monkeypatch.delattr("pricing.kernels.batch.run_blocks")
    monkeypatch.delattr("pricing.exercise.training.fitted_row")
    with Piece(lambda _: None, first.save()).running():
        assert Prepared(parsed).under_way() == run


@pytest.mark.parametrize("reason", ["time_limit", "cancelled"])
def test_a_run_that_is_stopped_just_after_a_restart_keeps_what_it_knew(reason):
    parsed = pricing.parse_request(request(requests.local_volatility(), option(), paths=2**18))
    prepared, (*_, finished) = Prepared(parsed), pricing.estimates(parsed)
    waiting = finished.but(stopped_by=None, restart=Restart(method="poisson", intensity=24))
    again = waiting.absorb(prepared.run_chunk(waiting.chunk(waiting.merged)))
    before, cut = finished.result(), again.stop(reason).result()
    assert again.result().std_error > 2 * before.std_error
    assert (cut.price, cut.std_error, cut.stopped_by) == (before.price, before.std_error, reason)
    assert "restart_unfinished" in [warning.code for warning in cut.warnings]
    while not again.stopped_by:
        again = again.absorb(prepared.run_chunk(again.chunk(again.merged)))
    assert (again.result().intensity, again.result().warnings) == (24, [])


def slowed(function):
    return lambda *arguments, **options: (time.sleep(0.6), function(*arguments, **options))[1]


def test_a_time_limit_before_the_first_estimate_gives_the_pilots_price_and_says_so(monkeypatch):
    body = request(requests.black_scholes(), option(), ["delta"], time_limit=0.01)
    assert pricing.price(body).reliable, "a quick job has the grace to finish"
    monkeypatch.setattr(deadline, "GRACE_SECONDS", 0.5)
    monkeypatch.setattr("pricing.runs.route.make_plan", slowed(pricing.runs.route.make_plan))
    result = pricing.price(body)
    assert (result.reliable, result.stopped_by, result.greeks) == (False, "time_limit", {})
    assert result.warnings[0].code == "pilot_only"
    assert result.price == pytest.approx(closed_forms.black_scholes(option()), abs=5 * result.std_error)


def test_a_time_limit_before_any_price_is_an_error(monkeypatch):
    monkeypatch.setattr(deadline, "GRACE_SECONDS", -1)
    with pytest.raises(pricing.PricingError, match="before the job had any estimate"):
        pricing.price(request(requests.black_scholes(), option(), time_limit=0.01))


def test_the_progress_bar_names_the_stage(capsys, monkeypatch):
    monkeypatch.setattr("pricing.showing.progress._REDRAW_SECONDS", 0)
    pricing.price(REQUESTS["a rule"], progress=True)
    drawn = capsys.readouterr().err
    assert drawn.index("regressing") < drawn.index("planning", drawn.index("regressing")) < drawn.rindex("simulating")

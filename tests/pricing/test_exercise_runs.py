"""How a run with early exercise is planned, stored and refused."""

import numpy as np
import pytest

import pricing
from pricing.engine import Prepared, run_chunk
from pricing.exercise.regression import fitted_row
from pricing.products.exercise.basis import Basis, Lead
from pricing.runs.run import Run, Summary
from tests.pricing.checks import refusal
from tests.references import exercise
from tests.references.requests import black_scholes, book, hull_white, multi_asset, option, request, sabr

BERMUDAN = option(exercise=[0.5])


def script(text, dates=(0.5, 1), **fields):
    return {"type": "script", "maturity": 1, "events": [{"dates": dates, "script": text}], **fields}


def test_a_better_rule_is_fitted_by_a_restart_that_any_process_can_take_up(monkeypatch):
    """The first rule's gap is too wide for this target. Every estimate has both bounds meanwhile."""
    monkeypatch.setattr("pricing.runs.exercise_route.TOLERATED", 0.01)
    monkeypatch.setattr("pricing.runs.exercise_route._LEAST_RULE_SHARE", 0.01)
    monkeypatch.setattr("pricing.exercise.effort.HIGHEST", 1)
    parsed = pricing.parse_request(request(*exercise.longstaff_schwartz(36, 0.2, 1), target_std_error=0.003))
    run, gaps = Prepared(parsed).start(), {}
    while not run.stopped_by:
        summary = Summary.model_validate_json(run_chunk(parsed, run.chunk(run.merged)).model_dump_json())
        run = Run.model_validate_json(run.absorb(summary).model_dump_json())
        gaps[run.measures[0].rule.level] = run.result().exercise.gap
    assert list(gaps) == [0, 1]
    assert run.result() == pricing.price(parsed, workers=3)


def test_training_paths_that_do_not_fit_in_memory_give_the_same_rule(monkeypatch):
    body = request(*exercise.longstaff_schwartz(36, 0.2, 1), paths=1024)
    whole = pricing.price(body)
    monkeypatch.setattr("pricing.exercise.training._MOST_KEPT", 2**17)
    assert pricing.price(body) == whole


def test_the_regression_bears_collinear_constant_and_broken_inputs():
    basis = Basis.of(Lead({0: 1.0}), [], 3, [], sees_offer=False, most_terms=20)
    lead, other = np.random.default_rng(1).normal(size=(2, 4000))
    values = 1 + lead**2 + lead * other
    values[0], lead[1] = np.nan, np.inf
    coordinates = np.array([lead, other, 2 * other, 0 * other + 7])
    row = fitted_row(basis, 8, coordinates, values)
    assert np.isfinite(row).all()
    assert np.abs(row).max() < 50
    assert not np.isnan(fitted_row(basis, 8, coordinates[:, :1], values[:1])).any()


@pytest.mark.parametrize(
    ("text", "lead"),
    [
        ("w = min(S1/100, S2/40, S3/a); pay w - 1; redeem 1", Lead({0: 0.01, 1: 0.025, 2: 0.125}, -1)),
        ("exercise max(2*S1 - S2 + S3/4 - 100, 0)", Lead({0: 2, 1: -1, 2: 0.25})),
        ("exercise S1*S3", Lead({0: 0.01, 2: 0.01})),
    ],
)
def test_a_scripts_lead_is_the_level_that_it_turns_on(text, lead):
    body = request(multi_asset([0.2] * 3, 0.5), script(text, variables={"a": 8}))
    problem = pricing.parse_request(body).problem()
    assert problem.product.view(problem.base.grid).lead == lead


def test_a_request_reads_back_from_its_stored_form():
    for given, read in ((" American", "american"), ({"every": "6M"}, (0.5, 1)), (["3M"], (0.25,))):
        parsed = pricing.parse_request(request(black_scholes(), option(exercise=given)))
        assert pricing.PriceRequest.from_json(parsed.to_json()).product.exercise == read


MANY = {f"v{i}": 0 for i in range(70)}


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        (request(black_scholes(), option(exercise=[2])), "product.exercise", "after the maturity"),
        (request(black_scholes(), option(exercise=[0.5, 0.2])), "product.exercise[1]", "in order"),
        (request(black_scholes(), option(exercise=[])), "product.exercise", "0 entries"),
        (request(black_scholes(), option(exercise="european")), "product.exercise", "leave it out"),
        (
            request(black_scholes(), option(kind="basket", weights=[1], exercise="american")),
            "product.exercise",
            "only a vanilla",
        ),
        (request(black_scholes(), BERMUDAN, method="euler"), "simulation.method", "would not hold"),
        (book(black_scholes(), [option(), BERMUDAN]), "products[1].product.exercise", "request of its own"),
        (book(black_scholes(), [script("exercise S")]), "products[0].product.events", "request of its own"),
        (request(sabr(0.5, rho=0.5), option("call", exercise="american")), "product.exercise", "fall short"),
        (request(black_scholes(rate=hull_white()), script("pay 1 at 2; redeem S")), "product.events", "random rate"),
        (request(black_scholes(), script("exercise S;" * 17)), "product.events", "limit is 16"),
        (
            request(
                black_scholes(),
                script("".join(f"{v} = {v} + S;" for v in MANY) + f"exercise {'+'.join(MANY)}", variables=MANY),
            ),
            "product.events",
            "65 inputs",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_its_field(body, field, words):
    error = refusal(body)
    assert (error.field, words in error.message) == (field, True), error.message


def test_a_nan_in_an_offer_fails_the_job_though_it_is_never_taken():
    with pytest.raises(pricing.PricingError) as caught:
        pricing.price(request(black_scholes(), script("exercise sqrt(S - 90)"), paths=1024))
    assert caught.value.code == "non_finite_path"

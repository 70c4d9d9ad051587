"""The Greeks of the reverse sweep, the second-order ones in volatility, buckets, doubts and targets."""

import copy

import numpy as np
import pytest

import pricing
from pricing.kernels import adjoints
from pricing.market.calibration import fit
from pricing.models.quoted import sources
from pricing.runs.local import estimates
from pricing.runs.prepared import Prepared
from tests.pricing.checks import assert_greek, assert_near, assert_price, bumped, priced, refusal
from tests.references import closed_forms, numerical, requests
from tests.references.lognormal import Lognormal
from tests.references.quotes import DAX, matrix, ssvi
from tests.references.requests import black_scholes, local_volatility, option, request
from tests.references.risks import (
    BOTH_ABOVE,
    GRID,
    MONTHLY_KNOCK_OUT,
    NOTE,
    both_above_correlation,
    grid_bucket,
    slope,
)

MARKET = Lognormal(100, 0.2, 0.05, 0)
MOVED = {"vega": "volatility", "rho": "rate", "dividend_rho": "dividend_yield"}
FIRST = list(MOVED)
DIGITAL = option("call", 120, kind="digital")
WATCHED = option("call", kind="barrier", barrier_type="down_out", barrier=90, monitoring="continuous")


@pytest.mark.parametrize(
    ("product", "value", "method", "estimator"),
    [
        (NOTE, Lognormal.autocallable, "exact", "smoothed_likelihood_ratio"),
        (NOTE, Lognormal.autocallable, "poisson", "smoothed_likelihood_ratio"),
        (MONTHLY_KNOCK_OUT, Lognormal.barrier, "exact", "smoothed_likelihood_ratio"),
        (WATCHED, Lognormal.barrier, "poisson", "likelihood_ratio"),
    ],
)
def test_a_payoff_that_jumps_has_unbiased_first_order_risks(product, value, method, estimator):
    result = priced(black_scholes(), product, FIRST, method=method, paths=2**16)
    for name, field in MOVED.items():
        truth = slope(lambda x, field=field: value(MARKET._replace(**{field: x}), product), getattr(MARKET, field))
        assert_greek(result, name, truth, cap=1.2 if product is WATCHED else 0.7)
        assert (result.greeks[name].estimator, result.greeks[name].bias_bound) == (estimator, 0)
    assert result.price == priced(black_scholes(), product, method=method, paths=2**16).price


@pytest.mark.parametrize("method", ["exact", "poisson"])
@pytest.mark.parametrize("correlation", [0, 0.5])
def test_correlation_of_a_worst_of_digital(method, correlation):
    """At 0 the principal components could point anywhere, which must not show."""
    model, truth = requests.multi_asset([0.2, 0.3], correlation), both_above_correlation((0.2, 0.3), correlation)
    result = priced(model, BOTH_ABOVE, ["correlation"], method=method, paths=2**16)
    assert_greek(result, "correlation", [[0, truth], [truth, 0]], cap=4e-3)
    if method == "exact":
        assert_greek(bumped(model, BOTH_ABOVE, ["correlation"]), "correlation", [[0, truth], [truth, 0]], cap=0.01)


def test_hestons_correlation_is_its_rho():
    model = requests.heston(0.02, kappa=2, xi=0.5, rho=-0.5)
    truth = slope(lambda rho: numerical.heston(option(strike=80), model | {"rho": rho}), -0.5)
    result = priced(model, option(strike=80), ["correlation"], paths=2**14)
    assert_greek(result, "correlation", [[0, truth], [truth, 0]], cap=0.02, tolerance=1e-5)
    assert result.greeks["correlation"].bias_bound[0][1] > 0


def test_vanna_and_volga():
    def price(spot, volatility):
        return closed_forms.black_scholes(option(strike=80), volatility, spot=spot)

    result = priced(black_scholes(), option(strike=80), ["vanna", "volga"])
    truths = (
        slope(lambda s: slope(lambda v: price(s, v), 0.2), 100, 0.01),
        closed_forms.differences(lambda v: price(100, v), 0.2, 1e-4)[1],
    )
    for greek, truth in zip(result.greeks.values(), truths, strict=True):
        assert_near(greek.value, greek.std_error, truth, cap=0.002 * abs(truth), tolerance=greek.bias_bound)


def test_pillars_of_volatility_and_of_the_curve():
    """Total variance and the log discount are linear from one pillar to the next."""
    times, call, inputs = (
        np.array([0.5, 1, 2]),
        option("call", 105, 1.25),
        np.array([[0.24, 0.22, 0.21], [0.01, 0.02, 0.03]]),
    )

    def price(volatilities, rates):
        variance, rate = (np.interp(1.25, times, times * each) / 1.25 for each in (volatilities**2, rates))
        return closed_forms.black_scholes(call, variance**0.5, rate)

    term, curve = (
        {"times": times.tolist(), name: row.tolist()}
        for name, row in zip(("volatilities", "zero_rates"), inputs, strict=True)
    )
    names = ["bucketed_vega", "bucketed_rho"]
    truths = np.reshape([slope(lambda h, e=e: price(*inputs + h * e.reshape(2, 3)), 0) for e in np.eye(6)], (2, 3))
    for result in (way(black_scholes(term, curve), call, names) for way in (priced, bumped)):
        for name, truth in zip(names, truths, strict=True):
            assert_greek(result, name, truth, cap=0.01, tolerance=1e-5)
            assert [(axes.kind, axes.times) for axes in result.greeks[name].axes] == [("pillars", [0.5, 1, 2])]


@pytest.mark.parametrize("product", [option(), DIGITAL], ids=["pathwise", "scored"])
def test_a_grids_buckets_agree_with_a_pde_and_add_up(product):
    result = priced(local_volatility(GRID), product, ["vega", "bucketed_vega"])
    buckets, truth = result.greeks["bucketed_vega"], grid_bucket(product, (1, 2))
    assert_near(buckets.value[1][2], buckets.std_error[1][2], truth, cap=0.03, tolerance=1e-4 * abs(truth))
    assert np.sum(buckets.value) == pytest.approx(result.greeks["vega"].value, rel=1e-10)


def test_the_quotes_responses_add_up_to_a_parallel_refit_where_the_fit_misses_some():
    (source,) = sources(pricing.parse_request(requests.request(DAX, option())).model).values()
    chain = source.chain_of(base := fit.fit(source))
    fitted, buckets = fit.with_response(chain, base), np.arange(len(chain.forwards))
    responses = fit.bucket_responses(chain, fitted, buckets)
    np.testing.assert_allclose(responses.sum(axis=2), fitted.response.slopes, atol=1e-9)


def test_a_quotes_vega_is_that_of_refitting_it():
    model, put = local_volatility(matrix(ssvi)), option(strike=87, maturity=0.8)
    model["volatility"]["volatilities"][0][0] = None
    result = priced(model, put, ["vega", "bucketed_vega"], intensity=32, paths=2**16)
    values, errors = (np.array(getattr(result.greeks["bucketed_vega"], each), float) for each in ("value", "std_error"))
    row, column = np.unravel_index(np.nanargmax(values), values.shape)

    def refitted(move):
        moved = copy.deepcopy(model)
        moved["volatility"]["volatilities"][row][column] += move
        return priced(moved, put, intensity=32, paths=2**15).price

    truth = slope(refitted, 0, 1e-3)
    assert_near(values[row, column], errors[row, column], truth, cap=0.02 * truth, tolerance=0.01 * truth)
    assert result.greeks["bucketed_vega"].value[0][0] is None
    assert np.nansum(values) == pytest.approx(result.greeks["vega"].value, rel=1e-10)


@pytest.mark.parametrize(
    ("payoff", "kind", "estimator"),
    [("max(S - K, 0)", "vanilla", "pathwise"), ("step(S - K)", "digital", "central_bump")],
)
def test_a_custom_models_parameters_move_in_the_payoff_too(payoff, kind, estimator):
    model = requests.raw_lognormal(0.2)
    model["parameters"] |= {"K": 105}
    result = priced(model, {"type": "custom", "payoff": payoff, "maturity": 1}, ["parameters"], paths=2**16)

    def price(rate, volatility, strike):
        return closed_forms.black_scholes(option("call", strike, kind=kind), volatility, rate)

    truths = [slope(lambda h, e=e: price(*[0.05, 0.2, 105] + h * e), 0) for e in np.eye(3)]
    greek = result.greeks["parameters"]
    assert_greek(result, "parameters", truths, cap=0.2, tolerance=np.array(greek.bias_bound))
    assert (greek.labels, greek.estimator) == (["r", "sigma", "K"], estimator)


def test_a_bucket_that_few_paths_reach_is_doubtful_and_condemns_nothing():
    wide = {"times": [0], "spots": np.geomspace(15, 400, 60).tolist(), "values": [[0.2] * 60]}
    runs = list(estimates(request(local_volatility(wide), option(), ["vega", "bucketed_vega"], paths=2**15)))
    result = runs[-1].result()
    doubtful = [column for _, column in result.greeks["bucketed_vega"].doubtful]
    assert result.reliable
    assert [warning.code for warning in result.warnings] == ["bucketed_vega_doubtful"]
    assert 0 in doubtful
    assert 33 not in doubtful
    assert list(runs[0].result().greeks) == ["vega"]


def test_swept_greeks_depend_on_neither_chunks_nor_storage_nor_the_stacks_first_size(monkeypatch):
    asked = pricing.parse_request(request(black_scholes(), NOTE, FIRST, method="poisson", paths=2**16))
    whole = pricing.price(asked)
    monkeypatch.setattr("pricing.budgets.CHUNK", 1e-4)
    monkeypatch.setattr(adjoints, "_FIRST_STACK", 2048)
    prepared = Prepared(asked)
    run = prepared.start()
    while not run.stopped_by:
        run = run.absorb(prepared.run_chunk(run.chunk(run.merged)))
        run = type(run).model_validate_json(run.model_dump_json())
    for name, greek in run.result().greeks.items():
        assert greek.value == pytest.approx(whole.greeks[name].value, rel=1e-12)
        assert greek.std_error == pytest.approx(whole.greeks[name].std_error, rel=1e-5)


def test_a_sweep_in_doubt_starts_again_finer_and_keeps_the_price(monkeypatch):
    asked = request(black_scholes(), NOTE, FIRST, method="poisson", paths=2**14)
    plain = pricing.price(asked)
    monkeypatch.setattr("pricing.runs.greeks.LARGEST_SHARE", 0.0)
    run = list(estimates(asked))[-1]
    assert run.plan.tuning.adjoint_intensity == 4 * plain.intensity
    assert run.result().price == plain.price
    assert run.result().greeks["vega"].doubtful == [[]]
    assert_greek(run.result(), "vega", slope(lambda v: MARKET._replace(volatility=v).autocallable(NOTE), 0.2), cap=1.5)


def test_a_run_goes_on_to_a_target_on_a_greek():
    targets = {"vega": {"relative": 0.002}, "rho": {"std_error": 0.5}}
    plain, result = (
        pricing.price(request(black_scholes(), NOTE, FIRST, **each)) for each in ({}, {"greek_targets": targets})
    )
    vega = result.greeks["vega"]
    assert result.stopped_by == "target"
    assert 0.0007 < vega.std_error / -vega.value <= 0.002 < plain.greeks["vega"].std_error / -vega.value


def test_a_greeks_target_that_time_cuts_short_is_named():
    result = pricing.price(
        request(black_scholes(), NOTE, FIRST, greek_targets={"rho": {"std_error": 1e-9}}, time_limit=0.01)
    )
    assert any(each.code == "target_missed" and "of rho" in each.message for each in result.warnings)


PHOENIX = NOTE | {"coupon_level": 0.8, "memory": True, "payments": [0.6, 1.1, 1.6, 2.1]}


@pytest.mark.parametrize(
    ("product", "truth"),
    [
        (MONTHLY_KNOCK_OUT | {"rebate": 1}, MARKET.barrier(MONTHLY_KNOCK_OUT | {"rebate": 1})),
        (NOTE, MARKET.autocallable(NOTE)),
        (PHOENIX, None),
    ],
)
def test_conditioning_on_survival_keeps_the_price_and_the_cash_flows(product, truth, monkeypatch):
    if product["type"] == "autocallable":  # On so few dates the pilot finds too little gain.
        monkeypatch.setattr("pricing.runs.pilot.survival._CLEAR_GAIN", np.inf)
        monkeypatch.setattr("pricing.budgets.RUN_WORTH_CONDITIONING", 0)
    run = list(estimates(request(black_scholes(), product, ["delta"], paths=2**20)))[-1]
    monkeypatch.setattr("pricing.budgets.RUN_WORTH_CONDITIONING", np.inf)
    result, plain = run.result(), priced(black_scholes(), product, ["delta"], paths=2**20)
    assert run.plan.tuning.conditioned
    assert_price(result, truth or plain.price, plain.std_error / 1.5, tolerance=1e-5 if truth else 4 * plain.std_error)
    assert_greek(result, "delta", plain.greeks["delta"].value, cap=1e-3, tolerance=4 * plain.greeks["delta"].std_error)
    for flow, other in zip(result.cash_flows or (), plain.cash_flows or (), strict=True):
        assert flow.expected_value == pytest.approx(other.expected_value, abs=0.06)
        assert flow.ends_probability == pytest.approx(other.ends_probability, abs=6e-4)


LOGS = " + ".join(f"log(S + {i})" for i in range(200))
FINE = {"times": [0, 1], "spots": np.geomspace(50, 200, 300).tolist(), "values": [[0.2] * 300] * 2}


@pytest.mark.parametrize(
    ("asked", "field", "words"),
    [
        (request(black_scholes(), option(), ["correlation"]), "greeks", "one factor"),
        (request(requests.multi_asset([0.2, 0.3], 1), option(), ["correlation"]), "greeks", "singular"),
        (request(requests.sabr(0.3), option(), ["dividend_rho"]), "greeks", "no dividend yield"),
        (request(black_scholes(), {"type": "custom", "payoff": LOGS, "maturity": 1}, ["gamma"]), "greeks", "terms"),
        (request(black_scholes(), option(), ["parameters"]), "greeks", "custom model"),
        (request(requests.raw_lognormal(), option(), ["volga"]), "greeks", '"parameters"'),
        (request(local_volatility(FINE), option(), ["bucketed_vega"], method="euler"), "greeks", "limit is 512"),
        (requests.book(local_volatility(FINE), [option()], greeks=["bucketed_vega"]), "greeks", "in a book"),
        (
            request(black_scholes(), option(), greek_targets={"vega": {"relative": 0.1}}),
            "simulation.greek_targets.vega",
            "add",
        ),
        (
            request(black_scholes(), option(), greek_targets={"vaga": {"relative": 0.1}}),
            "simulation.greek_targets.vaga",
            "vega",
        ),
        (
            request(black_scholes(), option(), ["vega"], greek_targets={"vega": {}}),
            "simulation.greek_targets.vega.std_error",
            "relative",
        ),
    ],
)
def test_refusals(asked, field, words):
    error = refusal(asked)
    assert error.field == field
    assert words in error.message

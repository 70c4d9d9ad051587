"""Books: each line against an independent value or its answer alone, and the total against its lines."""

import logging

import numpy as np
import pytest

import pricing
from pricing import limits
from pricing.engine import Prepared
from pricing.runs.books import far
from pricing.runs.plan import Restart, Tuning
from pricing.runs.run import Chunk, Run, Summary
from tests.pricing.checks import assert_greek, assert_near, assert_price, priced, refusal
from tests.references import closed_forms, numerical, requests
from tests.references.requests import black_scholes, book, option

ASIAN = option("call", 100, 1, "asian", average="geometric", fixings=[0.5, 1])
DIGITAL = option("call", 110, 0.75, "digital", cash=1)
KNOCK_IN = option("call", 100, 1, "barrier", barrier=90, barrier_type="down_in", monitoring="continuous")
BOND = {"type": "zero_coupon_bond", "maturity": 0.3, "notional": 50}
MIXED = [option("call", 105), option("put", 95, 0.5), DIGITAL]


def priced_book(model, products, quantities=None, greeks=(), **simulation):
    if "target_std_error" not in simulation:
        simulation.setdefault("paths", 2**15)
    return pricing.price(book(model, products, quantities, greeks, **simulation), workers=1)


def assert_as_alone(line, alone, cap):
    assert line.reliable, line.warnings
    slack = (line.bias_bound or 0) + (alone.bias_bound or 0)
    assert_near(line.price, np.hypot(line.std_error, alone.std_error), alone.price, cap, slack + 1e-12)


def codes(result):
    return [warning.code for warning in result.warnings]


def test_each_line_is_one_unit_and_the_total_holds_them_all():
    products, quantities = [*MIXED, ASIAN, KNOCK_IN, BOND, option("put", 120, 0)], [3, -2, 15, 4, 1, 1, 0.5]
    truths = [*map(closed_forms.black_scholes, MIXED), closed_forms.geometric_asian(ASIAN)]
    truths += [closed_forms.down_and_in_call(KNOCK_IN), 50 * np.exp(-0.05 * 0.3), 20]
    result = priced_book(black_scholes(), products, quantities, target_std_error=0.005)
    for line, truth in zip(result.products, truths, strict=True):
        assert_price(line, truth, cap=3e-3, tolerance=1e-12)
    assert_price(result, np.dot(quantities, truths), cap=0.005)
    assert result.price == pytest.approx(np.dot(quantities, [line.price for line in result.products]), rel=1e-12)
    assert [line.client_reference for line in result.products] == [f"line {i}" for i in range(7)]
    assert [line.year_fraction for line in result.products] == [product["maturity"] for product in products]
    assert (result.stopped_by, result.year_fraction, codes(result)) == ("target", 1, ["own_paths"])
    implied = result.products[1].implied_volatility
    assert_near(implied.value, implied.std_error, 0.2, cap=1e-4)


@pytest.mark.parametrize("model", [black_scholes(), requests.local_volatility("0.2 + 0*S", rate=0.05)])
def test_the_greeks_of_each_line_and_of_the_total(model):
    def truths(product):
        def value(spot=100, volatility=0.2, rate=0.05, elapsed=0.0):
            later = {**product, "maturity": product["maturity"] - elapsed}
            if product is BOND:
                return 50 * np.exp(-rate * later["maturity"])
            return closed_forms.black_scholes(later, volatility, rate, spot)

        moves = {"delta": ("spot", 100), "vega": ("volatility", 0.2), "rho": ("rate", 0.05), "theta": ("elapsed", 0)}
        found = {name: (value(**{x: at + 1e-5}) - value(**{x: at - 1e-5})) / 2e-5 for name, (x, at) in moves.items()}
        return found | {"gamma": (value(100.01) - 2 * value() + value(99.99)) / 1e-4}

    products, quantities = [*MIXED, option("put", 100, 0.02), BOND], [1, -2, 10, 1, 1]
    caps = {"delta": 0.01, "gamma": 0.004, "vega": 0.3, "rho": 0.3, "theta": 0.8}
    result = priced_book(model, products, quantities, caps, paths=2**16)
    for name, cap in caps.items():
        for line, product in zip(result.products, products, strict=True):
            assert_greek(line, name, truths(product)[name], cap, tolerance=1e-5)
        assert_greek(result, name, np.dot(quantities, [truths(product)[name] for product in products]), 3 * cap, 1e-4)
        values = [line.greeks[name].value for line in result.products]
        assert result.greeks[name].value == pytest.approx(np.dot(quantities, values), rel=1e-9)
    assert result.reliable, result.warnings


def test_a_surface_of_strikes_and_maturities_under_a_smile():
    products = [option("put", strike, maturity) for maturity in (0.25, 1) for strike in (85, 110)]
    result = priced_book(requests.local_volatility(), products)
    assert (result.method, result.unbiased) == ("poisson", True)
    for line, product in zip(result.products, products, strict=True):
        assert_price(line, numerical.local_volatility(product, numerical.smile), cap=0.02, tolerance=2e-4)


@pytest.mark.parametrize("maturities", [(1, 1), (0.5, 1)], ids=["integrated out", "drawn"])
def test_hestons_random_levels_are_shared_without_bias(maturities):
    model, products = requests.heston(), [option("call", 100, maturities[0]), option("put", 90, maturities[1])]
    for line, product in zip(priced_book(model, products).products, products, strict=True):
        assert_price(line, numerical.heston(product, model), cap=0.03)


def test_under_adaptive_each_line_has_its_own_bias_bound():
    model, products = requests.heston(), [option("call", 100, 0.25), option("put", 90, 2)]
    result = priced_book(model, products, [1, 2], method="adaptive")
    truths = [numerical.heston(product, model) for product in products]
    for each, truth in zip([*result.products, result], [*truths, np.dot([1, 2], truths)], strict=True):
        assert 0 < each.bias_bound < 0.3
        assert_price(each, truth, cap=0.1, tolerance=each.bias_bound)
        assert each.confidence_interval.upper - each.price > each.bias_bound + 1.9 * each.std_error


DIVIDENDS = [{"time": 0.25, "amount": 4}, {"time": 0.6, "amount": 15}]


@pytest.mark.parametrize(
    ("model", "simulation"),
    [
        (requests.sabr(0.8), {}),
        (requests.sabr(1.2, beta=0), {}),
        (requests.cev(), {}),
        (black_scholes(rate=requests.hull_white()), {}),
        (black_scholes(dividends=DIVIDENDS), {}),
        (black_scholes(dividends=DIVIDENDS, dividend_model="escrowed"), {}),
        (requests.raw_lognormal(), {"method": "euler", "steps": 2}),
    ],
    ids=["lognormal sabr", "normal sabr", "cev", "hull-white", "dividends", "escrowed", "euler with its bias"],
)
def test_a_line_agrees_with_its_answer_alone(model, simulation):
    products = [option("call", 100, 0.5), option("call", 90)]
    for line, product in zip(priced_book(model, products, **simulation).products, products, strict=True):
        assert_as_alone(line, priced(model, product, paths=2**15, seed=2, **simulation), cap=0.1)


def test_notes_scripts_and_todays_events_agree_with_their_answers_alone():
    note = {"type": "autocallable", "notional": 100, "initial_levels": [100], "observations": {"every": "6M"}}
    note |= {"maturity": 1.5, "autocall_level": 1, "coupon": 0.02, "protection_level": 0.7}
    events = [{"dates": [0, 0.1 * 3, 1], "script": "pay S/10; if S > 120 then stop end"}]
    products = [note, {"type": "script", "maturity": 1, "events": events}, option("call", 100, 0.3)]
    for line, product in zip(priced_book(black_scholes(), products, greeks=["delta"]).products, products, strict=True):
        alone = priced(black_scholes(), product, ["delta"], paths=2**15, seed=2)
        assert_as_alone(line, alone, cap=0.1)
        deltas = line.greeks["delta"], alone.greeks["delta"]
        assert_near(deltas[0].value, np.hypot(*(delta.std_error for delta in deltas)), deltas[1].value, cap=0.05)


def test_a_book_starts_again_with_more_steps():
    prepared = Prepared(pricing.parse_request(book(requests.heston(), MIXED[:2], method="adaptive", paths=1024)))
    steps = 4 * prepared.start().plan.tuning.steps
    restart = Restart(method="adaptive", steps=steps)
    run = prepared.run_chunk(
        Chunk(index=0, start=0, stop=0, tuning=Tuning(), seconds=0, method=restart.method, restart=restart)
    ).successor
    assert run.result().steps >= steps
    assert [bundle.tuning.steps for bundle in run.measures[0].bundles] == [run.result().steps]


def test_one_method_prices_the_whole_book():
    request = pricing.parse_request(book(requests.heston(), [option(), KNOCK_IN]))
    assert [problem.method.name for problem in request.book().problems] == ["adaptive"] * 2
    error = refusal(book(requests.heston(), [option(), KNOCK_IN], method="exact"))
    assert error.field == "products[1].product"
    assert "simulation.method" in error.message


def test_the_error_of_a_hedged_book_is_that_of_what_is_left():
    spread = priced_book(black_scholes(), [option("put", 100), option("put", 100.1)], [-1, 1], sampling="pseudo")
    assert spread.std_error < spread.products[0].std_error / 50
    flat = priced_book(black_scholes(), [DIGITAL, DIGITAL], [2, -2])
    assert (flat.price, flat.std_error, flat.reliable) == (0, 0, True)
    assert flat.products[0].price == flat.products[1].price > 0


def test_a_large_bond_adds_nothing_to_the_error_of_a_small_digital():
    result = priced_book(black_scholes(), [BOND, DIGITAL], [1e6, 1])
    assert result.std_error == pytest.approx(result.products[1].std_error, rel=0.05)


def test_many_lines_repay_a_higher_intensity():
    model = requests.local_volatility()
    few, many = (priced_book(model, [option("put", 90 + i / 20) for i in range(n)], paths=2**12) for n in (2, 400))
    assert many.intensity >= 2 * few.intensity


def test_a_butterfly_too_narrow_for_any_path_does_not_pass_for_nothing():
    puts, quantities = [option("put", 100 + side * 1e-4) for side in (-1, 0, 1)], [1e8, -2e8, 1e8]
    result = priced_book(black_scholes(), puts, quantities, paths=2**14)
    assert abs(result.price - 0.0187620) < 2 * result.std_error  # The discounted density at 100.


def test_far_and_heavy_lines_get_paths_of_their_own():
    power = {"type": "custom", "payoff": "(S/100)^30", "maturity": 1}
    options = [option("put", strike) for strike in (100, 35, 32, 20)]
    result = priced_book(black_scholes(), [*options, power])
    truths = [*map(closed_forms.black_scholes, options), closed_forms.power(30, 1, 0.2, spot=1)]
    for line, truth in zip(result.products, truths, strict=True):
        assert_price(line, truth, cap=0.02 * truth)
    assert result.reliable


def test_a_line_out_of_reach_is_flagged_and_so_is_the_total():
    result = priced_book(black_scholes(), [option(), option("put", 0.01)])
    assert [line.reliable for line in result.products] == [True, False]
    assert codes(result.products[1]) == ["few_paying_paths"]
    assert (result.reliable, codes(result)) == (False, ["unreliable_lines"])
    assert "products[1]" in result.warnings[0].message


def test_a_tail_that_was_not_searched_is_flagged(monkeypatch):
    monkeypatch.setattr(far, "MOST_SEARCHES", 0)
    result = priced_book(black_scholes(), [option(), {"type": "custom", "payoff": "(S/100)^30", "maturity": 1}])
    assert "tail_not_searched" in codes(result.products[1])
    assert not result.reliable


def test_a_path_that_is_not_finite_names_its_line():
    with pytest.raises(pricing.PricingError, match=r"products\[1\]"):
        priced_book(black_scholes(), [option(), {"type": "custom", "payoff": "(S/100 - 1)^30.5", "maturity": 1}])


def test_more_lines_in_another_order_compile_nothing(caplog):
    priced_book(black_scholes(), MIXED)
    products = [option("put", 90 + i, 0.2 + i / 20, kind) for i in range(20) for kind in ("digital", "vanilla")]
    with caplog.at_level(logging.INFO, "pricing.kernels.compiler"):
        assert priced_book(black_scholes(), products).reliable
    assert not caplog.records


def test_a_stored_run_goes_on_in_another_process_to_the_same_bits_and_stays_small():
    products = [option("put", 80 + i / 5, 1 - i % 2 / 2) for i in range(200)]
    request = pricing.parse_request(book(black_scholes(), products, None, ["delta"], paths=2**18))
    run, other = Prepared(request).start(), Prepared(pricing.PriceRequest.from_json(request.to_json()))
    estimates = []
    while not run.stopped_by:
        summary = other.run_chunk(run.chunk(run.merged)).model_dump_json()
        stored = run.absorb(Summary.model_validate_json(summary)).model_dump_json()
        assert len(summary) < 1300 * len(products)
        assert len(stored) < 2200 * len(products)
        estimates.append((run := Run.model_validate_json(stored)).result())
    assert len(estimates) > 1
    assert all(each.products is None and len(each.model_dump_json()) < 1000 for each in estimates[:-1])
    assert estimates[-1] == pricing.price(request, workers=2)


def test_each_schedule_ends_at_its_own_lines_maturity():
    products = [{**ASIAN, "maturity": maturity, "fixings": {"every": "3M"}} for maturity in ("6M", 1)]
    lines = pricing.parse_request(book(black_scholes(), products)).products
    assert [line.product.fixings for line in lines] == [(0.25, 0.5), (0.25, 0.5, 0.75, 1)]


def test_dates_too_many_for_one_path_are_split_between_two():
    fixings = [np.arange(1, 3001) / 3000 * maturity for maturity in (1, 0.7001)]
    products = [{**ASIAN, "fixings": times.tolist(), "maturity": times[-1]} for times in fixings]
    for line, product in zip(priced_book(black_scholes(), products, paths=1024).products, products, strict=True):
        assert_price(line, closed_forms.geometric_asian(product), cap=0.2)


DAILY = {**ASIAN, "fixings": {"every": "1D"}, "maturity": 11}
POWERS = [{"type": "custom", "payoff": "S" + "+S" * i, "maturity": 1} for i in range(limits.MAX_BOOK_STRUCTURES + 1)]


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        (book(black_scholes(), [option(), option(strike="many")]), "products[1].product.strike", "many"),
        (book(black_scholes(), [option(), option(), option(asset=2)]), "products[2].product.asset", "at most 1"),
        (book(black_scholes(), [option()], ["lots"]), "products[0].quantity", "lots"),
        (book(black_scholes(), []), "products", "from 1 to 1,000"),
        (book(black_scholes(), [option()] * 1001), "products", "from 1 to 1,000"),
        (book(black_scholes(), [DAILY] * 1000), "products", "260,000"),
        (book(black_scholes(), [{**POWERS[0], "payoff": "S" + "+1" * 5000}] * 99), "products", "500,000"),
        (book(black_scholes(), POWERS), "products", "129 different structures"),
        (book(requests.multi_asset([0.2] * 4, 0), [option()] * 801, None, ["gamma"]), "greeks", "800 lines"),
        ({**book(black_scholes(), [option()]), "product": option()}, "product", "one or the other"),
        ({"model": black_scholes()}, "product", "required"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_book_is_refused_by_its_field(fields, field, words):
    error = refusal(fields)
    assert error.field == field
    assert words in error.message

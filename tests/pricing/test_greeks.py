import numpy as np
import pytest

from tests.pricing.checks import assert_greek, priced, refusal
from tests.references import closed_forms, numerical, requests
from tests.references.closed_forms import differences
from tests.references.requests import option

ALL = ["delta", "gamma", "vega", "rho", "theta"]


def assert_greeks(result, price, cap):
    """`price(spot, volatility move, rate move, time passed)` is the reference; `cap` is relative."""
    assert result.reliable, result.warnings
    delta, gamma = differences(lambda spot: price(spot, 0, 0, 0), 100, 0.05)
    truths = {"delta": delta, "gamma": gamma}
    moved = {
        "vega": lambda h: price(100, h, 0, 0),
        "rho": lambda h: price(100, 0, h, 0),
        "theta": lambda h: price(100, 0, 0, h),
    }
    for name, greek in result.greeks.items():
        truth = truths[name] if name in truths else differences(moved[name], 0, 1e-4)[0]
        assert (greek.bump is not None) == (greek.estimator == "central_bump")
        assert_greek(result, name, truth, cap * abs(truth), abs(truth) * 1e-4 + (greek.bias_bound or 0))


def later(product, time):
    fixings = {"fixings": [t and t - time for t in product["fixings"]]} if "fixings" in product else {}
    return {**product, "maturity": product["maturity"] - time, **fixings}


def estimators(result):
    return [greek.estimator for greek in result.greeks.values()]


@pytest.mark.parametrize(
    ("method", "kind", "delta_estimator", "gamma_estimator"),
    [
        ("exact", "vanilla", "pathwise", "pathwise_likelihood_ratio"),
        ("exact", "digital", "likelihood_ratio", "likelihood_ratio"),
        ("poisson", "vanilla", "operator", "operator"),
        ("poisson", "digital", "operator", "operator"),
    ],
)
def test_black_scholes(method, kind, delta_estimator, gamma_estimator):
    product = option("put", 90, 1.5, kind)
    result = priced(requests.black_scholes(dividend_yield=0.02), product, ALL, method=method, paths=2**20)
    by_adjoint = "pathwise" if kind == "vanilla" else "likelihood_ratio"
    assert estimators(result) == [delta_estimator, gamma_estimator, by_adjoint, by_adjoint, gamma_estimator]
    assert_greeks(
        result, lambda s, v, r, t: closed_forms.black_scholes(later(product, t), 0.2 + v, 0.05 + r, s, 0.02), 0.1
    )


def test_euler_bumps_everything():
    """In log S it has no bias."""
    result = priced(requests.black_scholes(), option(), ALL, method="euler", steps=3, paths=2**19)
    assert set(estimators(result)) == {"central_bump"}
    assert_greeks(result, lambda s, v, r, t: closed_forms.black_scholes(later(option(), t), 0.2 + v, 0.05 + r, s), 0.01)


def test_local_volatility_holds_its_surface_fixed_in_spot():
    def price(spot, move, rate, time):
        def volatility(t, level):
            return 0.2 + 0.05 * (t + time) - 0.08 * np.tanh(2 * np.log(level / 100)) + move

        return numerical.local_volatility(later(option(), time), volatility, 0.03 + rate, spot)

    model = requests.local_volatility("0.2 + 0.05*t - 0.08*tanh(2*log(S/100))")
    assert_greeks(priced(model, option(), ALL, paths=2**18), price, cap=0.01)


@pytest.mark.parametrize("method", ["exact", "poisson"])
def test_hull_white_hybrid(method):
    call = option("call", 110, 4)

    def price(spot, move, rate, time):
        return closed_forms.black_scholes_hull_white(
            later(call, time), 0.2 + move, requests.hull_white(0.03 + rate), spot
        )

    assert_greeks(priced(requests.black_scholes(rate=requests.hull_white()), call, ALL, method=method), price, 0.03)


def test_cev():
    def price(spot, move, rate, time):
        return closed_forms.cev(
            option(maturity=3 - time), {**requests.cev(0.6, rate=0.04 + rate), "spot": spot, "sigma": 6 + move}
        )

    result = priced(requests.cev(0.6, rate=0.04), option(maturity=3), ALL, paths=2**20)
    assert estimators(result)[:2] == ["likelihood_ratio"] * 2
    assert_greeks(result, price, cap=0.01)


@pytest.mark.parametrize(
    ("product", "estimator"), [(option(), "conditional"), (option(kind="basket", weights=[1]), "pathwise")]
)
def test_heston_whose_vega_moves_both_volatility_levels(product, estimator):
    def price(spot, move, rate, time):
        model = requests.heston(0.02 + rate, spot=spot, v0=(0.2 + move) ** 2, theta=(0.3 + move) ** 2, kappa=2, xi=0.5)
        return numerical.heston(option(maturity=1 - time), model)

    result = priced(requests.heston(0.02, theta=0.09, kappa=2, xi=0.5), product, ALL, paths=2**19)
    assert estimators(result)[0] == estimator
    assert_greeks(result, price, cap=0.05)


@pytest.mark.parametrize("fixings", [[0.25, 0.5, 0.75, 1], [0, 0.5, 1]], ids=["later", "from today"])
def test_geometric_asian(fixings):
    product = option("call", kind="asian", average="geometric", fixings=fixings)
    result = priced(requests.black_scholes(), product, ALL, paths=2**19)
    assert_greeks(
        result, lambda s, v, r, t: closed_forms.geometric_asian(later(product, t), 0.2 + v, 0.05 + r, s), 0.01
    )


def test_continuous_barrier():
    product = option("call", kind="barrier", barrier_type="down_in", barrier=90, monitoring="continuous")
    result = priced(requests.black_scholes(), product, ALL, paths=2**18)
    assert_greeks(
        result, lambda s, v, r, t: closed_forms.down_and_in_call(later(product, t), 0.2 + v, 0.05 + r, s), 0.01
    )


@pytest.mark.parametrize(("method", "correlation"), [("exact", 0.4), ("poisson", 0.4), ("exact", 1)])
def test_an_exchange_option_has_margrabes_lists_and_cross_gamma(method, correlation):
    def margrabe(first=100, second=100, volatilities=(0.2, 0.35), maturity=1):
        a, b = volatilities
        return closed_forms.black(option("call", second), first, (a * a + b * b - 2 * correlation * a * b) * maturity)

    product = option("call", 0, kind="basket", weights=[1, -1])
    result = priced(requests.multi_asset([0.2, 0.35], correlation), product, ALL, method=method, paths=2**20)
    (first, gamma), (second, _) = differences(margrabe, 100, 0.05), differences(lambda s: margrabe(second=s), 100, 0.05)
    vegas = [
        differences(lambda h, i=i: margrabe(volatilities=[0.2, 0.35] + h * np.eye(2)[i]), 0, 1e-4)[0] for i in (0, 1)
    ]
    assert_greek(result, "delta", [first, second], cap=1e-3, tolerance=1e-6)
    assert_greek(
        result, "gamma", [[gamma, -gamma], [-gamma, gamma]], cap=1e-4, tolerance=result.greeks["gamma"].bias_bound
    )
    assert_greek(result, "vega", vegas, cap=0.05, tolerance=1e-3)
    assert_greek(result, "theta", -differences(lambda t: margrabe(maturity=t), 1, 1e-4)[0], cap=0.05, tolerance=1e-4)
    assert_greek(result, "rho", 0, cap=1e-3, tolerance=1e-8)
    assert (result.greeks["gamma"].estimator == "central_bump") == (correlation == 1)


def test_normal_sabr_delta_is_in_the_forward():
    model = requests.sabr(0.4, beta=0)
    delta, gamma = differences(lambda forward: numerical.sabr(option(), {**model, "forward": forward}), 100, 0.1)
    result = priced(model, option(), ["delta", "gamma"])
    assert_greek(result, "delta", delta, cap=2e-3)
    assert_greek(result, "gamma", gamma, cap=5e-4)


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (requests.local_volatility(), option()),
        (requests.multi_asset([0.2, 0.3, requests.SMILE], 0.3), option(kind="rainbow", on="min")),
        (requests.heston(), option()),
        (requests.cev(), option(kind="digital")),
        (requests.black_scholes(), option(kind="asian", average="arithmetic", fixings=[0.5, 1])),
    ],
    ids=lambda part: part["type"],
)
def test_asking_for_greeks_leaves_the_price_as_it_was_to_the_last_bit(model, product):
    plain, with_greeks = (priced(model, product, greeks, paths=100_000) for greeks in ([], ALL))
    assert (plain.price, plain.paths) == (with_greeks.price, with_greeks.paths)
    assert list(with_greeks.greeks) == ALL


def test_greeks_on_a_run_to_a_target():
    result = priced(requests.raw_lognormal(), option(), ["delta"], target_std_error=0.02, sampling="pseudo")
    assert_greeks(result, lambda spot, *_: closed_forms.black_scholes(option(), 0.5, spot=spot), cap=0.01)


@pytest.mark.parametrize("name", ["vega", "rho"])
def test_a_greek_without_meaning_is_refused_by_name(name):
    error = refusal(requests.request(requests.raw_lognormal(), option(), ["delta", name]))
    assert error.field == "greeks"
    assert error.message.startswith(name)


def test_vega_is_refused_if_one_volatility_cannot_move_down():
    assert "volatility of 0" in refusal(requests.request(requests.multi_asset([0.2, 0], 0), option(), ["vega"])).message


def test_vega_is_refused_if_its_bump_would_make_total_variance_fall():
    model = requests.black_scholes({"times": [1, 4], "volatilities": [0.4, 0.2]})
    assert "total variance" in refusal(requests.request(model, option(), ["vega"])).message

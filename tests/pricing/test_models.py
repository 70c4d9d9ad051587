"""Each model against an independent price, at ordinary parameters and where its formulas degenerate."""

import numpy as np
import pytest

from pricing import parse_request
from pricing.market.surfaces import GridSurface
from tests.pricing.checks import assert_agree, assert_price, priced, refusal
from tests.references import closed_forms, numerical, requests
from tests.references.requests import option

BOND = {"type": "zero_coupon_bond", "maturity": 7}
CURVE = {"times": [1, 2, 5], "zero_rates": [0.02, 0.025, 0.035]}


@pytest.mark.parametrize(
    ("changes", "maturity"),
    [
        ({}, 10),
        ({"kappa": 0}, 2),
        ({"kappa": 1e-9}, 2),
        ({"kappa": 40, "xi": 2}, 5),
        ({"xi": 0.01, "v0": 0.09}, 2),
        ({"v0": 0}, 2),
        ({"theta": 0}, 2),
        ({"rho": 0.6, "xi": 0.4, "rate": 0.04, "dividend_yield": 0.01}, 2),
        ({}, 0.001),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["vanilla", "digital"])
def test_heston_matches_fourier_inversion(changes, maturity, kind):
    model, product = requests.heston(**changes), option("put", 100, maturity, kind)
    truth = numerical.heston(product, model)
    assert_price(priced(model, product), truth, cap=0.02 * truth, tolerance=1e-6)


@pytest.mark.parametrize("rho", [-1, 1])
def test_heston_at_perfect_correlation(rho):
    model, product = requests.heston(rho=rho, kappa=2, xi=0.3), option()
    assert_price(priced(model, product), numerical.heston(product, model), cap=0.02, tolerance=1e-4)


@pytest.mark.parametrize("xi", [0, 1e-300, 1e-14, 1e-7])
def test_heston_without_volatility_of_variance_is_black_scholes(xi):
    variance = 0.04 + (0.09 - 0.04) * -np.expm1(-0.5) / 0.5
    result = priced(requests.heston(xi=xi, v0=0.09), option("call"), paths=2**22)
    assert_price(result, closed_forms.black(option("call"), 100, variance), cap=2e-3)


@pytest.mark.parametrize("beta", [-1, 0, 0.5, 0.9])
@pytest.mark.parametrize(
    "product", [option("call", 110, 4), option("put", 1e-9, 4, "digital")], ids=["call", "absorbed"]
)
def test_cev_matches_the_noncentral_chi_square(beta, product):
    model = requests.cev(0.4 if beta < 0.9 else 2.5, beta, 0.05, dividend_yield=0.02)
    assert_price(priced(model, product), closed_forms.cev(product, model), cap=0.1 if product["strike"] > 1 else 1e-3)


@pytest.mark.parametrize("beta", [1 - 1e-7, 1 - 1e-15, 1])
def test_cev_near_beta_one_is_black_scholes(beta):
    assert_price(priced(requests.cev(0.2, beta, 0.05), option()), closed_forms.black_scholes(option()), cap=2e-3)


@pytest.mark.parametrize("method", ["exact", "poisson"])
@pytest.mark.parametrize("mean_reversion", [0, 1e-9, 0.2, 3])
def test_hull_white_hybrid_matches_the_forward_measure(method, mean_reversion):
    rate, call = requests.hull_white(mean_reversion=mean_reversion), option("call", 120, 8)
    result = priced(requests.black_scholes(rate=rate), call, method=method)
    assert_price(result, closed_forms.black_scholes_hull_white(call, 0.2, rate), cap=0.02)


@pytest.mark.parametrize(("volatility", "correlation"), [(0.2, 1), (0.2, -1), (0, 0.3)])
def test_hull_white_hybrid_with_a_singular_covariance(volatility, correlation):
    rate, call = requests.hull_white(correlation=correlation), option("call", 120, 8)
    truth = closed_forms.black_scholes_hull_white(call, volatility, rate)
    assert_price(priced(requests.black_scholes(volatility, rate), call), truth, cap=0.01)


def test_hull_white_refits_a_curve_beyond_its_last_pillar():
    result = priced(requests.black_scholes(rate=requests.hull_white(CURVE)), BOND)
    assert_price(result, np.exp(-0.175 - 2 * (0.175 - 0.05) / 3), cap=1e-5)


def test_both_methods_agree_on_hull_white_with_a_volatility_term_structure():
    model = requests.black_scholes(
        {"times": [1, 4], "volatilities": [0.35, 0.22]}, requests.hull_white(CURVE, 0.3, 0.03)
    )
    assert_agree(*(priced(model, option("call", 110, 6), method=method) for method in ("exact", "poisson")), cap=0.02)


def test_a_term_structure_continues_its_last_forward_variance():
    model = requests.black_scholes({"times": [0.5, 2], "volatilities": [0.3, 0.25]}, 0)
    truth = closed_forms.black(option(maturity=3), 100, 0.125 + (0.125 - 0.045) / 1.5)
    assert_price(priced(model, option(maturity=3)), truth, cap=1e-3)


def test_local_volatility_in_time_and_spot_matches_the_pde():
    truth = numerical.local_volatility(option(), lambda t, s: 0.2 + 0.1 * t - 0.08 * np.tanh(2 * np.log(s / 100)))
    result = priced(requests.local_volatility("0.2 + 0.1*t - 0.08*tanh(2*log(S/100))"), option())
    assert_price(result, truth, cap=2e-3, tolerance=1e-5)


def test_a_grid_is_linear_in_time_between_rows_and_constant_outside():
    grid = {"times": [0.25, 0.75], "spots": [80, 120], "values": [[0.1, 0.1], [0.4, 0.4]]}
    variance = 0.25 * 0.01 + 0.5 * (0.01 + 0.04 + 0.16) / 3 + 0.25 * 0.16
    assert_price(
        priced(requests.local_volatility(grid, 0), option()), closed_forms.black(option(), 100, variance), 0.01
    )


def test_a_grid_passes_through_its_values_twice_differentiably_and_levels_off():
    spots, values = np.log([60, 80, 100, 130]), np.array([[0.5, 0.3, 0.2, 0.35]])
    surface = GridSurface(np.zeros(1), spots, values).on_pieces(np.zeros(1))
    np.testing.assert_allclose([surface.at(0.0, x, 0) for x in spots], values[0])
    levels = np.array([surface.at(0.0, x, 0) for x in np.arange(3, 6, 1e-3)])
    curvature = np.diff(levels, 2) / 1e-6
    assert np.abs(np.diff(curvature)).max() < 0.02 * np.abs(curvature).max()
    assert np.ptp(levels[:100]) == np.ptp(levels[-100:]) == 0


def test_an_unbounded_local_volatility_is_not_given_a_forward_that_it_may_lose():
    """dS = 0.002 S² dW is a strict local martingale: its mean is below its forward."""
    problem = parse_request(requests.request(requests.local_volatility("0.002*S"), option())).problem()
    assert problem.base.claim.control is None


@pytest.mark.parametrize("beta", [0, 1])
def test_sabr_matches_conditional_integration(beta):
    model = requests.sabr(0.6, beta)
    assert_price(priced(model, option("put", 95)), numerical.sabr(option("put", 95), model), cap=0.02, tolerance=1e-3)


def test_sabr_without_volatility_of_volatility_is_cev_or_bachelier():
    assert_price(
        priced(requests.sabr(0, 0.5, volatility=0.4), option()), closed_forms.cev(option(), requests.cev()), 0.02
    )
    assert_price(priced(requests.sabr(0, 0), option()), closed_forms.bachelier(option(), 100, 400), cap=2e-3)


def test_fifty_lognormal_assets():
    """Their geometric mean is lognormal."""
    count, rho = 50, 0.3
    payoff = f"max(exp(({' + '.join(f'log(S{i + 1})' for i in range(count))})/{count}) - 100, 0)"
    result = priced(requests.multi_asset([0.3] * count, rho, 0), {"type": "custom", "payoff": payoff, "maturity": 1})
    variance = 0.09 * (rho + (1 - rho) / count)
    assert_price(result, closed_forms.black(option("call"), 100 * np.exp((variance - 0.09) / 2), variance), cap=2e-3)


@pytest.mark.slow
@pytest.mark.huge_kernel
def test_six_local_volatility_assets_and_one_that_stands_still():
    model = requests.multi_asset([0, *[requests.SMILE] * 6], 0.4)
    product = option(kind="basket", strike=100 + 100 * np.exp(0.03), weights=[1, 0, 0, 0, 0, 0, 1])
    result = priced(model, product, paths=2**15, intensity=8)
    assert_price(result, requests.SMILE_PUTS[1], cap=0.02)


@pytest.mark.parametrize("method", ["auto", "poisson", "exact", "euler", "milstein"])
@pytest.mark.parametrize(
    "model",
    [
        requests.black_scholes(0),
        requests.local_volatility("0*1", 0.05),
        requests.cev(0, rate=0.05),
        requests.heston(0.05, v0=0, theta=0),
        requests.black_scholes(0, requests.hull_white(0.05, volatility=0)),
    ],
    ids=lambda model: model["type"],
)
def test_no_randomness_gives_the_exact_value_under_any_method(model, method):
    result = priced(model, option("call", 90), method=method, paths=1)
    assert result.price == pytest.approx(100 - 90 * np.exp(-0.05), rel=1e-14)
    assert (result.std_error, result.reliable) == (0, True)


@pytest.mark.parametrize("model", [requests.heston(), requests.sabr(1, 0.5), requests.raw_lognormal()], ids=str)
def test_expiry_now_gives_the_intrinsic_value(model):
    result = priced(model, option("put", 110, 0), ["delta", "gamma", "theta"], paths=1)
    assert (result.price, result.std_error, result.reliable) == (10, 0, True)
    assert [greek.value for greek in result.greeks.values()] == pytest.approx([-1, 0, 0])


@pytest.mark.parametrize(
    "model", [requests.black_scholes(), requests.local_volatility(), requests.heston(), requests.cev()]
)
def test_zero_strike(model):
    put = priced(model, option("put", 0))
    assert (put.price, put.std_error, put.reliable) == (0, 0, True)
    assert_price(priced(model, option("call", 0)), 100, cap=0.05)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (requests.sabr(0.4, 0.5), "absorbed at zero"),
        (requests.sabr(0.4, 0.5, rho=-1), "beta 0 or 1"),
        (requests.multi_asset([requests.SMILE] * 2, 1), "correlation is singular"),
        (requests.multi_asset([requests.SMILE] * 33, 0), "at most 32 assets"),
        ({**requests.raw_lognormal(), "diffusion": [["S - 100"]]}, "singular at the start"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unbiased_says_why_no_unbiased_method_applies_and_euler_runs(model, reason):
    error = refusal(requests.request(model, option("put", 110), method="unbiased"))
    assert error.field == "simulation.method"
    assert reason in error.message
    assert '"auto"' in error.message
    result = priced(model, option("put", 110), method="euler", steps=8, paths=4096)
    assert not result.unbiased
    assert 0 < result.price < 20


@pytest.mark.parametrize(
    ("model", "method", "truth"),
    [
        (requests.heston(kappa=2, xi=0.3), "euler", numerical.heston),
        (requests.cev(0.8), "euler", closed_forms.cev),
        (requests.cev(0.8), "milstein", closed_forms.cev),
    ],
)
def test_stepping_converges_to_the_exact_price(model, method, truth):
    result = priced(model, option(), method=method, steps=400, paths=2**15)
    assert_price(result, truth(option(), model), cap=0.03, tolerance=0.02)

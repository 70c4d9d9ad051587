"""A model in one new file and a product in another get their price, every Greek, a book and early exercise."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import pricing
from pricing.greeks import GREEKS
from pricing.inputs.messages import Refusal
from pricing.kernels.functions import minimum
from pricing.kernels.graph import select
from pricing.methods.bumped import ModelFamily
from pricing.methods.problem import Problem
from pricing.methods.registry import METHODS
from pricing.methods.simulation import Simulation
from pricing.models.black_scholes import BlackScholes
from pricing.models.equities import Equities
from pricing.products.base import Claim
from pricing.products.contract import Contract, Event
from pricing.products.market import Market
from pricing.products.payoffs import TerminalPayoff
from pricing.products.vanilla import Vanilla

MODEL = {"spot": 100, "volatility": 0.25, "kappa": 1.2, "eta": 0.15, "rho": 0.5, "rate": 0.05, "dividend_yield": 0.01}
PRODUCT = {"type": "coupon_put", "strike": 100, "coupon": 2, "observations": [0.5, 1], "maturity": 1}
PUT = {"type": "vanilla", "option_type": "put", "strike": 100, "maturity": 1}
_PRICER = """
import json, sys, pricing
print(json.dumps({name: pricing.price(request).model_dump() for name, request in json.load(sys.stdin).items()}))
"""


def law(m, time, spot, y=0.0):
    """The means of log S and of y after some time, and their covariance: Gibson and Schwartz (1990)."""
    kappa, sigma, eta, rho = (m[name] for name in ("kappa", "volatility", "eta", "rho"))
    b, twice = -np.expm1(-kappa * time) / kappa, -np.expm1(-2 * kappa * time) / (2 * kappa)
    variance = sigma**2 * time - 2 * rho * sigma * eta * (time - b) / kappa + eta**2 * (time - 2 * b + twice) / kappa**2
    between = rho * sigma * eta * b - eta**2 * (b - twice) / kappa
    mean = np.log(spot) + (m["rate"] - m["dividend_yield"] - sigma**2 / 2) * time - y * b
    return mean, np.array([[variance, between], [between, eta**2 * twice]])


def digital_and_put(m, time, spot, y=0.0):
    mean, covariance = law(m, time, spot, y)
    deviation = covariance[0, 0] ** 0.5
    d, discount = (mean - np.log(100)) / deviation, np.exp(-m["rate"] * time)
    return discount * ndtr(d), discount * (100 * ndtr(-d) - np.exp(mean + deviation**2 / 2) * ndtr(-d - deviation))


def european(**moves):
    m = {name: value + moves.get(name, 0) for name, value in (MODEL | {"time": 0}).items()}
    (first, _), (second, put) = (digital_and_put(m, date - m["time"], m["spot"]) for date in (0.5, 1))
    return 2 * (first + second) + put


def bermudan():
    mean, ((variance, between), (_, own)) = law(MODEL, 0.5, 100)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)

    def at(z):
        spot, y = (
            np.exp(mean + variance**0.5 * z),
            between / variance**0.5 * z + (own - between**2 / variance) ** 0.5 * nodes,
        )
        digital, put = digital_and_put(MODEL, 0.5, spot, y)
        best = np.maximum(100 - spot, 2 * digital + put) + 2 * (spot >= 100)
        return best @ weights * np.exp(-z * z / 2) / (2 * np.pi)

    return np.exp(-0.025) * quad(at, -9, 9, points=[(np.log(100) - mean) / variance**0.5], limit=400, epsabs=1e-5)[0]


def derivative(function, name, *others):
    step = 0.1 if name == "spot" else 1e-3

    def moved(by):
        def shifted(**moves):
            return function(**moves | {name: moves.get(name, 0) + by})

        return derivative(shifted, *others) if others else shifted()

    return (moved(step) - moved(-step)) / (2 * step)


BY = {
    "delta": ["spot"],
    "gamma": ["spot", "spot"],
    "vega": ["volatility"],
    "rho": ["rate"],
    "theta": ["time"],
    "dividend_rho": ["dividend_yield"],
    "vanna": ["spot", "volatility"],
    "volga": ["volatility", "volatility"],
    "correlation": ["rho"],
    "bucketed_vega": ["volatility"],
    "bucketed_rho": ["rate"],
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """From a copy of the package that has the two files added, and nothing else changed."""
    folder, ours = tmp_path_factory.mktemp("extended"), Path(__file__).with_name("extension")
    shutil.copytree(Path(pricing.__file__).parent, folder / "pricing")
    shutil.copy(ours / "convenience_yield.py", folder / "pricing" / "models")
    shutil.copy(ours / "coupon_put.py", folder / "pricing" / "products")
    given = {"model": {"type": "convenience_yield", **MODEL}, "simulation": {"seed": 1, "paths": 2**17}}
    requests = {
        "greeks": given | {"product": PRODUCT, "greeks": list(GREEKS)},
        "book": given | {"products": [{"product": PRODUCT, "quantity": 3}, {"product": PUT, "quantity": -3}]},
        "bermudan": given | {"product": PRODUCT | {"exercise": [0.5]}},
        "adaptive": given | {"product": PRODUCT, "simulation": {"seed": 1, "paths": 2**15, "method": "adaptive"}},
    }
    ran = subprocess.run(
        [sys.executable, "-c", _PRICER], input=json.dumps(requests), cwd=folder, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


def assert_near(value, error, bias, truth, largest_error):
    assert error < largest_error
    assert abs(value - truth) <= 4 * error + (bias or 0), f"{(value - truth) / error:.1f} errors from {truth}"


@pytest.mark.parametrize(("name", "method"), [("greeks", "poisson"), ("adaptive", "adaptive")])
def test_they_get_a_price_and_cash_flows(results, name, method):
    result = results[name]
    assert (result["method"], result["reliable"]) == (method, True)
    assert_near(result["price"], result["std_error"], result["bias_bound"], european(), 0.03)
    first = result["cash_flows"][0]
    assert_near(first["expected_value"], first["std_error"], 0.002, 2 * digital_and_put(MODEL, 0.5, 100)[0], 0.01)


@pytest.mark.parametrize("name", GREEKS)
def test_they_get_every_greek(results, name):
    greek = results["greeks"]["greeks"][name]
    wanted = [[label] for label in greek["labels"]] if name == "parameters" else [BY[name]]
    figures = [np.ravel(greek[field]) for field in ("value", "std_error", "bias_bound")]
    for place, by in enumerate(wanted, name == "correlation"):
        truth = derivative(european, *by)
        assert_near(*(figure[place] for figure in figures), truth, max(0.25 * abs(truth), 8 * (name == "volga")))
    assert name != "parameters" or greek["labels"] == ["kappa", "eta"]


def test_the_contract_is_smoothed_for_the_adjoint(results):
    assert results["greeks"]["greeks"]["vega"]["estimator"] == "smoothed_likelihood_ratio"


def test_they_go_into_a_book(results):
    book, put = results["book"], digital_and_put(MODEL, 1, 100)[1]
    assert_near(book["price"], book["std_error"], 0, 3 * (european() - put), 0.02)
    assert_near(book["products"][1]["price"], book["products"][1]["std_error"], 0, put, 0.03)


def test_they_get_early_exercise(results):
    interval, truth = results["bermudan"]["confidence_interval"], bermudan()
    reach = 2 * results["bermudan"]["std_error"]
    assert interval["lower"] - reach < truth < interval["upper"] + reach
    assert interval["upper"] - interval["lower"] < truth - european()


@dataclass(frozen=True, kw_only=True)
class _WithJumps(Equities):
    @property
    def terms(self):
        return super().terms | {"jumps"}


class _Jumping(BlackScholes):
    def process(self, elapsed=0.0):
        plain = super().process(elapsed)
        return _WithJumps(**{field.name: getattr(plain, field.name) for field in fields(plain)})


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_no_method_leaves_out_a_term_that_it_does_not_know(method):
    model = _Jumping(type="black_scholes", spot=100, volatility=0.2, rate=0.05)
    with pytest.raises(Refusal, match="cannot simulate jumps") as refusal:
        Problem.pose(ModelFamily(model), Vanilla(**PUT), Simulation(method=method))
    assert "would price it" not in str(refusal.value)


def test_a_contract_that_jumps_without_asking_its_logic_is_not_smoothed():
    @dataclass(frozen=True)
    class Hidden(Contract):
        honest: bool

        def at_maturity(self, day, memory):
            return day.logic.choose(day.logic.reaches(day.spots[0], 90.0), 1.0, 0.0) + (
                0 if self.honest else select(day.spots[0] > 100, 1.0, 0.0)
            )

    assert Hidden(True).smoothed(0.1, 1) is not None
    assert Hidden(False).smoothed(0.1, 1) is None


def test_a_product_written_for_the_last_release_still_prices():
    @dataclass(frozen=True)
    class Capped(TerminalPayoff):
        cap: float

        def pay(self, spots):
            return minimum(spots[0], self.cap)

    class Product(Vanilla):
        def claim(self, market: Market):
            return Claim(Capped(self.strike), market.portfolio({0: 1.0}), jumps=True, bounded=True)

    model = {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.05}
    request = pricing.parse_request({"model": model, "product": PUT, "simulation": {"seed": 1}}).but(
        product=Product(**PUT)
    )
    assert request.problem().base.claim.discontinuous
    result = pricing.price(request)
    assert_near(result.price, result.std_error, 0, 100 * np.exp(-0.05) - 5.573526, 0.05)


def test_a_contract_that_stops_is_cut_short_and_keeps_its_value():
    @dataclass(frozen=True)
    class Called(Contract):
        stops = True
        level: float

        def on_date(self, turn, day, memory):
            called = day.logic.reaches(day.spots[0], self.level)
            return Event(memory, day.logic.choose(called, 104.0, 0.0), day.logic.unless(called))

        def at_maturity(self, day, memory):
            return minimum(day.spots[0], 100.0)

    class Note(Vanilla):
        dates = property(lambda _: (0.25, 0.5, 0.75))

        def claim(self, grid):
            return Claim(Called(105.0, timeline=grid.timeline(self.dates)), discontinuous=True, bounded=True)

    events = [{"dates": [0.25, 0.5, 0.75], "script": "if S >= 105 then pay 104; stop end"}]
    script = {"type": "script", "maturity": 1, "events": [*events, {"dates": [1], "script": "pay min(S, 100)"}]}
    model = {"type": "local_volatility", "spot": 100, "volatility": "0.15 + 10/(S + 50)", "rate": 0.05}
    request = {"model": model, "product": script, "greeks": ["vega"], "simulation": {"seed": 1, "paths": 2**18}}
    written = pricing.parse_request(request).but(product=Note(**PUT))
    assert written.problem().method.pools(written.problem().base)
    ours, theirs = pricing.price(written), pricing.price(request)
    assert_near(ours.price, np.hypot(ours.std_error, theirs.std_error), 0, theirs.price, 0.1)
    vega, other = ours.greeks["vega"], theirs.greeks["vega"]
    assert_near(vega.value, np.hypot(vega.std_error, other.std_error), 0, other.value, 1)

"""Textbook formulas. `product` is a vanilla or a cash digital, as a request writes it."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import ncx2, norm


def sign_of(product):
    return 1 if product["option_type"] == "call" else -1


def black(product, forward, variance, discount=1.0):
    sign, strike, deviation = sign_of(product), product["strike"], np.sqrt(variance)
    d2 = np.log(forward / strike) / deviation - deviation / 2
    if product["type"] == "digital":
        return discount * norm.cdf(sign * d2)
    return discount * sign * (forward * norm.cdf(sign * (d2 + deviation)) - strike * norm.cdf(sign * d2))


def bachelier(product, forward, variance):
    deviation = np.sqrt(variance)
    d = sign_of(product) * (forward - product["strike"]) / deviation
    return norm.cdf(d) if product["type"] == "digital" else deviation * (d * norm.cdf(d) + norm.pdf(d))


def black_scholes(product, volatility=0.2, rate=0.05, spot=100, dividend_yield=0.0):
    maturity = product["maturity"]
    forward = spot * np.exp((rate - dividend_yield) * maturity)
    return black(product, forward, volatility**2 * maturity, np.exp(-rate * maturity))


def black_scholes_hull_white(product, volatility, rate, spot=100):
    """Black's formula under the forward measure, for a flat curve."""
    maturity, reversion = product["maturity"], rate["mean_reversion"]

    def variance_rate(left):
        bond = rate["volatility"] * (-np.expm1(-reversion * left) / reversion if reversion else left)
        return volatility**2 + 2 * rate["correlation"] * volatility * bond + bond**2

    discount = np.exp(-rate["curve"] * maturity)
    return black(product, spot / discount, quad(variance_rate, 0, maturity)[0], discount)


def from_probabilities(product, forward, discount, above_for_asset, above_for_cash):
    """A price from the chances of ending above the strike, with the asset and with cash as numeraire."""
    below = product["option_type"] == "put"
    if product["type"] == "digital":
        return discount * (1 - above_for_cash if below else above_for_cash)
    return discount * (forward * (above_for_asset - below) - product["strike"] * (above_for_cash - below))


def cev(product, model):
    """Schroder (1989)."""
    maturity, rate, power = product["maturity"], model["rate"], 2 * (1 - model["beta"])
    carry = rate - model.get("dividend_yield", 0)
    clock = model["sigma"] ** 2 * (np.expm1(carry * power * maturity) / (carry * power) if carry else maturity)
    forward = model["spot"] * np.exp(carry * maturity)
    x, y = (4 * level**power / (power**2 * clock) for level in (forward, product["strike"]))
    above = ncx2.sf(y, 2 + 2 / power, x), ncx2.cdf(x, 2 / power, y)
    return from_probabilities(product, forward, np.exp(-rate * maturity), *above)


def geometric_asian(product, volatility=0.2, rate=0.05, spot=100):
    times, past = np.array(product["fixings"]), product.get("past_fixings", [])
    count = len(times) + len(past)
    mean = (np.sum(np.log(past)) + np.sum(np.log(spot) + (rate - volatility**2 / 2) * times)) / count
    variance = volatility**2 * np.minimum.outer(times, times).sum() / count**2
    return black(product, np.exp(mean + variance / 2), variance, np.exp(-rate * product["maturity"]))


def down_and_in_call(product, volatility=0.2, rate=0.05, spot=100):
    """By reflection, for a continuous barrier below the strike."""
    barrier = product["barrier"]
    reflected = black_scholes(product, volatility, rate, barrier**2 / spot)
    return (barrier / spot) ** (2 * rate / volatility**2 - 1) * reflected


def exchange(volatility, correlation, maturity, spot=100):
    """Margrabe (1978), for two assets alike."""
    return spot * (2 * norm.cdf(volatility * np.sqrt((1 - correlation) * maturity / 2)) - 1)


def power(exponent, maturity, volatility, rate=0.05, spot=100):
    """The price of S^exponent under Black-Scholes."""
    return spot**exponent * np.exp((exponent - 1) * (rate + exponent * volatility**2 / 2) * maturity)


def differences(price, at, step):
    """The first and second derivatives of a reference price."""
    up, centre, down = price(at + step), price(at), price(at - step)
    return (up - down) / (2 * step), (up - 2 * centre + down) / step**2

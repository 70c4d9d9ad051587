"""References by Fourier inversion, finite differences and conditional integration."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.fft import dst
from scipy.integrate import quad, trapezoid
from scipy.linalg import solve_banded
from scipy.stats import norm, qmc

from tests.references.closed_forms import bachelier, black, from_probabilities, sign_of


def heston(product, model):
    """Gil-Pelaez inversion of the characteristic function, in the form of Albrecher et al. (2007)."""
    maturity = product["maturity"]
    v0, kappa, theta, xi, rho = (model[name] for name in ("v0", "kappa", "theta", "xi", "rho"))
    forward = model["spot"] * np.exp((model["rate"] - model.get("dividend_yield", 0)) * maturity)

    def characteristic(u):
        b = kappa - 1j * rho * xi * u
        d = np.sqrt(b * b + xi * xi * (u * u + 1j * u))
        g, decay = (b - d) / (b + d), np.exp(-d * maturity)
        level = kappa * theta * ((b - d) * maturity - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2)

    def integral(integrand):
        edges = np.append(0, np.geomspace(0.1, 2e4, 60))
        return sum(quad(integrand, a, b, limit=400, epsabs=1e-11)[0] for a, b in pairwise(edges))

    k = np.log(forward / product["strike"])
    cash = 0.5 + integral(lambda u: (np.exp(1j * u * k) * characteristic(u)).imag / u) / np.pi
    # Lewis's contour, half way down the strip, stays smooth when the asset's higher moments explode.
    capped = integral(lambda u: (np.exp(1j * u * k) * characteristic(u - 0.5j)).real / (u * u + 0.25)) / np.pi
    call = forward - np.sqrt(forward * product["strike"]) * capped
    asset = (call + product["strike"] * cash) / forward
    return from_probabilities(product, forward, np.exp(-model["rate"] * maturity), asset, cash)


def smile(_, spot):
    """The function that `requests.SMILE` spells."""
    x = np.log(spot / 100)
    return 0.22 - 0.10 * np.tanh(2 * x) + 0.12 * np.tanh(1.5 * x) ** 2


def local_volatility(product, volatility, rate=0.03, spot=100):
    """Crank-Nicolson in log spot after four implicit half steps, Richardson-extrapolated.

    `volatility` is a function of (t, S). The strike lies half way between two nodes. A call goes by parity.
    """
    maturity, strike, digital = product["maturity"], product["strike"], product["type"] == "digital"
    discount = np.exp(-rate * maturity)

    def put(nodes):
        dx = (1 + 3 * np.sqrt(maturity)) / nodes
        x = np.log(strike) + (np.arange(-nodes, nodes) + 0.5) * dx
        values = (x < np.log(strike)) * (1.0 if digital else strike - np.exp(x))
        time, dt = maturity, maturity / (nodes // 2)
        for step, implicit in [(dt / 2, 1.0)] * 4 + [(dt, 0.5)] * (nodes // 2 - 2):
            variance = volatility(time - step / 2, np.exp(x)) ** 2 + 0 * x
            drift = (rate - variance / 2) / (2 * dx)
            lower, upper = variance / (2 * dx * dx) - drift, variance / (2 * dx * dx) + drift
            lower[[0, -1]] = upper[[0, -1]] = 0
            change = lower * (np.roll(values, 1) - values) + upper * (np.roll(values, -1) - values)
            bands = -implicit * step * np.array([np.roll(upper, 1), -lower - upper, np.roll(lower, -1)])
            bands[1] += 1
            values, time = solve_banded((1, 1), bands, values + (1 - implicit) * step * change), time - step
        near = np.argsort(np.abs(x - np.log(spot)))[:6]
        return discount * np.polyfit(x[near] - np.log(spot), values[near], 5)[-1]

    value = (4 * put(1200) - put(600)) / 3
    if sign_of(product) < 0:
        return value
    return discount - value if digital else value + spot - discount * strike


@cache
def _brownian_paths(points=2**16, steps=128):
    """On [0, 1], from Sobol points on the principal components of the bridge."""
    normals = norm.ppf(qmc.Sobol(steps, rng=7, bits=50).random(points))
    times, modes = np.linspace(0, 1, steps + 1), np.arange(1, steps)
    deviations = 1 / (2 * np.sin(np.pi * modes / (2 * steps)) * np.sqrt(steps))
    bridge = dst(normals[:, 1:] * deviations, type=1, norm="ortho")
    return times, normals[:, :1] * times + np.pad(bridge, ((0, 0), (1, 1)))


def sabr(product, model):
    """For β of 0 or 1 the forward is normal or lognormal given the volatility's path. Good to about 1e-3."""
    maturity, nu, rho, forward = product["maturity"], model["nu"], model["rho"], model["forward"]
    times, motion = _brownian_paths()
    alpha = model["alpha"] * np.exp(nu * np.sqrt(maturity) * motion - nu * nu * maturity * times / 2)
    integral, driven = maturity * trapezoid(alpha**2, times), rho * (alpha[:, -1] - model["alpha"]) / nu
    put = {**product, "option_type": "put"}
    with np.errstate(divide="ignore"):
        if model["beta"] == 0:
            value = bachelier(put, forward + driven, (1 - rho**2) * integral).mean()
        else:
            value = black(put, forward * np.exp(driven - rho**2 * integral / 2), (1 - rho**2) * integral).mean()
    if sign_of(product) < 0:
        return value
    return 1 - value if product["type"] == "digital" else value + forward - product["strike"]

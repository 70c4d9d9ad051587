"""Published prices of SABR calls. A two-factor PDE agrees with each, to its tolerance."""

from typing import NamedTuple

from tests.references.requests import option


class Case(NamedTuple):
    model: dict
    product: dict
    price: float
    tolerance: float


def _case(forward, alpha, beta, nu, rho, strike, maturity, price, tolerance, **fields):
    model = {"type": "sabr", "forward": forward, "alpha": alpha, "beta": beta, "nu": nu, "rho": rho, "rate": 0}
    return Case({**model, **fields}, option("call", strike, maturity), price, tolerance)


ABSORBED = {
    "Cai, Song and Chen, 1 year": _case(0.05, 0.4, 0.3, 0.6, 0, 0.05, 1, 0.039415, 1e-5),
    "BENCHOP-SLV, 10 years": _case(0.07, 0.4, 0.5, 0.8, -0.6, 0.07, 10, 0.046586, 2e-5),
    "Choi, Hu and Kwok, 10 years": _case(1, 0.25, 0.3, 0.3, -0.8, 1, 10, 0.28502, 5e-5),
    "The same, struck at 0.2": _case(1, 0.25, 0.3, 0.3, -0.8, 0.2, 10, 0.84255, 5e-5),
}
"""With 0 < β < 1."""

SHIFTED = _case(-0.002, 0.05, 0.5, 0.4, -0.2, 0, 5, 0.0065464039, 3.3e-6, shift=0.03)
"""From the PDE alone."""
LOGNORMAL = _case(1000, 0.2, 1, 1, -0.75, 1250, 10, 44.85943, 0.0045)
"""A Fourier integral over a PDE in the volatility."""
NORMAL = _case(350, 100, 0, 0.5, -0.3, 350, 30, 312.81508, 0.0063)
"""Quadrature of the exact law of Choi, Liu and Seo (2019)."""

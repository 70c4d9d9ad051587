"""Short ways to write the requests that tests and benchmarks share."""

SMILE = "0.22 - 0.10*tanh(2*log(S/100)) + 0.12*tanh(1.5*log(S/100))^2"
SMILE_PUTS = {1: 7.29783826113727, 5: 12.464872891966595}
"""At the money, by maturity. Crank-Nicolson, Richardson-extrapolated, good to 1e-5."""
ANDERSEN = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1.0, "rho": -0.9}
"""Case I of Andersen (2008), which is priced at 10 years."""


def raw_lognormal(volatility=0.5, rate=0.05):
    """Black-Scholes in S itself. With the defaults it is the paper's model."""
    return {
        "type": "custom",
        "state": {"S": 100},
        "parameters": {"r": rate, "sigma": volatility},
        "drift": {"S": "r*S"},
        "diffusion": [["sigma*S"]],
        "discount_rate": "r",
    }


def black_scholes(volatility=0.2, rate=0.05, **fields):
    return {"type": "black_scholes", "spot": 100, "volatility": volatility, "rate": rate, **fields}


def local_volatility(volatility=SMILE, rate=0.03, **fields):
    return {"type": "local_volatility", "spot": 100, "volatility": volatility, "rate": rate, **fields}


def hull_white(curve=0.03, mean_reversion=0.1, volatility=0.015, correlation=0.3):
    return {
        "type": "hull_white",
        "curve": curve,
        "mean_reversion": mean_reversion,
        "volatility": volatility,
        "correlation": correlation,
    }


def multi_asset(volatilities, correlation, rate=0.03):
    """Assets at 100, every pair with the same correlation."""
    count = len(volatilities)
    return {
        "type": "multi_asset",
        "assets": [{"spot": 100, "volatility": volatility} for volatility in volatilities],
        "correlation": [[1 if i == j else correlation for j in range(count)] for i in range(count)],
        "rate": rate,
    }


def heston(rate=0.0, **fields):
    return {"type": "heston", "spot": 100, "rate": rate, **ANDERSEN, **fields}


def cev(volatility=0.4, beta=0.5, rate=0.0, **fields):
    """With this lognormal volatility at the spot."""
    return {"type": "cev", "spot": 100, "sigma": volatility * 100 ** (1 - beta), "beta": beta, "rate": rate, **fields}


def sabr(nu, beta=1, rho=-0.5, volatility=0.2):
    alpha = volatility * 100 ** (1 - beta)
    return {"type": "sabr", "forward": 100, "alpha": alpha, "beta": beta, "nu": nu, "rho": rho, "rate": 0}


def option(option_type="put", strike=100, maturity=1, kind="vanilla", **fields):
    return {"type": kind, "option_type": option_type, "strike": strike, "maturity": maturity, **fields}


def request(model, product, greeks=(), **simulation):
    return {"model": model, "product": product, "greeks": list(greeks), "simulation": {"seed": 1, **simulation}}


def book(model, products, quantities=None, greeks=(), **simulation):
    holdings = enumerate(zip(products, quantities or [1] * len(products), strict=True))
    lines = [{"product": product, "quantity": size, "client_reference": f"line {i}"} for i, (product, size) in holdings]
    return {"model": model, "products": lines, "greeks": list(greeks), "simulation": {"seed": 1, **simulation}}

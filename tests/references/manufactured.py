"""Models built around a known solution.

For any smooth positive u, drift μ and diffusion σ, take the rate r = (∂ₜu + μ·∂u + ½ σσᵀ:∂∂u)/u.
The payoff u(T, ·) is then worth exactly u(0, x₀), and the Greeks are u's derivatives.
"""

from typing import NamedTuple

import numpy as np
import sympy


class Manufactured(NamedTuple):
    model: dict
    product: dict
    price: float
    greeks: dict


def manufacture(dimension, seed, *, motions=None, maturity=1.0):
    """A random model in which everything depends on time and state. With `motions`, the diffusion is
    full and has that many columns; otherwise it is lower triangular."""
    rng = np.random.default_rng(seed)
    t, xs = sympy.Symbol("t"), sympy.symbols(f"x1:{dimension + 1}")

    def number(low, high):
        return sympy.Rational(round(rng.uniform(low, high) * 100), 100)

    def wave(size, x=None):
        function = [sympy.sin, sympy.cos, sympy.tanh][rng.integers(3)]
        x = xs[rng.integers(dimension)] if x is None else x
        return number(size / 2, size) * function(number(0.5, 1.5) * x + number(-1, 1) * t)

    def entry(row, column):
        if row == column:
            return number(0.3, 0.4) + wave(0.1)
        return wave(0.1 / dimension**0.5) if motions or column < row else 0

    drift = [wave(0.2) - number(0, 0.5) * x for x in xs]
    diffusion = sympy.Matrix(dimension, motions or dimension, entry)
    log_u = sum(wave(0.4, x) for x in xs) + number(0.1, 0.3) * sympy.sin(xs[0] - xs[-1] / 2)
    slopes = sympy.Matrix([log_u.diff(x) for x in xs])
    curvature = (diffusion * diffusion.T).multiply_elementwise(slopes.jacobian(xs))
    rate = log_u.diff(t) + slopes.dot(drift) + (sum(curvature) + sum(s**2 for s in diffusion.T * slopes)) / 2

    start = {x: number(-0.5, 0.5) for x in xs}
    u = sympy.exp(log_u)

    def today(formula):
        return float(formula.subs({**start, t: 0}))

    model = {
        "type": "custom",
        "state": {str(x): float(value) for x, value in start.items()},
        "drift": {str(x): str(formula) for x, formula in zip(xs, drift, strict=True)},
        "diffusion": [[str(formula) for formula in row] for row in diffusion.tolist()],
        "discount_rate": str(rate),
    }
    greeks = {
        "delta": [today(u.diff(x)) for x in xs],
        "gamma": [[today(u.diff(x, y)) for y in xs] for x in xs],
        "theta": today(u.diff(t)),
    }
    return Manufactured(model, {"type": "custom", "payoff": str(u), "maturity": maturity}, today(u), greeks)

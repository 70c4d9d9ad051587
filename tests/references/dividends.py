"""A lognormal asset with discrete dividends, by finite differences in the spot."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded


def backward(payoff, maturity, dividends, *, volatility, drift, rate, barrier=None, escrowed=False, top=600.0):
    """Today's value as a spline in the spot, by Crank-Nicolson after implicit steps at each date.

    `dividends` maps a time to its cash. `volatility` and `drift` are functions of the spot less any escrow, which
    grows at `rate`. `barrier` is an up-and-out level, watched continuously. The mesh runs from a risky part of 0
    to the barrier or `top`, and stretches with the escrow.
    """
    nodes, edges = 1600, sorted({0.0, *dividends, maturity})
    shares = np.linspace(0, 1, nodes + 1)

    def escrow(time, until):
        return escrowed * sum(cash * np.exp(rate * (time - paid)) for paid, cash in dividends.items() if paid >= until)

    def mesh(time, until):
        return shares * ((barrier or top) - escrow(time, until))

    def later(spots):
        return payoff(spots)

    for start, end in zip(edges[-2::-1], edges[:0:-1], strict=True):
        values = later(np.maximum(mesh(end, end) + escrow(end, end) - dividends.get(end, 0), 0))
        values[-1] *= barrier is None
        times = end - (end - start) * np.linspace(0, 1, 201) ** 2
        for step, (time, length) in enumerate(zip((times[:-1] + times[1:]) / 2, -np.diff(times), strict=True)):
            x, index = np.maximum(mesh(time, end), 1e-9), np.arange(nodes + 1)
            spread = 0.5 * (volatility(x) * index) ** 2
            flow = 0.5 * (drift(x) + rate * escrow(time, end) / x[-1]) * index
            below, above = spread - flow, spread + flow
            below[-1] = above[-1] = 0
            centre, implicit = -below - above - rate, 1.0 if step < 8 else 0.5
            change = centre * values + below * np.roll(values, 1) + above * np.roll(values, -1)
            bands = -implicit * length * np.array([np.roll(above, 1), centre, np.roll(below, -1)]) + [[0], [1], [0]]
            values = solve_banded((1, 1), bands, values + (1 - implicit) * length * change)
        later = CubicSpline(mesh(start, end) + escrow(start, end), values)
    return later

"""A local volatility grid as docs/models.md defines it, and products with dates on it by finite differences."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from tests.references.closed_forms import sign_of


def grid_rows(grid, spots):
    """Each row's volatility at the spots."""
    knots, x = np.log(grid["spots"]), np.log(spots)
    spline = CubicSpline(knots, np.log(grid["values"]), axis=1, bc_type="natural")
    logs = spline(np.clip(x, knots[0], knots[-1]))
    for end, cell in ((knots[0], knots[0] - knots[1]), (knots[-1], knots[-1] - knots[-2])):
        u = np.clip((x - end) / cell, 0, 2)
        logs += spline(end, 1)[:, None] * cell * np.where(u < 1, u - u**3 / 6, 1 - (2 - u) ** 3 / 6)
    return np.exp(logs)


def dated(product, model, nodes=800, steps=100, curves=None, reach=3):
    """An autocallable or a knock-out checked on dates, the last at maturity, under a grid and a flat rate.
    In place of that rate, `curves(t)` may give the logs of the forward's growth and of the discount factor.

    Crank-Nicolson in log spot, with four implicit steps after each date and its event averaged over each cell.
    """
    grid, rate = model["volatility"], model["rate"]
    curves = curves or (lambda time: np.array([rate * time, -rate * time]))
    dx, dates = reach / nodes, product.get("observations") or product["monitoring"]
    x = np.log(model["spot"]) + np.arange(-nodes, nodes + 1) * dx
    rows, fine = grid_rows(grid, np.exp(x)), x[:, None] + dx * (np.arange(64) - 31.5) / 64
    values = np.zeros_like(x)
    for count, (start, end) in reversed(list(enumerate(pairwise([0, *dates]), 1))):
        values = _event(product, count, count == len(dates), np.exp(fine), CubicSpline(x, values)(fine)).mean(axis=1)
        # Steps crowd towards both ends: the event is at one, and the surface is steepest at the other.
        times = start + (end - start) * (1 + np.cos(np.linspace(0, np.pi, steps + 1))) / 2
        for step, (later, earlier) in enumerate(pairwise(times)):
            place = np.interp((later + earlier) / 2, grid["times"], np.arange(len(rows)))
            row = min(int(place), len(rows) - 2)
            variance = (rows[row] + (place - row) * (rows[row + 1] - rows[row])) ** 2
            (growth, discount), dt = curves(later) - curves(earlier), later - earlier
            drift, implicit = (growth / dt - variance / 2) / (2 * dx), 1 if step < 4 else 0.5
            lower, upper = variance / (2 * dx * dx) - drift, variance / (2 * dx * dx) + drift
            lower[[0, -1]] = upper[[0, -1]] = 0
            change = lower * (np.roll(values, 1) - values) + upper * (np.roll(values, -1) - values)
            bands = -implicit * dt * np.array([np.roll(upper, 1), -lower - upper, np.roll(lower, -1)])
            bands[1] += 1
            values = np.exp(discount) * solve_banded((1, 1), bands, values + (1 - implicit) * dt * change)
    return values[nodes]


def _event(product, count, last, spots, later):
    if product["type"] == "barrier":
        clear = spots < product["barrier"] if product["barrier_type"] == "up_out" else spots > product["barrier"]
        return clear * (np.maximum(sign_of(product) * (spots - product["strike"]), 0) if last else later)
    level, notional = spots / product["initial_levels"][0], product["notional"]
    later = notional * np.where(level >= product["protection_level"], 1, level) if last else later
    if "coupon_level" in product:  # A phoenix without memory.
        coupon = notional * product["coupon"] * (level >= product["coupon_level"])
        return coupon + np.where(level >= product["autocall_level"], notional, later)
    return np.where(level >= product["autocall_level"], notional * (1 + count * product["coupon"]), later)

"""The compiled step against a plain NumPy one, which takes every derivative by SymPy from the definitions."""

import numpy as np
import pytest
import sympy

from pricing.kernels import functions
from pricing.kernels.graph import array
from pricing.methods.scheme import Move, Operator, freeze, settle, update
from pricing.models.base import Shift
from pricing.models.custom import Custom
from tests.pricing.lanes import run_kernel
from tests.references.manufactured import manufacture

TIME, IMPORTANCE = 0.3, 0.2


class PlainStep:
    def __init__(self, model):
        t, xs = sympy.Symbol("t"), sympy.symbols(list(model["state"]))
        mu = sympy.Matrix(list(model["drift"].values()))
        sigma, rate = sympy.Matrix(model["diffusion"]), sympy.sympify(model["discount_rate"])
        self.coefficients = sympy.lambdify([t, xs], [list(mu), sigma, rate])
        slopes = [mu.jacobian(xs), [sigma.diff(x) for x in xs], [rate.diff(x) for x in xs], sigma.diff(t)]
        self.slopes = sympy.lambdify([t, xs], slopes)
        self.bends = sympy.lambdify([t, xs], [mu[0].diff(xs[0], 2), sigma[0].diff(xs[0], 2)])

    def __call__(self, x, dt, increment, a0, a1, a2):
        mu, sigma, rate = map(np.array, self.coefficients(TIME, x))
        mu_x, sigma_x, rate_x, sigma_t = map(np.array, self.slopes(TIME, x))
        inverse = np.linalg.inv(sigma)
        m = np.einsum("bk,na,nkj->abj", inverse, sigma, sigma_x)
        g = m + m.transpose(0, 2, 1)
        c = np.einsum("na,aij->nij", sigma, np.einsum("jai->aij", g) + np.einsum("iaj->aij", g) - g) / 2
        f, gamma = mu_x @ sigma, sigma.T @ rate_x
        pace, e, q = np.diag(inverse @ sigma_t), 0, 0
        if len(x) == 1:
            (mu_xx, s_xx), s, s_x = self.bends(TIME, x), sigma.item(), sigma_x.item()
            e, q = s * (s_x**2 + s * s_xx), s * (mu_xx * s + mu_x.item() * s_x)
            pace = pace + (mu * s_x + s * s * s_xx / 2 - f.item()) / s

        def clock(dt):
            return dt + pace * dt**2 + pace**2 * dt**3 / 3

        def move(dt, w):
            hermite = np.einsum("nij,ij->n", c, np.outer(w, w) - np.diag(clock(dt))) / 2
            higher = e * (w**3 - 3 * w * clock(dt)) / 6 + q * (w**2 - clock(dt)) * dt / 2
            return x + mu * dt + sigma @ w + hermite + f @ w * dt + higher

        def discount(w):
            return np.exp(-(rate + gamma @ w) * dt)

        # The frozen model's own coefficients, by differentiating the move. It is a cubic, so these are exact.
        w, unit = increment * np.sqrt(clock(dt) / dt), np.eye(len(x))
        jacobian = np.array([move(dt, w + 1e-30j * u).imag * 1e30 for u in unit]).T
        hessian = np.array(
            [[(move(dt, w + v + 1e-30j * u) - move(dt, w - v + 1e-30j * u)).imag * 5e29 for u in unit] for v in unit]
        )
        speed, gap = clock(dt + 1e-30j).imag * 1e30, gamma * dt
        drift = move(dt + 1e-30j, w).imag * 1e30 + np.einsum("i,iin->n", speed, hessian) / 2 - jacobian @ (speed * gap)
        mu_after, sigma_after, rate_after = map(np.array, self.coefficients(TIME + dt, move(dt, w)))

        b2 = inverse @ a2 @ inverse.T
        b1 = inverse @ (a1 - np.einsum("nij,ij->n", c, b2) / 2)
        velocity = w / clock(dt)
        odd, even = b1 @ velocity, np.sum(b2 * (np.outer(velocity, velocity) - np.diag(1 / clock(dt)))) / 2
        weight = IMPORTANCE * (a0 + odd + even)
        updated = [
            a0 - b1 @ gap + gap @ b2 @ gap / 2 - weight * (rate_after - rate - gamma @ w + speed @ gap**2 / 2),
            jacobian @ (b1 - b2 @ gap) + np.einsum("ijn,ij->n", hessian, b2) / 2 + weight * (mu_after - drift),
            jacobian @ b2 @ jacobian.T + weight * (sigma_after @ sigma_after.T - jacobian * speed @ jacobian.T),
        ]
        up, down = (discount(side) * np.exp(move(dt, side).sum()) for side in (w, -w))
        centre = np.exp(-rate * dt + np.sum(x + mu * dt))
        settled = a0 * up + odd * (up - down) / 2 + even * ((up + down) / 2 - centre)
        return [*move(dt, w), *np.concatenate([np.ravel(discount(w) * part) for part in updated]), settled]


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_kernel_takes_the_step_that_numpy_takes(d):
    model = manufacture(d, seed=d).model
    dynamics = Custom.model_validate(model).process(Shift()).dynamics(1.0)

    def unpack(row):
        x, w, a1, lower = np.split(array(row[2:]), [d, 2 * d, 3 * d])
        return x, row[0], w, row[1], a1, lower.reshape(d, d) + lower.reshape(d, d).T

    def frozen_at(time, state):
        return freeze(lambda t, y: dynamics.coefficients(t, y, 0), time, state)

    def compiled(_, *row):
        x, dt, w, *parts = unpack(row)
        move, operator = Move.over(frozen_at(TIME, x), dt, w), Operator(*parts)
        a0, a1, a2 = update(operator, move, frozen_at(TIME + dt, move.arrival(x)), 1, IMPORTANCE)
        return [*move.arrival(x), a0, *a1, *a2.flat, settle(operator, move, x, lambda y: functions.exp(sum(y)))]

    rows = np.random.default_rng(d).uniform(0.05, 0.6, (20, 2 + 3 * d + d * d))
    plain = PlainStep(model)
    expected = [plain(*(np.asarray(part, float) for part in unpack(row))) for row in rows]
    actual = run_kernel(compiled, *rows.T, outputs=len(expected[0]))
    np.testing.assert_allclose(actual.T, expected, rtol=1e-9, atol=1e-11)

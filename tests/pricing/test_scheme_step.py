"""One compiled step against Duhamel's formula, by quadrature, so with no noise to hide a slip in.

For any u, any operator A and any length S: A u today is the mean of the carried operator on u after S, plus the
time integral of the correction on u, less that of the weight d times (∂ₜ + H) u.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
import sympy
from numpy.polynomial import hermite_e, legendre

from pricing.kernels.functions import circle
from pricing.kernels.graph import array, to_int
from pricing.methods.scheme import general, separate
from pricing.methods.scheme.motions import Motions
from pricing.methods.scheme.step import Operator, correct
from pricing.models.custom import Custom
from tests.pricing.lanes import run_kernel
from tests.references.manufactured import manufacture

TIME, LENGTH = 0.3, 0.15
CORRELATION = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])


class GivenSigns(NamedTuple):
    """Stands in for the random signs, so that the quadrature can average over all of them."""

    words: list

    def bits(self, label):
        return to_int(self.words[label])


def apart(size):
    names = [f"x{i}" for i in range(size)]
    sigmas = [f"(0.3 + 0.15*tanh({1 + i}*{x} - t))*exp(t/2)" for i, x in enumerate(names)]
    return {
        "type": "custom",
        "state": dict(zip(names, (0.1, -0.2, 0.3), strict=False)),
        "drift": {x: f"0.2*sin({x} + t) - 0.3*{x}" for x in names},
        "diffusion": [[sigma if i == j else "0" for j in range(size)] for i, sigma in enumerate(sigmas)],
        "discount_rate": "0.1 + 0.5*tanh(x0)" if size == 1 else "0",
    }


def duhamel_miss(model, freeze, correlation, share, invertible):
    size, rng = len(correlation), np.random.default_rng(1)
    dynamics, start = Custom.model_validate(model).process().dynamics(1.0), np.array([*model["state"].values()])
    motions, root = Motions.correlated(correlation), np.linalg.cholesky(correlation)
    motions = motions if freeze is separate.freeze else Motions(size)
    slope, a2 = rng.uniform(-1, 1, size), rng.uniform(-0.1, 0.1, (size, size))
    operator = Operator(0.7, rng.uniform(-0.3, 0.3, size), a2 + a2.T)

    def frozen_at(time, state):
        return freeze(lambda t, x: dynamics.coefficients(t, x, 0), time, state, 100.0)

    def compiled(_, s, importance, first, second, *w):
        move = frozen_at(TIME, start).move(motions, s, array(w), invertible)
        arrived, b = frozen_at(TIME + s, move.arrival), move.frozen.pull(operator)
        missed = move.missed(arrived, GivenSigns([first, second])).discounted(move, arrived.rate).levelled(move)
        n = move.push(move.undiscounted(correct(b, move, missed, importance).absorb(share)))
        return [move.discount * (b.a0 + sum(move.weights(b, move.v))), *move.arrival, n.a0, *n.a1, *n.a2.flat]

    t, xs = sympy.Symbol("t"), sympy.symbols([*model["state"]])
    sigma, drift = sympy.Matrix(model["diffusion"]), sympy.Matrix([*model["drift"].values()])
    loading = sigma.T * sympy.Matrix(slope)
    generator = 1 + drift.dot(slope) + loading.dot(sympy.Matrix(correlation) * loading) / 2
    generator = sympy.lambdify([t, xs], generator - sympy.sympify(model["discount_rate"]))
    nodes, masses = hermite_e.hermegauss({1: 80, 2: 30, 3: 10 if freeze is general.freeze else 16}[size])
    signs = list(product(range(4), range(4 if freeze is general.freeze else 1))) if size > 2 else [(0, 0)]
    rows = np.array([(*pair, *z) for pair in signs for z in product(nodes, repeat=size)])
    mass = np.tile(np.prod(list(product(masses, repeat=size)), axis=1), len(signs))

    def means(lengths, importance):
        """Of the new operator on u = exp(t + slope·x), and of d (∂ₜ + H) u, for each length."""
        s, table = np.repeat(lengths, len(rows)), np.tile(rows, (len(lengths), 1))
        w = root @ table[:, 2:].T * np.sqrt(s)
        columns = np.split(
            run_kernel(compiled, s, np.repeat(importance, len(rows)), *table.T[:2], *w, outputs=2 + 2 * size + size**2),
            np.cumsum([1, size, 1, size]),
        )
        (d,), x, (a0,), a1, a2 = columns
        u = np.exp(TIME + s + slope @ x)
        values = [u * (a0 + slope @ a1 + np.outer(slope, slope).ravel() @ a2 / 2), u * d * generator(TIME + s, x)]
        return np.reshape(values, (2, len(lengths), -1)) @ mass / mass.sum()

    points, widths = legendre.leggauss(4)
    lengths = LENGTH * (1 + points) / 2
    applied, source = means(np.array([*lengths, *lengths, LENGTH]), [1] * 4 + [0] * 5)
    correction = LENGTH / 2 * widths @ (applied[:4] - applied[4:8])
    today = np.exp(TIME + slope @ start) * (operator.a0 + slope @ operator.a1 + slope @ operator.a2 @ slope / 2)
    return applied[8] + correction - LENGTH / 2 * widths @ source[:4] - today, correction


@pytest.mark.parametrize(
    ("kind", "size", "share", "invertible"),
    [
        ("apart", 1, 0, False),
        ("apart", 1, 1, True),
        ("apart", 2, 0.4, True),
        ("apart", 3, 0.7, True),
        ("together", 2, 0, False),
        ("together", 2, 0.4, True),
        ("together", 3, 0.7, True),
    ],
)
def test_a_step_and_its_correction_add_up_to_the_true_model(kind, size, share, invertible):
    if kind == "apart":
        miss, correction = duhamel_miss(apart(size), separate.freeze, CORRELATION[:size, :size], share, invertible)
    else:
        miss, correction = duhamel_miss(manufacture(size, size).model, general.freeze, np.eye(size), share, invertible)
    assert abs(miss) < 1e-3 * abs(correction), (miss, correction)


def test_the_bracket_always_rises_and_its_derivatives_are_its_own():
    w = np.linspace(-12, 12, 801)
    for angle in np.linspace(-np.pi / 2, np.pi / 2, 21):
        slope, beta = np.full_like(w, abs(np.cos(angle)) ** 0.5), np.full_like(w, np.sin(angle))
        values, above, below = (np.array(separate.bracket(w + h, slope, beta), float) for h in (0, 1e-5, -1e-5))
        assert values[1].min() > 0.24
        np.testing.assert_allclose((above - below)[:3] / 2e-5, values[1:], rtol=1e-6, atol=1e-6)


def test_points_on_the_circle_are_accurate():
    u = np.linspace(0, 1, 1001)
    np.testing.assert_allclose(circle(u), [-np.cos(2 * np.pi * u), -np.sin(2 * np.pi * u)], atol=2e-14, rtol=0)

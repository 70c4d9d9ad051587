import numpy as np
import pytest
import scipy.special
import sympy

from pricing.kernels import functions
from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Buffer
from tests.pricing.lanes import run_kernel

rng = np.random.default_rng(1)
SMALL = np.geomspace(1e-12, 1, 500)
SIGNED = np.concatenate([SMALL, -SMALL, rng.uniform(-30, 30, 2000)])
TAILS = np.geomspace(2.0**-53, 0.4, 1000)


@pytest.mark.parametrize(
    ("name", "reference", "points", "tolerance"),
    [
        ("exp", np.exp, np.concatenate([SIGNED, rng.uniform(-700, 709, 1000)]), 1e-15),
        ("expm1", np.expm1, SIGNED, 1e-15),
        ("tanh", np.tanh, np.append(SIGNED, [-800, 800]), 2e-15),
        ("log", np.log, np.concatenate([np.geomspace(1e-320, 1e308, 2000), 1 + SMALL, 1 - SMALL / 2]), 2e-15),
        ("log1p", np.log1p, np.concatenate([SMALL, -SMALL * 0.99, 100 * SMALL]), 2e-15),
        ("sin", np.sin, np.concatenate([SIGNED, rng.uniform(-1e5, 1e5, 1000)]), 2e-15),
        ("cos", np.cos, np.concatenate([SIGNED, rng.uniform(-1e5, 1e5, 1000)]), 2e-15),
        ("normal_cdf", scipy.special.ndtr, SIGNED, 5e-13),
        ("normal_quantile", scipy.special.ndtri, np.concatenate([TAILS, 1 - TAILS, rng.random(2000)]), 1e-13),
    ],
)
def test_polynomial_forms_match_scipy(name, reference, points, tolerance):
    (values,) = run_kernel(lambda _, x: [getattr(functions, name)(x)], points)
    np.testing.assert_allclose(values, reference(points), rtol=tolerance, atol=0)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "sqrt", "tanh", "sin", "normal_cdf", "step"])
def test_infinities_and_nan_come_through_as_in_numpy(name):
    function, points = getattr(functions, name), np.array([np.nan, np.inf, -np.inf, 0.0, -1.0, 1e3, -1e3])
    with np.errstate(all="ignore"):
        expected = [function(x) for x in points]
    np.testing.assert_allclose(run_kernel(lambda _, x: [function(x)], points)[0], expected, rtol=1e-13)


def test_powers_follow_numpy_for_zero_and_negative_bases():
    base, exponent = (grid.ravel() for grid in np.meshgrid([-2.5, 0.0, 0.3, 7.0], [-3, -0.5, 0, 0.5, 1, 4, 5]))
    with np.errstate(all="ignore"):
        expected = base**exponent
    np.testing.assert_allclose(run_kernel(lambda _, a, b: [functions.power(a, b)], base, exponent)[0], expected, 1e-14)


def test_a_maximum_does_not_hide_nan():
    values = run_kernel(lambda _, x: [functions.maximum(x, 0.0), functions.minimum(0.0, x)], [np.nan], outputs=2)
    assert np.isnan(values).all()


def test_second_derivatives_match_sympy_on_the_whole_expression():
    def formula(f, x, power):
        return f.exp(f.sin(x) / 3) * f.tanh(2 * x) - f.sqrt(1 + x * x) / f.log(3 + f.cos(x)) + power(2 + x * x, x)

    def traced(_, x):
        x = argument(x)
        first = derivative(formula(functions, x, functions.power), x)
        return [first, derivative(first, x)]

    x, points = sympy.Symbol("x"), rng.uniform(-2, 2, 50)
    expected = sympy.lambdify(x, [formula(sympy, x, sympy.Pow).diff(x, order) for order in (1, 2)])(points)
    np.testing.assert_allclose(run_kernel(traced, points, outputs=2), expected, rtol=1e-11)


def test_derivatives_pass_through_nested_loops():
    def traced(_, x):
        x = argument(x)
        eighth = repeat(3, lambda _, outer: repeat(1, lambda _, inner: inner * inner, outer), x)
        first = derivative(eighth, x)
        return [eighth, first, derivative(first, x)]

    x = rng.uniform(0.5, 2, 20)
    np.testing.assert_allclose(run_kernel(traced, x, outputs=3), [x**8, 8 * x**7, 56 * x**6], rtol=1e-14)


def test_a_lane_that_has_stopped_keeps_its_state():
    def halvings(_, x):
        return list(repeat_while(lambda _, s: s[0] > 1, lambda _, s: (s[0] * 0.5, s[1] + 1), (x, 0.0)))

    left, count = run_kernel(halvings, [0.5, 3, 1000], outputs=2)
    assert (list(left), list(count)) == ([0.5, 0.75, 1000 / 1024], [0, 2, 10])


def test_each_vector_of_paths_starts_with_its_own_buffer():
    def accumulate(_, x):
        return [repeat(3, lambda _, sums: sums.write(0, sums.read(0) + x), Buffer.empty().write(0, 0.0)).read(0)]

    np.testing.assert_array_equal(run_kernel(accumulate, np.arange(100))[0], 3 * np.arange(100))

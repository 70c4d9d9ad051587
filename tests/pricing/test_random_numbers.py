import numpy as np
import pytest
from scipy import stats

from pricing.kernels import driver, sobol
from pricing.kernels.draws import Stream
from pricing.kernels.graph import lift
from pricing.transitions.variates import gamma, poisson
from tests.pricing.lanes import run_kernel

COUNT = 2**17
SIGNIFICANCE = 1e-4


def test_the_generator_is_splitmix64():
    """The first outputs of Vigna's reference code for the seed 1234567."""
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    uniforms = run_kernel(lambda _, __: [Stream(lift(1234567, "int")).uniform(i) for i in range(3)], [0], outputs=3)
    assert list(uniforms[:, 0]) == [((bits >> 12) + 0.5) / 2**52 for bits in expected]


def test_normals_are_normal_and_uncorrelated_across_positions_children_and_paths():
    def normals(draws, _):
        return [*draws.stream.normals(0, 2), *draws.stream.child(0).normals(0, 1)]

    rows = run_kernel(normals, np.zeros(COUNT), outputs=3)
    assert all(stats.kstest(row, "norm").pvalue > SIGNIFICANCE for row in rows)
    correlations = np.corrcoef([*rows, np.roll(rows[0], 1)]) - np.eye(4)
    assert np.abs(correlations).max() < 4 / COUNT**0.5


def test_sobol_points_are_scipys():
    indices = np.arange(4096)
    gray_bits = ((indices ^ indices >> 1)[:, None] >> np.arange(sobol.BITS)) & 1
    words = np.bitwise_xor.reduce(gray_bits[:, None, :].astype(np.uint32) * sobol.directions(), axis=2)
    points = sum((words >> bit & 1) * 0.5 ** (bit + 1) for bit in range(sobol.BITS))
    np.testing.assert_array_equal(points, stats.qmc.Sobol(len(sobol.directions()), scramble=False).random(4096))


@pytest.mark.parametrize("first", [0, 256 * 12345])
def test_a_scrambled_block_has_one_point_in_every_cell(first):
    directions = sobol.directions()[:8]
    leading, points = np.zeros((2, 8, 256), np.uint32)
    driver.first_points(directions, leading)
    driver.scramble(directions, leading, np.random.default_rng(1).integers(2**63, size=8), first, 256, points)
    assert all(len(set(row >> 24)) == 256 for row in points)
    assert len(set(zip(points[0] >> 28, points[1] >> 28, strict=True))) == 256


def _gamma(draws, shape):
    return list(gamma(shape, draws.stream.child(0), draws.stream.uniform(0), draws.stream.uniform(1)))


def _poisson(draws, mean):
    return list(poisson(mean, draws.stream.child(0), draws.stream.uniform(0)))


def test_gamma_draws_have_the_gamma_law():
    shapes = [0.04, 0.9, 1.0, 2.5, 300.0]
    values, excesses = run_kernel(_gamma, np.tile(shapes, COUNT), outputs=2).reshape(2, COUNT, -1)
    for shape, column in zip(shapes, values.T, strict=True):
        assert stats.kstest(column, "gamma", (shape,)).pvalue > SIGNIFICANCE, shape
    np.testing.assert_allclose(values - shapes, excesses, atol=1e-12)


def test_poisson_draws_have_the_poisson_law_either_side_of_the_switch():
    means = [0.01, 3.0, 31.9, 32.0, 47.3, 1e6 + 0.5]
    counts, excesses = run_kernel(_poisson, np.tile(means, COUNT), outputs=2).reshape(2, COUNT, -1)
    jitter = np.random.default_rng(1).random(COUNT)
    for mean, column in zip(means, counts.T, strict=True):
        uniforms = stats.poisson.cdf(column, mean) - jitter * stats.poisson.pmf(column, mean)
        assert stats.kstest(uniforms, "uniform").pvalue > SIGNIFICANCE, mean
    np.testing.assert_allclose(counts - means, excesses, atol=1e-9)


@pytest.mark.parametrize("variate", [_gamma, _poisson])
def test_the_excess_keeps_its_digits_when_the_mean_is_enormous(variate):
    _, excess = run_kernel(variate, np.full(COUNT, 1e40), outputs=2)
    assert stats.kstest(excess / 1e20, "norm").pvalue > SIGNIFICANCE


@pytest.mark.parametrize("variate", [_gamma, _poisson])
def test_a_parameter_of_zero_gives_zero(variate):
    assert not run_kernel(variate, np.zeros(256), outputs=2).any()

"""Gamma and Poisson draws by rejection, a vector of lanes at a time.

Each comes with its distance from its mean, worked out without cancellation. Models with almost no
noise (ξ near 0, β near 1) have enormous shapes and means, and live on that distance.
"""

import math
from typing import NamedTuple

from pricing.kernels.draws import Stream
from pricing.kernels.functions import exp, floor, log1p_minus_x, log_positive, normal_quantile, sqrt
from pricing.kernels.graph import Value, select
from pricing.kernels.loops import repeat_while

_INVERSION_BELOW = 32.0
_LONGEST_INVERSION = 120
"""With a mean below 32, larger counts are rarer than the smallest uniform draw."""


class Variate(NamedTuple):
    value: Value
    excess: Value
    """The value less its mean."""


def gamma(shape: Value, stream: Stream, first_try: Value, boost: Value) -> Variate:
    """Marsaglia and Tsang (2000). The two uniforms that matter most are passed in, to be stratified.

    A shape below 1 is drawn as Gamma(shape + 1) × boost^(1/shape); shape 0 gives 0.
    """
    small = shape < 1
    d = select(small, shape + 2 / 3, shape - 1 / 3)
    c = 1 / sqrt(9 * d)

    def attempt(count: Value, _: tuple[Value, Value]) -> tuple[Value, Value]:
        z = normal_quantile(select(count < 1, first_try, stream.uniform(2 * count)))
        y = c * z
        bound = z * z * (1 / 6) + d * (3 * log1p_minus_x(y) - y * y * y)
        return y, (y <= -1) | (log_positive(stream.uniform(2 * count + 1)) > bound)

    y, _ = repeat_while(lambda _, state: state[1], attempt, (0.0, True))
    value = d * (1 + y) ** 3 * select(small, exp(log_positive(boost) / shape), 1.0)
    return Variate(value, select(small, value - shape, d * y * (3 + y * (3 + y)) - 1 / 3))


def poisson(mean: Value, stream: Stream, uniform: Value) -> Variate:
    """Inversion of `uniform` for a small mean, and Hörmann's transformed rejection (1993) for a large one."""
    large = mean >= _INVERSION_BELOW

    def count_up(iteration: Value, state: tuple[Value, Value, Value]) -> tuple[Value, Value, Value]:
        count, mass, left = state
        mass = mass * mean * (1 / (iteration + 1))
        return count + 1, mass, left - mass

    at_zero = exp(-mean)
    start = (0.0, at_zero, select(large, 0.0, uniform - at_zero))
    count, _, _ = repeat_while(lambda i, state: (state[2] > 0) & (i < _LONGEST_INVERSION), count_up, start)

    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    fraction = mean - floor(mean)

    def attempt(iteration: Value, _: tuple[Value, Value]) -> tuple[Value, Value]:
        centred = select(iteration < 1, uniform, stream.uniform(2 * iteration)) - 0.5
        edge = 1 / (0.5 - abs(centred))
        offset = floor((2 * a * edge + b) * centred + fraction + 0.43)
        height = stream.uniform(2 * iteration + 1) * (1.1239 + 1.1328 / (b - 3.4)) / (a * edge * edge + b)
        drawn = floor(mean) + offset
        return offset, (drawn < 0) | (log_positive(height) > _log_mass(drawn, offset - fraction, mean))

    offset, _ = repeat_while(lambda _, state: state[1], attempt, (0.0, large))
    return Variate(select(large, floor(mean) + offset, count), select(large, offset - fraction, count - mean))


def _log_mass(count: Value, excess: Value, mean: Value) -> Value:
    """The log of the Poisson probability, by Stirling's series, with the large terms cancelled beforehand."""
    x, inverse = excess / mean, 1 / count
    square = inverse * inverse
    stirling = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    deviance = count * log1p_minus_x(x) + excess * x
    return select(count < 1, -mean, -deviance - 0.5 * log_positive(2 * math.pi * count) - stirling)

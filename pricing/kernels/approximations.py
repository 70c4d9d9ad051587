"""Branch-free polynomial forms of the elementary functions, which vectorise where libm's do not.

Each is good to a few units in the last place, or 1e-13 relative for the two normal functions.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from pricing.kernels import functions
from pricing.kernels.graph import Node, Value, lift, reinterpret, select

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a real to a whole number and leaves that number in the low bits."""
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.141592651605606, 1.9841871479187034e-09, 1.1442377452219664e-17)
"""Constants in parts, the leading ones short enough for their whole multiples to be exact."""
_HALF_OCTAVE = math.log(2) / 2
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Lowest power first. Long ones split into even and odd halves, which the processor overlaps."""
    if len(coefficients) > 8:
        return _polynomial(x * x, coefficients[::2]) + x * _polynomial(x * x, coefficients[1::2])
    total: Value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@cache
def _fit(function: Callable[[Value], Value], degree: int) -> list[float]:
    """The polynomial that meets the function at the Chebyshev points of [−1, 1]."""
    return [float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))]


def _two_to_the(whole: Value) -> Value:
    return reinterpret(reinterpret(whole + (_ROUNDER + 1023), "int") << 52, "real")


def _split_exponential(x: Value) -> tuple[Value, Value]:
    """(k, m) with exp(x) = 2^k (1 + m)."""
    k = (x * math.log2(math.e) + _ROUNDER) - _ROUNDER
    rest = x - k * _LOG_TWO[0] - k * _LOG_TWO[1]
    return k, rest + rest * rest * _polynomial(rest, [1 / math.factorial(n) for n in range(2, 14)])


def exp(x: Node) -> Value:
    k, m = _split_exponential(x)
    return select(x < -707.0, 0.0, select(x > 709.78, math.inf, (2 * m + 2) * _two_to_the(k - 1)))


def exp_moderate(x: Node) -> Value:
    """With no range to check, and a polynomial that is fitted and so shorter."""
    octaves = x * math.log2(math.e)
    biased = octaves + (_ROUNDER + 1023)
    rest = octaves - (biased - (_ROUNDER + 1023))
    powers = [coefficient * 2.0**n for n, coefficient in enumerate(_fit(_exp_over_an_octave, 10))]
    return _polynomial(rest, powers) * reinterpret(reinterpret(biased, "int") << 52, "real")


def _exp_over_an_octave(y: Value) -> Value:
    return np.exp(y * _HALF_OCTAVE)


def expm1(x: Node) -> Value:
    k, m = _split_exponential(x)
    scale = _two_to_the(k)
    return select(x < -40.0, -1.0, select(x > 709.0, math.inf, scale * m + (scale - 1)))


def tanh(x: Node) -> Value:
    grown = functions.expm1(2 * x)
    return select(x > 20.0, 1.0, grown / (grown + 2))


def log_positive(x: Node) -> Value:
    """With x = 2^k m and m near 1, log m = 2 artanh((m − 1)/(m + 1))."""
    bits = reinterpret(x, "int")
    biased = (bits + ((1023 << 52) - _SQRT_HALF_BITS)) >> 52
    k = lift(biased) - 1023
    m = reinterpret(bits - ((biased - 1023) << 52), "real")
    s = (m - 1) / (m + 1)
    return k * math.log(2) + s * _polynomial(s * s, [2 / n for n in range(1, 21, 2)])


def log(x: Node) -> Value:
    tiny = x < 1e-300
    value = functions.log_positive(x * select(tiny, 2.0**100, 1.0)) - select(tiny, 100 * math.log(2), 0.0)
    return select(x > 0, select(x < math.inf, value, x), select(x >= 0, -math.inf, math.nan))


def power(base: Node, exponent: Node) -> Value:
    size = select(abs(exponent) <= 0, 1.0, functions.exp(exponent * functions.log(abs(base))))
    parity = exponent - 2 * functions.floor(0.5 * exponent)
    sign = select(parity <= 0, 1.0, select(abs(parity - 1) <= 0, -1.0, math.nan))
    return select(base < 0, sign * size, size)


def _sine(x: Value, half_turns: Value, offset: float) -> Value:
    """(−1)^k sin(x − (k − offset) π), for the whole k nearest `half_turns`."""
    rounded = half_turns + _ROUNDER
    turns = rounded - _ROUNDER - offset
    rest = x - turns * _PI[0] - turns * _PI[1] - turns * _PI[2]
    value = rest * _polynomial(rest * rest, [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
    signed = reinterpret(reinterpret(value, "int") ^ (reinterpret(rounded, "int") << 63), "real")
    return select(abs(x) < 1e14, signed, math.nan)


def sin(x: Node) -> Value:
    return _sine(x, x * (1 / math.pi), 0)


def cos(x: Node) -> Value:
    return _sine(x, x * (1 / math.pi) + 0.5, 0.5)


def _scaled_tail(y: Value) -> Value:
    z = 4 * (1 + y) / (1 - y)
    return scipy.special.erfcx(z / math.sqrt(2)) * (z + 4) / 2


def normal_cdf(x: Node) -> Value:
    """The tail over its Gaussian factor is smooth in (|x| − 4)/(|x| + 4), all the way to infinity."""
    inverse = 1 / (abs(x) + 4)
    tail = functions.exp(-0.5 * x * x) * inverse * _polynomial(1 - 8 * inverse, _fit(_scaled_tail, 24))
    return select(x < 0, tail, 1 - tail)


_MIDDLE, _RADIUS = 0.061, 0.039
"""The range of 1/(w + 10) below."""


def _quantile_ratio(y: Value) -> Value:
    w = 1 / (y * _RADIUS + _MIDDLE) - 10
    centred = np.sqrt(-np.expm1(-w))
    tail = np.exp(-w) / (2 * (1 + centred))
    return np.where(w < 1, math.sqrt(2) * scipy.special.erfinv(centred), -scipy.special.ndtri(tail)) / centred


def normal_quantile(u: Node) -> Value:
    """For u within [2⁻⁵³, 1 − 2⁻⁵³]. The quantile over 2u − 1 is smooth in w = −log(4u(1 − u)) (Giles, 2011)."""
    y = (1 / _RADIUS) / (10 - functions.log_positive(4 * u * (1 - u))) - _MIDDLE / _RADIUS
    return (2 * u - 1) * _polynomial(y, _fit(_quantile_ratio, 31))


APPROXIMATIONS: dict[str, Callable[..., Value]] = {
    function.__name__: function
    for function in (exp, exp_moderate, expm1, tanh, log_positive, log, power, sin, cos, normal_cdf, normal_quantile)
}
